"""Graphs from files and from other libraries' objects."""

import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.formats import WORKBOOKS, read_cells
from pyinla_lite.files.layout import skip_titles
from pyinla_lite.files.numbers import is_number
from pyinla_lite.files.table_formats.signatures import format_of
from pyinla_lite.files.text import PathLike, decode, existing, read_bytes, suffix
from pyinla_lite.graph import Graph, layers
from pyinla_lite.graph.formats import bugs, census, edge_list, gal, gwt, inla, matrix
from pyinla_lite.graph.formats.nodes import rename
from pyinla_lite.graph.polygons import by_id
from pyinla_lite.ids import canonical, distinct

# The formats that list every area: their suffixes, a test of the text for files named otherwise, and the reader.
_NODE_LISTS = (
    ((".gal", ".graph"), gal.is_gal, gal.read_gal),
    ((".bugs",), bugs.is_bugs, bugs.read_bugs),
    ((), census.is_census, census.read_census),
)


def holds_polygons(file: Path) -> bool:
    if suffix(file) == ".zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            return any(suffix(name) in layers.SUFFIXES for name in archive.namelist())
    return suffix(file) in layers.SUFFIXES


def _cut(graph: Graph, areas: Any, path: PathLike) -> Graph:
    if areas is None:
        return graph
    wanted = distinct(areas)
    unknown = wanted[~pd.Index(canonical(wanted), dtype=object).isin(canonical(graph.ids))]
    if len(unknown):
        raise InputError(
            f"{len(unknown):,} of the {len(wanted):,} areas are not in {path}: {examples(unknown, 10)}. Its ids are "
            f"{examples(graph.ids, 3)}. Correct or drop those areas, or use a graph with the same ids and boundaries."
        )
    return graph.subgraph(wanted)


def read_graph(
    path: PathLike,
    areas: Any = None,
    *,
    id: str | None = None,
    ids: Any = None,
    layer: str | None = None,
    snap: float | None = None,
    columns: Sequence[str] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Graph:
    """Read an edge list, a GAL, GWT, R-INLA, Stata, BUGS or Census adjacency file, a matrix, or polygons.

    With `areas`, the graph is cut down to those ids. One that an edge list does not mention is an island, with a
    warning; in a format that lists every area, it is an error. `id` and `layer` choose the column of ids and the
    layer of polygons, and `snap` is as in `Graph.from_polygons`. `ids` names, in order, nodes that the file only
    numbers. `columns`, `header`, `encoding` and `sheet` settle what an edge list leaves open.
    """
    file = existing(path)
    if holds_polygons(file):
        shapes = layers.read_polygons(file, id, areas=areas, layer=layer)
        return _cut(Graph.from_polygons(shapes, snap=snap), areas, path)
    if snap is not None:
        raise InputError(f"snap= closes gaps between polygons, but {path} holds none. Leave it out.")
    content, ending = read_bytes(file), suffix(file)
    if ending == ".npz":
        return _cut(matrix.read_npz(content, path, ids), areas, path)

    def named(graph: Graph) -> Graph:
        return _cut(graph if ids is None else rename(graph, ids, path), areas, path)

    if content.startswith(inla.BINARY_MARK):
        return named(inla.read_binary(content, path))
    kind = format_of(content, path)
    text = decode(content, path, encoding, quiet=True) if kind == "text" else ""
    if ending == ".mtx" or text.startswith("%%MatrixMarket"):
        return _cut(matrix.read_matrix_market(text, path, ids), areas, path)
    if ending == ".gwt":
        return gwt.read_gwt(text, path, areas) if ids is None else named(gwt.read_gwt(text, path))
    for endings, recognises, read in _NODE_LISTS:
        if ending in endings or recognises(text):
            return named(read(text, path))
    cells = read_cells(content, path, encoding=encoding, sheet=sheet)
    if kind == "text" or kind in WORKBOOKS:
        cells = skip_titles(cells)
    elif header is None and not all(map(is_number, cells.values[0])):
        header = True
    if columns is None and matrix.is_square(cells):
        return named(matrix.read_square(cells, path))
    if ids is not None:
        return named(edge_list.read_edge_list(cells, path, None, header, columns))
    return edge_list.read_edge_list(cells, path, areas, header, columns)


def portable_graph(source: Any) -> Any:
    """What gives the same `as_graph` without any file. Polygons keep their columns, since the areas choose the ids."""
    if isinstance(source, str | os.PathLike) and holds_polygons(existing(source)):
        return layers.read_layer(source)
    return source if hasattr(source, "geom_type") else as_graph(source)


def as_graph(source: Any, areas: Any = None) -> Graph:
    """A Graph from a Graph, a libpysal W or Graph, a GeoDataFrame or a path.

    `areas` only helps to find the column of ids among polygons: areas without data are kept.
    """
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        if holds_polygons(existing(source)):
            return Graph.from_polygons(layers.read_polygons(source, areas=areas))
        return read_graph(source)
    # Duck typing spares everyone else the import of libpysal and geopandas.
    if hasattr(source, "geom_type"):
        return Graph.from_polygons(by_id(source, areas=areas))
    for attribute in ("id_order", "unique_ids"):
        if hasattr(source, attribute):
            return Graph.from_sparse(source.sparse, getattr(source, attribute))
    way_out = (
        "A matrix has no ids: use Graph.from_sparse(matrix, ids)."
        if sparse.issparse(source) or hasattr(source, "flat")
        else "Give a Graph, a libpysal W or Graph, a GeoDataFrame or a path; for pairs of ids, use Graph.from_edges."
    )
    raise InputError(f"A {type(source).__name__} is not a graph. {way_out}")
