"""Polygons made ready to draw: matched to areas by id, and laid flat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph.polygons import by_id
from pyinla_lite.ids import canonical, require_unique


@dataclass(frozen=True)
class Outlines:
    """`shapes` are in the plane. `rows` is the position of each among the areas, or -1 for one that is not there."""

    ids: pd.Index
    shapes: Array
    rows: Array

    @classmethod
    def of(cls, polygons: Any, areas: pd.Index) -> "Outlines":
        series = by_id(polygons, areas=areas)
        rows = pd.Index(require_unique(areas), dtype=object).get_indexer(canonical(series.index))
        if (rows < 0).all():
            raise InputError(
                f"No polygon ({examples(series.index, 3)}) has the id of an area ({examples(areas, 3)}). "
                "Index the polygons by the same ids as the table."
            )
        if len(lacking := areas.delete(rows[rows >= 0])):
            warn(f"{len(lacking):,} areas have no polygon, and are not on the map: {examples(lacking, 10)}.")
        shapes = series.to_numpy()
        shown = _in_view(shapes, rows >= 0)
        return cls(series.index[shown], _flattened(shapes[shown], series.crs), rows[shown])

    def values(self, by_area: Array) -> Array:
        """For each shape; NaN where there is none."""
        return np.append(np.asarray(by_area, dtype=float), np.nan)[self.rows]


def rings(shape: Any) -> list[Array]:
    """Outer rings anticlockwise and holes clockwise, so that every rule for filling them agrees."""
    import shapely

    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(shape) if not part.is_empty]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)] if parts else []


def _in_view(shapes: Array, known: Array) -> Array:
    """The polygons within the areas' frame; where the areas are few among them, only those that lie between them."""
    import shapely

    if known.mean() >= 0.5:
        return known | shapely.intersects(shapely.box(*shapely.total_bounds(shapes[known])), shapes)
    hull = shapely.convex_hull(shapely.geometrycollections(shapes[known]))
    return known | shapely.contains(hull, shapely.centroid(shapes))


def _flattened(shapes: Array, crs: Any) -> Array:
    import shapely

    west, south, east, north = shapely.total_bounds(shapes)
    degrees = west >= -180 and east <= 360 and south >= -90 and north <= 90
    if not degrees or (crs is not None and not crs.is_geographic):
        return shapes
    if crs is None:
        # They may not be degrees at all, so only the aspect is set.
        return shapely.transform(shapes, lambda xy: xy * [np.cos(np.radians(south + north) / 2), 1])
    lon, lat = np.radians(shapely.get_coordinates(shapely.centroid(shapes))).T
    centre = np.angle(np.exp(1j * lon).mean()), lat.mean()
    return shapely.transform(shapes, lambda degrees: _equal_area(np.radians(degrees), *centre))


def _equal_area(points: Array, lon0: float, lat0: float) -> Array:
    """Lambert's azimuthal equal-area projection of the unit sphere, which has no seam at the date line."""
    lon, lat = points[:, 0] - lon0, points[:, 1]
    cosine = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)
    return np.sqrt(2 / np.maximum(1 + cosine, 1e-9))[:, None] * np.column_stack([np.cos(lat) * np.sin(lon), north])
