"""The study's map: the whole graph as it was given, its polygons, and the part of it that has cells."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, InputWarning, examples, warn
from pyinla_lite.files.text import existing
from pyinla_lite.graph import Graph
from pyinla_lite.graph.layers import read_layer
from pyinla_lite.graph.polygons import by_id
from pyinla_lite.graph.reading import as_graph, holds_polygons, read_graph
from pyinla_lite.ids import canonical, distinct, respell
from pyinla_lite.study.labels.areas import LEAST_SHARE, Gazetteer, possible_ids
from pyinla_lite.study.labels.regions import state_of
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables.area_names import is_text, of_the_area, unambiguous
from pyinla_lite.study.tables.columns import column_for
from pyinla_lite.study.tables.source import is_path, loaded, renaming

_GRAPH = {name: f"graph_{name}" for name in ("header", "encoding", "sheet")}
_POLYGONS = {"id": "polygon_id", "layer": "polygon_layer"}


def _from_file(request: Request, areas: Any) -> Graph:
    ids = request.ids
    if isinstance(ids, tuple | list) and len(ids) == 2 and is_path(ids[0]) and "." in str(ids[0]):
        table = loaded(ids[0], "ids=")
        ids = table[column_for(table, ids[1], "ids")]
    options = {own: getattr(request, keyword) for own, keyword in _GRAPH.items()}
    with renaming(_GRAPH):
        return read_graph(request.graph, areas, ids=ids, snap=request.snap, columns=request.columns, **options)


@dataclass(frozen=True, eq=False)
class Map:
    """`polygons` are indexed by the graph's ids, and so are `attributes`, their other columns. Both may be None."""

    graph: Graph
    polygons: Any
    attributes: pd.DataFrame | None
    request: Request

    def tables(self) -> list[tuple[pd.DataFrame, pd.Series]]:
        """The polygons' table, if there is one, with its rows' ids."""
        own = self.attributes
        return [] if own is None else [(own.reset_index(drop=True), pd.Series(own.index))]

    def aliases(self) -> list[dict[Any, Any]]:
        """The polygons' other labels for the areas."""
        return [unambiguous(own) for table, ids in self.tables() for own in of_the_area(table, ids) if is_text(own)]

    def _with_islands(self, areas: Any) -> Graph:
        if is_path(self.request.graph) and self.graph.polygons is None:
            return _from_file(self.request, areas)
        unknown = distinct(areas)[~np.isin(canonical(distinct(areas)), canonical(self.graph.ids))]
        raise InputError(
            f"{len(unknown):,} of the {len(distinct(areas)):,} areas are not on the map: {examples(unknown, 10)}. Its "
            f"ids are {examples(self.graph.ids, 3)}. Correct those areas, leave them out with drop=, or use a map with "
            "the same ids and boundaries."
        )

    def may_omit_islands(self, areas: Any) -> bool:
        """Whether the graph takes the areas that it lacks as islands, as an edge list does."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                self._with_islands(areas)
        except InputError:
            return False
        return True

    def cut(self, areas: Any, log: Log) -> Graph:
        """The graph of these areas, in their spelling. It says how many others there were."""
        wanted, ids = distinct(areas), self.graph.ids
        known = pd.Index(canonical(wanted), dtype=object).isin(canonical(ids))
        graph = self.graph.subgraph(wanted) if known.all() else self._with_islands(wanted)
        if (others := ~pd.Index(canonical(ids), dtype=object).isin(canonical(wanted))).any():
            states = state_of([*wanted, *ids])
            near = others & np.isin(states[len(wanted) :], states[: len(wanted)])
            named = examples([*ids[near], *ids[others & ~near]])
            fault = f"{others.sum():,} of the map's {len(ids):,} areas have no population here"
            (warn if near.any() else log.note)(f"{fault}, and were cut from the graph: {named}.")
        spelled = respell(graph.ids, wanted)
        return Graph(spelled, graph.adjacency, None if graph.polygons is None else graph.polygons.set_axis(spelled))


def _shapes(source: Any, id: str | None, layer: str | None, labels: pd.Index) -> tuple[Any, pd.DataFrame]:
    """The polygons under the ids that go best with the labels, and their other columns."""
    frame = read_layer(source, layer) if is_path(source) else source
    if not hasattr(frame, "geom_type"):
        raise InputError(f"polygons= takes a GeoDataFrame or the path of a file, not a {type(frame).__name__}.")
    found, errors = [], []
    for hints in (labels, possible_ids(labels), None):
        try:
            shapes = by_id(frame, id, hints)
        except InputError as error:
            errors.append(error)
            continue
        found.append((Gazetteer(shapes.index).match(labels).share, shapes))
        if id is not None or found[-1][0] >= LEAST_SHARE:
            break
    if not found:
        raise errors[0]
    shapes = max(found, key=lambda own: own[0])[1]
    others = (
        pd.DataFrame(frame.drop(columns=frame.geometry.name)) if frame.ndim == 2 else pd.DataFrame(index=frame.index)
    )
    return shapes, others.set_axis(shapes.index)


def _labels(areas: pd.DataFrame) -> pd.Index:
    """Ids that are split over two columns may be joined at any width."""
    if areas.shape[1] == 1:
        return distinct(areas.iloc[:, 0])
    first, second = (pd.Series(canonical(areas.iloc[:, k]), dtype=object) for k in (0, 1))
    return distinct(pd.concat([first + second.str.zfill(width) for width in range(1, 7)]))


def read_map(request: Request, areas: pd.DataFrame) -> Map:
    """`areas` are the one or two columns in which the cases name their areas."""
    source, labels, attributes = request.graph, _labels(areas), None
    if hasattr(source, "geom_type") or (is_path(source) and holds_polygons(existing(source))):
        shapes, attributes = _shapes(source, request.id, request.layer, labels)
        graph = Graph.from_polygons(shapes, snap=request.snap)
    elif is_path(source):
        try:
            graph = _from_file(request, None)
        except InputError:
            # The areas may settle what the file leaves open, such as whether its first row is an edge.
            graph = _from_file(request, labels)
    else:
        graph = as_graph(source)
    if request.polygons is None:
        return Map(graph, graph.polygons, attributes, request)
    with renaming(_POLYGONS):
        shapes, attributes = _shapes(request.polygons, request.polygon_id, request.polygon_layer, graph.ids)
    match = Gazetteer(graph.ids).match(shapes.index)
    if not match.found:
        raise InputError(
            f"No id of the polygons ({examples(shapes.index, 3)}) is one of the areas ({examples(graph.ids, 3)}). "
            "Name the column of ids with polygon_id=."
        )
    ids = shapes.index if match.as_written else pd.Index([match.ids[own] for own in shapes.index])
    return Map(graph, shapes.set_axis(ids), attributes.set_axis(ids), request)
