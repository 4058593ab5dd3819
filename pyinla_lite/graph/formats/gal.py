"""GAL and R-INLA graph files: the number of areas, then each one's id, number of neighbours, and neighbours."""

import re

from pyinla_lite.errors import InputError
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats import inla, stata
from pyinla_lite.graph.formats.nodes import from_lists

# An id may have a # within it.
_COMMENT = re.compile(r"(?:^|(?<=\s))#.*|(?<=[0-9])#(?![0-9]).*", re.MULTILINE)
_START = re.compile(
    r"""\s*(?:[0-9]+|0\ [0-9]+\ [^\s0-9]\S*\ \S+)[ \t]*\n  # the header
    (?:\s*[0-9]+[ \t]*\n)*                               # islands, in Stata's list
    \s*[^\s,;]+[ \t]+[0-9.]+(?:\s|$)""",
    re.VERBOSE,
)


def _words(text: str) -> list[list[str]]:
    return [line.split() for line in _COMMENT.sub("", text).split("\n") if line.strip()]


def is_gal(text: str) -> bool:
    """Whether the text starts as these formats do, or is one line of more whole numbers than an edge has."""
    start = _COMMENT.sub("", text[:100_000])
    return bool(_START.match(start) or re.fullmatch(r"\s*[0-9]+(?:[ \t]+[0-9]+){3,}\s*", start))


def split_header(text: str, path: PathLike) -> tuple[int, list[list[str]]]:
    """The number of areas in a first line "n" or "0 n layer key", and the words of the other lines."""
    lines = _words(text)
    header = re.fullmatch(r"(?:0 ([0-9]+)(?: .*)?|([0-9]+))", " ".join(lines[0])) if lines else None
    if header is None:
        raise InputError(f"The first line of {path} should give the number of areas, as in '87' or '0 87 map fips'.")
    return int(header[1] or header[2]), lines[1:]


def read_gal(text: str, path: PathLike) -> Graph:
    """Read either format, or Stata's two, which start in the same way."""
    first, *rest = _words(text) or [[]]
    numbers = [word for line in (first, *rest) for word in line]
    # To R-INLA, line breaks mean nothing.
    if len(first) > 1 and all(map(str.isdecimal, numbers)):
        if (graph := inla.from_stream([*map(int, numbers)], path)) is not None:
            return graph
        if not rest:
            raise InputError(f"{path} is one line of numbers, but not a whole R-INLA graph. It may be cut short.")
    size, lines = split_header(text, path)
    listed = stata.is_neighbour_list(size, lines)
    if listed and stata.is_mutual(lines):
        return stata.read_neighbour_list(lines, path)
    if size > 1 and stata.is_matrix(size, lines):
        return stata.read_matrix(lines)
    try:
        return _read_entries(size, lines, path)
    except InputError as error:
        if not listed:
            raise
        raise InputError(
            f"{error} If it is Stata's neighbour list, which has no counts, then some links are one-way: save them as "
            "two columns, 'from' and 'to'."
        ) from error


def _read_entries(size: int, lines: list[list[str]], path: PathLike) -> Graph:
    """GAL and R-INLA differ only in where lines break."""
    nodes, neighbours = [], []
    remaining = iter(lines)
    for record in remaining:
        while len(record) < 2 or (record[1].isdecimal() and len(record) < 2 + int(record[1])):
            following = next(remaining, None)
            if following is None:
                raise InputError(f"{path} ends within the entry of area {record[0]!r}. It may be cut short.")
            record = record + following
        if not record[1].isdecimal() or len(record) != 2 + int(record[1]):
            raise InputError(
                f"In {path}, area {record[0]!r} announces {record[1]} neighbours but lists another number. "
                "Correct that entry."
            )
        nodes.append(record[0])
        neighbours.append(record[2:])
    if len(nodes) != size:
        raise InputError(f"{path} announces {size} areas but lists {len(nodes)}. It may be cut short.")
    return from_lists(nodes, neighbours, path)
