"""The neighbourhood graph of a set of areas."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph import polygons as geometry
from pyinla_lite.graph.contiguity import touching
from pyinla_lite.graph.edges import locate_edges
from pyinla_lite.graph.matrices import locate_links
from pyinla_lite.graph.writing import write_graph
from pyinla_lite.ids import MISSING, as_index, canonical, distinct, factorize, order, require_unique


def _links(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """The 0/1 matrix of the directed links, without loops or repeats."""
    keep = rows != columns
    where = rows[keep].astype(np.int32), columns[keep].astype(np.int32)
    links = sparse.csr_array((np.ones(keep.sum()), where), shape=(size, size))
    links.sum_duplicates()
    links.data[:] = 1.0
    return links


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Areas and who neighbours whom. Build one with `read_graph` or a `from_` method.

    `ids` are sorted; `adjacency` is symmetric, 0 or 1, with an empty diagonal, in the order of `ids`;
    `polygons` is a GeoSeries in that order, or None.
    """

    ids: pd.Index
    adjacency: sparse.csr_array
    polygons: Any = None

    @classmethod
    def _build(cls, ids: pd.Index, rows: np.ndarray, columns: np.ndarray, polygons: Any = None) -> Graph:
        if len(ids) == 0:
            raise InputError("The graph has no areas.")
        sort = order(require_unique(ids))
        rank, ids = np.argsort(sort), ids[sort].rename(None)
        adjacency = _links(rank[np.r_[rows, columns]], rank[np.r_[columns, rows]], len(ids))
        return cls(ids, adjacency, None if polygons is None else polygons.iloc[sort].set_axis(ids))

    @classmethod
    def from_edges(cls, pairs: Any, areas: Any = None) -> Graph:
        """From pairs of ids, or a table of two columns. `areas` cuts the graph down to those ids, and adds islands."""
        return cls._build(*locate_edges(pairs, areas))

    @classmethod
    def from_sparse(cls, matrix: Any, ids: Any) -> Graph:
        """From a square matrix, sparse or dense, whose rows belong to `ids`. Any non-zero entry is a link.

        The rows and columns of a DataFrame are matched to `ids` by their labels.
        """
        ids = as_index(ids)
        require_unique(ids)
        rows, columns = locate_links(matrix, ids)
        links = _links(rows, columns, len(ids))
        one_way = [f"{ids[i]} -> {ids[j]}" for i, j in zip(*(links > links.T).nonzero(), strict=True)]
        if one_way:
            warn(f"The graph is not symmetric. These links were made mutual: {examples(one_way)}.")
        return cls._build(ids, rows, columns)

    @classmethod
    def from_polygons(cls, frame: Any, id: str | None = None, *, snap: float | None = None) -> Graph:
        """From a GeoDataFrame: areas with a point in common are neighbours. `id` names the column of ids.

        `snap` is the widest gap that still counts as a border, in the units of the coordinates. The default covers
        their rounding, which is about 1.5 metres; `snap=0` asks for exact contact.
        """
        shapes = geometry.by_id(frame, id)
        return cls._build(shapes.index, *touching(shapes, snap), shapes)

    def __len__(self) -> int:
        return len(self.ids)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph):
            return NotImplemented
        return self._keys.equals(other._keys) and (self.adjacency != other.adjacency).nnz == 0

    def __hash__(self) -> int:
        return hash((tuple(self._keys), self.adjacency.nnz))

    def __repr__(self) -> str:
        sizes, islands = sorted(np.bincount(self.parts).tolist(), reverse=True), self.islands
        counts = {"area": len(self), "edge": self.adjacency.nnz // 2, "part": len(sizes), "island": len(islands)}
        areas, edges, parts, alone = (f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
        parts += f" (of sizes {examples(sizes)})" if len(sizes) > 1 else ""
        alone += f" ({examples(islands, 10)})" if len(islands) else ""
        return f"Graph: {areas}, {edges}, {parts}, {alone}"

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(canonical(self.ids), dtype=object)

    @property
    def parts(self) -> np.ndarray:
        """The connected part of each area, numbered from 0. An island is a part of its own."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1]

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas without a neighbour."""
        return self.ids[np.diff(self.adjacency.indptr) == 0]

    @property
    def edges(self) -> pd.DataFrame:
        """Each pair of neighbours once, in the columns `from` and `to`."""
        rows, columns = sparse.triu(self.adjacency, format="csr").nonzero()
        return pd.DataFrame({"from": self.ids[rows], "to": self.ids[columns]})

    def positions(self, values: Any, column: str = "areas") -> np.ndarray:
        """The position in `ids` of each value, matched by id. `column` names the values in messages."""
        index = as_index(values)
        codes, keys = factorize(index)
        found = self._keys.get_indexer(pd.Index(keys, dtype=object))[codes]
        if (found >= 0).all():
            return found
        empty = (keys == MISSING)[codes]
        if empty.any():
            rows = values.index[empty] if isinstance(values, pd.Series) else np.flatnonzero(empty)
            raise InputError(f"{column!r} has no area id in rows {examples(rows)}. Fill them in, or drop those rows.")
        unknown = distinct(index[found < 0])
        raise InputError(
            f"{len(unknown):,} of the {len(distinct(index)):,} ids in {column!r} are not in the graph: "
            f"{examples(unknown, 10)}. The graph's ids are {examples(self.ids, 3)}. Correct the ids or drop their "
            "rows. If they are islands, which an edge list leaves out, read it with read_graph(path, areas=...)."
        )

    def subgraph(self, areas: Any) -> Graph:
        """The graph cut down to these ids, all of which it must have."""
        keep = np.sort(self.positions(distinct(areas)))
        rows, columns = self.adjacency[keep][:, keep].nonzero()
        return self._build(self.ids[keep], rows, columns, None if self.polygons is None else self.polygons.iloc[keep])

    def with_polygons(self, polygons: Any, id: str | None = None) -> Graph:
        """The same graph with the polygons of a GeoDataFrame or GeoSeries, for maps. Every area needs one."""
        shapes = geometry.by_id(polygons, id, self.ids)
        return Graph(self.ids, self.adjacency, shapes.iloc[self._rows_in(shapes.index, "polygon")].set_axis(self.ids))

    def _rows_in(self, ids: pd.Index, what: str) -> np.ndarray:
        rows = pd.Index(require_unique(ids), dtype=object).get_indexer(self._keys)
        if (rows < 0).any():
            raise InputError(
                f"There is no {what} for the areas {examples(self.ids[rows < 0])}; the ids given are "
                f"{examples(ids, 3)}. Supply one for each area, indexed by its id."
            )
        return rows

    def join_islands(self, coordinates: pd.DataFrame | None = None, *, lonlat: bool = False, k: int = 1) -> Graph:
        """A graph in which each island neighbours the `k` areas whose centres lie nearest.

        `coordinates` has two columns, x and y (longitude and latitude with `lonlat=True`), and is indexed by area id.
        Without it, the centroids of the graph's polygons are used.
        """
        if not 1 <= k < len(self):
            raise InputError(f"k must be at least 1 and below the number of areas, {len(self)}; it is {k}.")
        if coordinates is None and self.polygons is not None:
            points, geographic = geometry.centres(self.polygons)
            lonlat = lonlat or geographic
        elif isinstance(coordinates, pd.DataFrame) and coordinates.shape[1] == 2:
            points = coordinates.iloc[self._rows_in(coordinates.index, "position")].to_numpy(float, na_value=np.nan)
        else:
            raise InputError(
                "Joining islands needs polygons, or a table of x and y indexed by area id, "
                "such as centres.set_index('fips')[['lon', 'lat']]."
            )
        bad = ~np.isfinite(points).all(axis=1) | (lonlat & (np.abs(points[:, 1]) > 90))
        if bad.any():
            raise InputError(f"{examples(self.ids[bad])} have no valid position. Give x (or longitude) first, then y.")
        alone = self.positions(self.islands)
        rows, columns = self.adjacency.nonzero()
        partners = geometry.nearest(points, alone, k, lonlat).ravel()
        return self._build(self.ids, np.r_[rows, np.repeat(alone, k)], np.r_[columns, partners], self.polygons)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the graph in the format that the suffix names: .csv, .gal, .gwt, .graph, .bugs or .npz."""
        write_graph(self, path)
