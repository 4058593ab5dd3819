"""Coordinate reference systems, and moving points and polygons between them."""

from functools import lru_cache
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError

LONLAT = "EPSG:4326"
LONGITUDES = ("longitude", "lon", "long", "lng", "longnum")
LATITUDES = ("latitude", "lat", "latnum")
# The usual names of a pair of coordinates, east first.
PAIRS = (*((x, y) for x in LONGITUDES for y in LATITUDES), ("x", "y"), ("easting", "northing"))


def as_crs(value: Any, owner: str) -> Any:
    """A system that places points on the earth, from a code such as 32628 or anything else that pyproj reads."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(int(value) if isinstance(value, str) and value.isdecimal() else value)
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
    except CRSError as error:
        raise InputError(f"{owner}: {value!r} is no coordinate system. Give its code, such as EPSG:4326.") from error
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{owner}: the system {crs.name!r} has no place on the earth. Use one that has an EPSG code.")
    return crs


def stated_crs(own: Any, fallback: Any, owner: str, remedy: str) -> Any:
    """The system that a file or a table states; if it states none, the one that the user gave as `crs=`."""
    # A GeoPackage writes "Undefined geographic SRS" or "Undefined Cartesian SRS" for none.
    if own and "undefined" not in str(own)[:40].lower():
        return as_crs(own, owner)
    if fallback is None:
        raise InputError(
            f"{owner} does not say what its coordinate system is. {remedy} If it is that of the survey's "
            'coordinates, name it with crs=, such as crs="EPSG:4326" for longitude and latitude.'
        )
    return as_crs(fallback, "crs=")


def crs_name(crs: Any) -> str:
    code = crs.to_authority()
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


@lru_cache(maxsize=32)
def _transformer(source: Any, target: Any) -> Any:
    from pyproj import CRS, Transformer

    same = CRS(source).equals(target, ignore_axis_order=True)
    return None if same else Transformer.from_crs(source, target, always_xy=True)


def same_crs(first: Any, second: Any) -> bool:
    return _transformer(first, second) is None


def moved(x: Array, y: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """East comes first in both systems. A point that has no place in the target is infinite."""
    if same_crs(source, target):
        return x, y
    # pyproj takes an array of one element for a scalar.
    east, north = _transformer(source, target).transform(np.append(x, 0.0), np.append(y, 0.0))
    return east[:-1].reshape(np.shape(x)), north[:-1].reshape(np.shape(y))


def moved_shapes(shapes: Array, source: Any, target: Any) -> Array:
    """Long edges are divided first, since a straight line in one system is a curve in another."""
    import shapely

    if same_crs(source, target):
        return shapes
    west, south, east, north = shapely.total_bounds(shapes)
    divided = shapely.segmentize(shapes, min(east - west, north - south) / 200)
    return shapely.transform(divided, lambda xy: np.column_stack(moved(xy[:, 0], xy[:, 1], source, target)))


def point_coordinates(shapes: Array) -> tuple[Array, Array, Array]:
    """x and y, which are NaN for all but single points; and which of the shapes are lines or areas."""
    import shapely

    counts, (x, y) = shapely.get_num_coordinates(shapes), np.full((2, len(shapes)), np.nan)
    x[counts == 1], y[counts == 1] = shapely.get_coordinates(shapes[counts == 1]).T
    return x, y, counts > 1


def could_be_degrees(x: Array, y: Array) -> Array:
    return (x >= -180.001) & (x <= 360.001) & (np.abs(y) <= 90.001)


def near(longitudes: Any, centre: float) -> Any:
    """The same meridians, written within half a turn of `centre`."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)


def mean_longitude(longitudes: Array) -> float:
    return float(np.degrees(np.angle(np.exp(1j * np.radians(longitudes)).mean())))


def shapes_near(shapes: Array, centre: float) -> Array:
    """Polygons in degrees, with each part turned to lie within half a turn of `centre`, as across the date line."""
    import shapely

    parts, owners = shapely.get_parts(shapes, return_index=True)
    middles = shapely.bounds(parts)[:, [0, 2]].mean(1)
    turns = near(middles, centre) - middles
    if not turns.any():
        return shapes
    shifts = np.repeat(turns, shapely.get_num_coordinates(parts))
    return shapely.multipolygons(shapely.transform(parts, lambda xy: xy + np.outer(shifts, [1, 0])), indices=owners)
