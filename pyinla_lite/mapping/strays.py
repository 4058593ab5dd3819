"""Points that lie in the wrong place: swapped, or with a lost sign or digit."""

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.coordinates import (
    LONLAT,
    mean_longitude,
    moved_shapes,
    near,
)
from pyinla_lite.files.grids import KM_PER_DEGREE
from pyinla_lite.mapping.districts import Districts
from pyinla_lite.mapping.placing import Places, span

# DHS moves a cluster by up to 10 km to protect its people, and borders are not exact either.
NEAR_KM, FAR_KM = 15, 50
# A survey with more than this share of its rows beyond the districts was meant to reach further.
FEW = 0.05


def _km_outside(places: Places, districts: Districts) -> Array:
    """How far each point lies from the nearest district, roughly."""
    import shapely

    shapes = shapely.get_parts(moved_shapes(districts.shapes, districts.crs, LONLAT))
    lon, lat = places.lonlat()
    middles = shapely.get_coordinates(shapely.centroid(shapes))
    centre, squeeze = mean_longitude(middles[:, 0]), np.cos(np.radians(middles[:, 1].mean()))
    flat = shapely.transform(shapes, lambda xy: np.column_stack([near(xy[:, 0], centre) * squeeze, xy[:, 1]]))
    found = np.where(districts.holding(places.x, places.y, places.crs) >= 0, 0, np.inf)
    asked = np.flatnonzero((found > 0) & np.isfinite(lon + lat))
    points = shapely.points(near(lon[asked], centre) * squeeze, lat[asked])
    tree = shapely.STRtree(shapely.simplify(flat, 0.01))
    (which, _), distances = tree.query_nearest(points, return_distance=True, all_matches=False)
    found[asked[which]] = KM_PER_DEGREE * distances
    return found


def check_against(places: Places, districts: Districts, rows: pd.Index) -> int:
    """Refuse or query points that do not go with the districts. Returns how many lie beyond them."""
    import shapely

    km = _km_outside(places, districts)
    outside = km > NEAR_KM
    if not outside.any():
        return 0
    if_swapped = _km_outside(places.swapped(), districts) <= NEAR_KM
    mirrored, better = outside & if_swapped, if_swapped.sum() > (~outside).sum()
    if outside.mean() > 0.25 and if_swapped.mean() > 0.9:
        raise InputError(
            f"{places.source} seem to be swapped: {outside.sum():,} of the {len(rows):,} rows lie outside the "
            f"districts, and {mirrored.sum():,} of those would lie inside with x and y exchanged. x= runs east "
            "(the longitude), and y= runs north (the latitude)."
        )
    if outside.all():
        box = shapely.total_bounds(moved_shapes(districts.shapes, districts.crs, LONLAT)).reshape(2, 2).T
        raise InputError(
            f"No point of the survey lies in the districts. The points span {span(*places.lonlat())}, and the "
            f"districts {span(*box)}. Check the coordinates' signs, their unit, and their system (crs=)."
        )
    if mirrored.sum() > 0.5 * outside.sum() and (better or outside.mean() < 0.25):
        warn(
            f"Rows {examples(rows[mirrored])} lie outside the districts, and would lie inside with x and y exchanged. "
            "They are fitted where they stand. If they are swapped, correct them.",
            BiasWarning,
        )
    elif outside.mean() < FEW and (far := km > FAR_KM).any():
        warn(
            f"Rows {examples(rows[far])} lie {km[far].min():,.0f} km or more from the districts, which hold nearly all "
            "the others. Check their coordinates for a lost sign or digit."
        )
    return int(outside.sum())


def check_alone(places: Places, rows: pd.Index) -> None:
    """A few points far from all the others have a wrong sign or digit, and stretch the prior of the range."""
    lon, lat = places.lonlat()
    lon = near(lon, mean_longitude(lon))
    apart = np.hypot((lon - np.median(lon)) * np.cos(np.radians(np.median(lat))), lat - np.median(lat))
    if (strays := apart > 5 * np.quantile(apart, 0.9) + NEAR_KM / KM_PER_DEGREE).any():
        warn(
            f"Rows {examples(rows[strays])} lie {KM_PER_DEGREE * apart[strays].min():,.0f} km or more from the middle "
            "of the survey, far beyond the others. Check their coordinates for a lost sign or digit, or for a swap.",
            BiasWarning,
        )
