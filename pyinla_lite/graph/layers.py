"""Polygons from shapefiles, GeoPackages and GeoJSON."""

import io
from typing import Any

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.text import PathLike, existing, read_bytes, suffix
from pyinla_lite.graph.polygons import by_id

SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")


def read_polygons(path: PathLike, id: str | None = None, *, areas: Any = None, layer: str | None = None) -> Any:
    """The polygons of a shapefile (zipped or not), GeoPackage or GeoJSON file, as a GeoSeries indexed by area id.

    `id` names the column of ids. Without it, that is the column which holds `areas`, or one such as GEOID or FIPS.
    """
    return by_id(read_layer(path, layer), id, areas)


def read_layer(path: PathLike, layer: str | None = None) -> Any:
    """The file as a GeoDataFrame, with all its columns."""
    import geopandas

    file = existing(path)
    compressed = file.suffix.lower() in (".gz", ".bz2", ".xz")
    # A zip file is read only to be measured: GDAL unpacks it.
    content = read_bytes(file) if compressed or suffix(file) == ".zip" else b""
    try:
        if layer is None and not compressed and suffix(file) in (".gpkg", ".zip"):
            layers = geopandas.list_layers(file).dropna()["name"]
            if len(layers) > 1:
                raise InputError(f"{path} has the layers {examples(layers, 20)}. Choose one with layer=.")
        frame = geopandas.read_file(io.BytesIO(content) if compressed else file.resolve(), layer=layer)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"Cannot read polygons from {path} ({error}). A shapefile needs its .shx and .dbf files beside it."
        ) from error
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(f"{path} holds a table but no polygons.")
    return frame
