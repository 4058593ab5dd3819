"""GWT files: the number of areas, then one line "from to distance" for each link."""

import re
from typing import Any
from urllib.parse import unquote

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.edge_list import from_pairs
from pyinla_lite.graph.formats.gal import split_header
from pyinla_lite.graph.writing import ISLANDS


def read_gwt(text: str, path: PathLike, areas: Any = None) -> Graph:
    """Every pair listed is a link, whatever its distance. Islands go unmentioned, as in an edge list."""
    size, lines = split_header(text, path)
    odd = [" ".join(line) for line in lines if len(line) != 3]
    if odd:
        raise InputError(f"Each line of {path} should hold two ids and a distance, unlike {examples(odd, 3)}.")
    named = re.match(rf"\s*0 [0-9]+ {ISLANDS}(\S+)", text)
    islands = [unquote(area) for area in named[1].split(",")] if named else []
    graph = from_pairs([line[0] for line in lines] + islands, [line[1] for line in lines] + islands, areas, path)
    if areas is None and len(graph) != size:
        warn(f"{path} announces {size} areas but mentions {len(graph)}. Pass areas= to add its islands.")
    return graph
