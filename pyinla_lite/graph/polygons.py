"""What a graph needs from geometry: each area's polygon, and who lies nearest."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.ids import MISSING, canonical, require_unique

_USUAL_IDS = ("geoid", "geoid20", "geoid10", "fips", "id")


def identifies(values: Any) -> bool:
    keys = pd.Index(canonical(values), dtype=object)
    return keys.is_unique and MISSING not in keys


def _choose_ids(frame: Any, areas: Any) -> pd.Index:
    """The column that holds the most of `areas` or, without those, the one column that can be the id."""
    columns = {
        name: pd.Index(frame[name])
        for name in frame.columns
        if name != frame.geometry.name and pd.api.types.is_scalar(frame[name].iloc[0]) and identifies(frame[name])
    }
    # Row numbers, even those left by a filter or a sort, are positions and not ids.
    indexed = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index.dtype)
    if areas is not None:
        wanted = set(canonical(areas)) - {MISSING}
        candidates = [*([frame.index] if indexed else []), *columns.values()]
        scores = [len(wanted.intersection(canonical(ids))) for ids in candidates]
        best = [ids for ids, score in zip(candidates, scores, strict=True) if 0 < score == max(scores)]
    elif indexed:
        best = [frame.index]
    else:
        best = [ids for name, ids in columns.items() if str(name).lower() in _USUAL_IDS]
        best = best or [ids for ids in columns.values() if len(columns) == 1]
    if best and all(np.array_equal(canonical(ids), canonical(best[0])) for ids in best):
        return best[0]
    raise InputError(
        "Cannot tell which column of the polygons holds the area ids. Name it with id=, or make it the index. "
        f"Columns with a different value for each polygon: {examples(columns, 12) or 'none'}."
    )


def by_id(frame: Any, id: str | None = None, areas: Any = None) -> Any:
    """A GeoDataFrame or GeoSeries as a GeoSeries of polygons, indexed by area id."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("geometry").set_geometry("geometry").rename_axis(frame.index.name or "area")
    if len(frame) == 0:
        raise InputError("There are no polygons in the map.")
    if id is None:
        ids = _choose_ids(frame, areas)
    else:
        named = [name for name in frame.columns if str(name).lower() == id.strip().lower()]
        if not named and id != frame.index.name:
            raise InputError(f"The polygons have no column {id!r}. They have {examples(frame.columns, 12)}.")
        ids = pd.Index(frame[id if id in named else named[0]]) if named else frame.index
    require_unique(ids)
    shapes = frame.geometry.set_axis(ids)
    unusable = ~shapes.geom_type.isin(["Polygon", "MultiPolygon"]) | shapes.is_empty
    if unusable.any():
        raise InputError(f"These areas have no polygon: {examples(ids[unusable.to_numpy()])}. Drop or redraw them.")
    return shapes


def centres(shapes: Any) -> tuple[np.ndarray, bool]:
    """The centroids, and whether they are longitudes and latitudes."""
    import shapely

    points = shapely.get_coordinates(shapely.centroid(shapes.to_numpy()))
    return points, bool(shapes.crs is not None and shapes.crs.is_geographic)


def nearest(points: np.ndarray, origins: np.ndarray, count: int, lonlat: bool) -> np.ndarray:
    """For each origin, the positions of the `count` nearest other points."""
    if lonlat:
        lon, lat = np.radians(points).T
        # Chords rank as great-circle distances do.
        points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    found = np.empty((len(origins), count), dtype=np.intp)
    for row, origin in enumerate(origins):
        distance = np.linalg.norm(points - points[origin], axis=1)
        distance[origin] = np.inf
        found[row] = np.argsort(distance, kind="stable")[:count]
    return found
