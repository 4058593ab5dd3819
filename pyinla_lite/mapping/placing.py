"""Where the survey's rows lie: their coordinates, and a system that suits them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.coordinates import (
    LATITUDES,
    LONGITUDES,
    LONLAT,
    PAIRS,
    as_crs,
    could_be_degrees,
    crs_name,
    moved,
    near,
    point_coordinates,
    stated_crs,
)
from pyinla_lite.mapping.districts import Districts
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.study.tables.columns import column_for, has_column

# DHS writes zeros for a cluster without a place, and its shapefiles hold them as 5.7e-14.
ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Places:
    """`x` and `y` are as the user gave them, and NaN where a row has none. `source` says where they come from."""

    x: Array
    y: Array
    crs: Any
    source: str

    def lonlat(self) -> tuple[Array, Array]:
        lon, lat = moved(self.x, self.y, self.crs, LONLAT)
        with np.errstate(invalid="ignore"):
            return near(lon, 0), lat

    def swapped(self) -> "Places":
        return Places(self.y, self.x, self.crs, self.source)


def _words(name: Any) -> set[str]:
    return set(re.findall("[a-z]+", str(name).lower()))


def _has_other_places(request: MapRequest) -> bool:
    """Whether a wrong system would show, as points that miss the districts or the rasters."""
    return request.districts is not None or request.population is not None or bool(request.rasters())


def _columns(table: pd.DataFrame, request: MapRequest) -> tuple[Any, Any]:
    if request.x is None:
        roles = {column_for(table, own, "response") for own in [request.response]}
        pairs = [
            [column_for(table, own, "x") for own in pair]
            for pair in PAIRS
            if all(has_column(table, own) for own in pair)
        ]
        if not (pairs := [pair for pair in pairs if roles.isdisjoint(pair)]):
            raise InputError(
                f"Name the columns of coordinates with x= and y=. There are {examples(table.columns, 20)}."
            )
        # A table may hold both degrees and metres, and crs= then says which are meant.
        x, y = pairs[-1 if request.crs is not None and as_crs(request.crs, "crs=").is_projected else 0]
        return x, y
    x, y = column_for(table, request.x, "x"), column_for(table, request.y, "y")
    first, second = _words(x), _words(y)
    if first & {*LATITUDES, "northing"} and second & {*LONGITUDES, "easting"}:
        raise InputError(f'x= is the coordinate that runs east, and y= runs north. Give x="{y}" and y="{x}".')
    if x == y:
        raise InputError(f"x= and y= both name the column {x!r}.")
    return x, y


def _of_points(table: Any, request: MapRequest) -> Places:
    x, y, other = point_coordinates(table.geometry.to_numpy())
    refuse(table, other, "The survey's geometry is not a point", "Use centroids, or name columns with x= and y=.")
    crs = stated_crs(table.crs, request.crs, "The survey", "A GeoDataFrame gets that from set_crs.")
    return Places(x, y, crs, "The survey's points")


def _default_system(x: Array, y: Array, source: str, evident: bool, districts: Districts | None) -> Any:
    """Degrees, if the numbers could be and that is `evident` from the columns' names or will be from other files."""
    known = np.isfinite(x + y)
    if (np.maximum(np.abs(x), np.abs(y))[known] <= 360).mean() > 0.5:
        if evident:
            return as_crs(LONLAT, "")
        raise InputError(f'{source} could be degrees or lengths. Name their system: crs="{LONLAT}" for degrees.')
    example = 'such as crs="EPSG:32628" for UTM zone 28 north'
    if districts is not None and (districts.holding(x, y, districts.crs)[known] >= 0).mean() > 0.5:
        example = f'perhaps crs="{districts.crs.to_string()[:80]}", which is that of the districts'
    raise InputError(f"{source} are not longitudes and latitudes. Name their coordinate system, {example}.")


def read_places(table: pd.DataFrame, request: MapRequest, districts: Districts | None) -> Places:
    if request.x is None and getattr(table, "active_geometry_name", None) is not None:
        places = _of_points(table, request)
    else:
        names = _columns(table, request)
        x, y = (numbers(table.rename(columns=str), str(name), "a coordinate", missing=True) for name in names)
        source = f"The columns {names[0]!r} and {names[1]!r}"
        if not np.isfinite(x + y).any():
            raise InputError(f"{source} are empty. Name those of the coordinates with x= and y=.")
        evident = _has_other_places(request) or bool(_words(names[0]) & {*LONGITUDES})
        crs = _default_system(x, y, source, evident, districts) if request.crs is None else as_crs(request.crs, "crs=")
        places = Places(x, y, crs, source)
    _check_range(places, table)
    if not _has_other_places(request):
        _check_area_of_use(places)
    return places


def at_origin(places: Places) -> Array:
    return (np.abs(places.x) < ZERO) & (np.abs(places.y) < ZERO)


def _check_range(places: Places, table: pd.DataFrame) -> None:
    x, y, known = places.x, places.y, np.isfinite(places.x + places.y) & ~at_origin(places)
    degrees, system = could_be_degrees(x, y), crs_name(places.crs)
    if not known.any():
        raise InputError(f"{places.source} are all missing or zero, so no row has a place.")
    if not places.crs.is_geographic:
        if degrees[known].all():
            raise InputError(
                f"{places.source} look like longitudes and latitudes, but their system is given as {system}, whose "
                f"unit is the {places.crs.axis_info[0].unit_name}. For degrees, the system is {LONLAT}."
            )
        lost = known & ~np.isfinite(np.add(*places.lonlat()))
        refuse(table, lost, f"{places.source} have no place in {system}", "Correct those rows, or the system.")
        return
    remedy = "Correct those rows, leave their coordinates empty, or name their true coordinate system."
    if could_be_degrees(y, x)[known & ~degrees].all():
        remedy = "They seem to be swapped there: the longitude comes first, as x=, and the latitude is y=."
    refuse(table, known & ~degrees, f"{places.source} are not a longitude and a latitude", remedy)


def _check_area_of_use(places: Places) -> None:
    if places.crs.is_geographic or (area := places.crs.area_of_use) is None:
        return
    lon, lat = (own[np.isfinite(own)] for own in places.lonlat())
    width = (area.east - area.west) % 360 or 360
    if not (((lon - area.west + 1) % 360 <= width + 2) & (lat >= area.south - 1) & (lat <= area.north + 1)).any():
        warn(
            f"In {crs_name(places.crs)}, the survey spans {span(lon, lat)}, which is not where that system is used. "
            f"Check it, and that the coordinates are in its unit, the {places.crs.axis_info[0].unit_name}.",
            BiasWarning,
        )


def span(lon: Array, lat: Array) -> str:
    return f"longitudes {lon.min():.4g} to {lon.max():.4g} and latitudes {lat.min():.4g} to {lat.max():.4g}"
