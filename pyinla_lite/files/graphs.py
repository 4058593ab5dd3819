"""Graphs from files and from other libraries' objects."""

import os
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.graph import Graph


def read_graph(path: str | os.PathLike[str], areas: Any = None) -> Graph:
    """Read an edge list."""
    return Graph.from_edges(pd.read_csv(path), areas)


def as_graph(source: Any, areas: Any = None) -> Graph:
    """A Graph from a Graph, a libpysal W or Graph, a GeoDataFrame or a path."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        return read_graph(source)
    if hasattr(source, "geometry"):
        return Graph.from_polygons(source)
    if hasattr(source, "id_order"):
        return Graph.from_sparse(source.sparse, source.id_order)
    if hasattr(source, "unique_ids"):
        return Graph.from_sparse(source.sparse, source.unique_ids)
    raise InputError(f"A {type(source).__name__} is not a graph.")
