"""GWT files: the number of areas, then one line "from to distance" for each link."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.graph_formats.edge_list import from_pairs
from pyinla_lite.files.graph_formats.gal import split_header
from pyinla_lite.files.graph_formats.nodes import to_lists, words
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph

_ISLANDS = "islands:"


def read_gwt(text: str, path: PathLike, areas: Any = None) -> Graph:
    """Every pair listed is a link, whatever its distance. Islands go unmentioned, as in an edge list."""
    size, lines = split_header(text, path)
    odd = [" ".join(line) for line in lines if len(line) != 3]
    if odd:
        raise InputError(f"Each line of {path} should hold two ids and a distance, unlike {examples(odd, 3)}.")
    named = re.match(rf"\s*0 [0-9]+ {_ISLANDS}(\S+)", text)
    islands = [unquote(area) for area in named[1].split(",")] if named else []
    graph = from_pairs([line[0] for line in lines] + islands, [line[1] for line in lines] + islands, areas, path)
    if areas is None and len(graph) != size:
        warn(f"{path} announces {size} areas but mentions {len(graph)}. Pass areas= to add its islands.")
    return graph


def write_gwt(graph: Graph, path: Path) -> None:
    """Write each link in both directions.

    An island has no line, since other programs would take it for its own neighbour. So that it is not lost here, it
    is listed where the header has the name of the map, which they do not use.
    """
    ids, lists = words(graph), to_lists(graph)
    islands = ",".join(quote(area, safe="") for area, others in zip(ids, lists, strict=True) if not len(others))
    lines = [f"{area} {ids[other]} 1" for area, others in zip(ids, lists, strict=True) for other in others]
    header = f"0 {len(graph)} {_ISLANDS + islands if islands else 'graph'} id"
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
