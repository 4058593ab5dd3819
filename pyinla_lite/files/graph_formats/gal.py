"""GAL and R-INLA graph files: the number of areas, then each one's id, number of neighbours, and neighbours."""

import re
from pathlib import Path

from pyinla_lite.errors import InputError
from pyinla_lite.files.graph_formats.nodes import from_lists, to_lists, warn_if_renumbered, words
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph


def split_header(text: str, path: PathLike) -> tuple[int, list[list[str]]]:
    """The number of areas in a first line "n" or "0 n layer key", and the words of the other lines."""
    lines = [line.split() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    header = re.fullmatch(r"(?:0 ([0-9]+)(?: .*)?|([0-9]+))", " ".join(lines[0])) if lines else None
    if header is None:
        raise InputError(f"The first line of {path} should give the number of areas, as in '87' or '0 87 map fips'.")
    return int(header[1] or header[2]), lines[1:]


def read_gal(text: str, path: PathLike) -> Graph:
    """Read either format; they differ only in where lines break."""
    size, lines = split_header(text, path)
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


def write_gal(graph: Graph, path: Path) -> None:
    """Write a GAL file with the graph's ids."""
    ids = words(graph)
    entries = [
        f"{area} {len(others)}\n{' '.join(ids[other] for other in others)}\n"
        for area, others in zip(ids, to_lists(graph), strict=True)
    ]
    path.write_text(f"0 {len(graph)} graph id\n" + "".join(entries), encoding="utf-8")


def write_inla(graph: Graph, path: Path) -> None:
    """Write an R-INLA graph file, with nodes numbered from 1."""
    warn_if_renumbered(graph)
    entries = [" ".join(map(str, [node, len(others), *others + 1])) for node, others in enumerate(to_lists(graph), 1)]
    path.write_text("\n".join([str(len(graph)), *entries, ""]), encoding="utf-8")
