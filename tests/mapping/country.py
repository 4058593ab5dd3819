"""A simulated country, two degrees by one and a half, with its files."""

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy import special

from pyinla_lite.mapping.preparing import prepare
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.study.log import Log

WEST, SOUTH, EAST, NORTH = 32.0, -14.5, 34.0, -13.0
UTM = "EPSG:32736"
COLUMNS = {"response": "positive", "trials": "examined"}


def rain(lon, lat):
    return 2 + np.sin(3 * lon) + 0.5 * (lat - SOUTH)


def prevalence(lon, lat):
    return special.expit(-2.2 + 0.6 * rain(lon, lat) + 0.8 * np.sin(2.5 * lon) * np.cos(3 * lat))


def write_raster(path, values, step=0.1, west=WEST, north=NORTH, crs="EPSG:4326", shape=None, transform=None, **more):
    """`values` are (rows, columns), (bands, rows, columns), or a function of the cells' centres."""
    transform = transform or rasterio.Affine(step, 0, west, 0, -step, north)
    if callable(values):
        rows, columns = np.indices(shape or (round((NORTH - SOUTH) / step), round((EAST - WEST) / step))) + 0.5
        a, b, c, d, e, f = transform[:6]
        values = values(a * columns + b * rows + c, d * columns + e * rows + f)
    values = np.asarray(values)[None] if np.ndim(values) == 2 else np.asarray(values)
    count, height, width = values.shape
    layout = {"count": count, "height": height, "width": width, "dtype": values.dtype, "crs": crs}
    with rasterio.open(path, "w", **{"driver": "GTiff", "transform": transform, **layout, **more}) as dataset:
        dataset.write(values)
    return path


def survey(count=50, seed=1):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(WEST + 0.05, EAST - 0.05, count), rng.uniform(SOUTH + 0.05, NORTH - 0.05, count)
    positive = rng.binomial(30, special.expit(special.logit(prevalence(lon, lat)) + rng.normal(0, 0.3, count)))
    return pd.DataFrame({"lon": lon.round(5), "lat": lat.round(5), "positive": positive, "examined": 30})


def districts():
    """Slanting borders, which cut pixels; and a town that is smaller than a pixel, in a hole of its district."""
    town = shapely.box(32.42, -13.38, 32.45, -13.35)
    top, middle, bottom, left, right = (32.83, NORTH), (33.02, -13.74), (33.17, SOUTH), (WEST, -13.66), (EAST, -13.91)
    shapes = {
        "Northwest": shapely.Polygon([(WEST, NORTH), top, middle, left]).difference(town),
        "Town": town,
        "Southwest": shapely.Polygon([left, middle, bottom, (WEST, SOUTH)]),
        "Northeast": shapely.Polygon([top, (EAST, NORTH), right, middle]),
        "Southeast": shapely.Polygon([middle, right, (EAST, SOUTH), bottom]),
    }
    columns = {"district": list(shapes), "region": ["West"] * 3 + ["East"] * 2}
    return geopandas.GeoDataFrame(columns, geometry=list(shapes.values()), crs=4326)


def cell_boxes(transform, shape):
    """Row by row."""
    rows, columns = np.indices(shape).reshape(2, -1, 1)
    a, b, c, d, e, f = np.ravel(transform)[:6]
    columns, rows = columns + np.array([0, 1, 1, 0]), rows + np.array([0, 0, 1, 1])
    return shapely.polygons(np.stack([a * columns + b * rows + c, d * columns + e * rows + f], axis=-1))


def prepared(table=None, log=None, **options):
    """All that comes before the fit."""
    return prepare(MapRequest(table=survey() if table is None else table, **COLUMNS | options), log or Log())
