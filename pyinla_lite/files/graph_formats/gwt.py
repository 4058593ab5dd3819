"""GWT files: the number of areas, then one line "from to distance" for each link."""

from pathlib import Path
from typing import Any

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.graph_formats.edge_list import from_pairs
from pyinla_lite.files.graph_formats.gal import split_header
from pyinla_lite.files.graph_formats.nodes import to_lists, words
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph


def read_gwt(text: str, path: PathLike, areas: Any = None) -> Graph:
    """Every pair listed is a link, whatever its distance. Islands go unmentioned, as in an edge list."""
    size, lines = split_header(text, path)
    odd = [" ".join(line) for line in lines if len(line) != 3]
    if odd:
        raise InputError(f"Each line of {path} should hold two ids and a distance, unlike {examples(odd, 3)}.")
    graph = from_pairs([line[0] for line in lines], [line[1] for line in lines], areas)
    if areas is None and len(graph) != size:
        warn(f"{path} announces {size} areas but mentions {len(graph)}. Pass areas= to add its islands.")
    return graph


def write_gwt(graph: Graph, path: Path) -> None:
    """Write each link in both directions. An island is linked to itself, so that it is not lost."""
    ids, lines = words(graph), [f"0 {len(graph)} graph id"]
    for area, others in zip(ids, to_lists(graph), strict=True):
        lines += [f"{area} {ids[other]} 1" for other in others] or [f"{area} {area} 0"]
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
