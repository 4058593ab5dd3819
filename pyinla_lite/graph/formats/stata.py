"""The text files of Stata's `spmat export`: the number of areas, then a line for each that starts with its id."""

from pyinla_lite.files.numbers import as_number, is_number
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import from_lists, typed_ids


def is_neighbour_list(size: int, lines: list[list[str]]) -> bool:
    """Whether each line is an id and then other lines' ids, with no count between as GAL and R-INLA have."""
    ids = {line[0] for line in lines}
    return len(lines) == len(ids) == size and all(len(set(line)) == len(line) and ids >= set(line) for line in lines)


def is_mutual(lines: list[list[str]]) -> bool:
    """Whether each link of a neighbour list is given from both ends, which another format would not do by chance."""
    links = {(line[0], other) for line in lines for other in line[1:]}
    return bool(links) and all((other, area) in links for area, other in links)


def read_neighbour_list(lines: list[list[str]], path: PathLike) -> Graph:
    """Read what the option `nlist` writes."""
    return from_lists([line[0] for line in lines], [line[1:] for line in lines], path)


def is_matrix(size: int, lines: list[list[str]]) -> bool:
    """Whether each line is an id and a weight for every area, which is zero for the area itself."""
    if len(lines) != size or any(len(line) != size + 1 for line in lines):
        return False
    numbers = all(map(is_number, {weight for line in lines for weight in line[1:]}))
    return numbers and all(as_number(line[row]) == 0 for row, line in enumerate(lines, start=1))


def read_matrix(lines: list[list[str]]) -> Graph:
    """Read the full matrix of weights."""
    return Graph.from_sparse([[*map(as_number, line[1:])] for line in lines], typed_ids(line[0] for line in lines))
