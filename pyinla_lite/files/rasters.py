"""Rasters, read a window at a time, and GeoTIFFs. They need rasterio, of the extra `maps`."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.coordinates import could_be_degrees, crs_name, stated_crs
from pyinla_lite.files.grids import Grid
from pyinla_lite.files.text import existing

TILE = 1024
CACHE_BYTES = 256 * 2**20
# No measurement is this large. Software writes the ends of the range of floats for no data.
ENORMOUS = 1e30
# What GDAL and map programs keep beside a raster, and what is wrong once that is replaced.
DERIVED = (".aux.xml", ".ovr")


def rasterio() -> Any:
    try:
        import rasterio
    except ImportError as error:
        raise InputError("Maps need rasterio, of the extra 'maps': pip install rasterio.") from error
    return rasterio


def file_and_band(source: Any) -> tuple[Path, str | None]:
    """From a path, which may end in a colon and a band's number or name, or from a file that rasterio has open."""
    source = source.name if hasattr(source, "transform") and hasattr(source, "dataset_mask") else source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A raster is given by the path of its file, such as a GeoTIFF; got a {type(source).__name__}."
        )
    whole, parts = Path(source).expanduser(), re.fullmatch(r"(.{2,}):([^:/\\]+)", os.fspath(source))
    return (whole, None) if parts is None or os.path.exists(whole) else (Path(parts[1]).expanduser(), parts[2])


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    library = rasterio()
    try:
        with library.Env(GDAL_CACHEMAX=CACHE_BYTES):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", library.errors.NotGeoreferencedWarning)
                dataset = library.open(existing(file).resolve())
            with dataset:
                yield dataset
    except (library.errors.RasterioError, library.errors.RasterioIOError) as error:
        raise InputError(
            f"Cannot read {file} as a raster ({str(error.__cause__ or error).rstrip('.')}). Copy or download it "
            "again, or save it as a GeoTIFF."
        ) from error


@dataclass(frozen=True, eq=False)
class Band:
    """One band of a file. Its values come with the file's scale and offset, and are NaN where it has none.

    name: the band's own, or else its number. It is None where the user meant the whole file, or only this band.
    unflagged: stored numbers that stand for no data, though the file does not say so.
    """

    file: Path
    number: int
    name: str | None
    grid: Grid
    dtype: str
    scale: float
    offset: float
    has_palette: bool
    unflagged: tuple[float, ...] = ()

    def __str__(self) -> str:
        return str(self.file) if self.name is None else f"{self.file}:{self.number}"

    @contextmanager
    def open(self) -> Iterator["BandReader"]:
        with _opened(self.file) as dataset:
            yield BandReader(self, dataset)


@dataclass(frozen=True, eq=False)
class BandReader:
    band: Band
    dataset: Any

    def stored(self, rows: range, columns: range) -> Array:
        """The numbers of a window within the raster, before the scale and the offset."""
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        read = self.dataset.read(self.band.number, window=window, masked=True)
        values = np.array(read.data, dtype=float)
        values[np.ma.getmaskarray(read) | ~(np.abs(values) < ENORMOUS) | np.isin(values, self.band.unflagged)] = np.nan
        return values

    def values(self, rows: range, columns: range) -> Array:
        return self.stored(rows, columns) * self.band.scale + self.band.offset

    def at(self, columns: Array, rows: Array) -> Array:
        """The value of the cell at each position; NaN beyond the raster."""
        found, inside = np.full(len(rows), np.nan), np.flatnonzero(self.band.grid.holds(columns, rows))
        columns, rows = columns[inside].astype(np.intp), rows[inside].astype(np.intp)
        tiles = rows // TILE * self.band.grid.shape[1] + columns // TILE
        order = np.argsort(tiles, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if len(order) else ():
            down, across = (range(index[own].min(), index[own].max() + 1) for index in (rows, columns))
            found[inside[own]] = self.values(down, across)[rows[own] - down.start, columns[own] - across.start]
        return found


def _grid(dataset: Any, file: Path, fallback: Any) -> Grid:
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise InputError(f"{file} is an image without a place on the earth. Export it as a GeoTIFF, with coordinates.")
    remedy = "Keep its .prj file beside it, or save it again with its system."
    crs = stated_crs(dataset.crs and dataset.crs.to_wkt(), fallback, str(file), remedy)
    grid = Grid(np.reshape(tuple(dataset.transform)[:6], (2, 3)), (dataset.height, dataset.width), crs)
    x, y = grid.place(np.array([0.5, dataset.width - 0.5]), np.array([0.5, dataset.height - 0.5]))
    if crs.is_geographic and not could_be_degrees(x, y).all():
        raise InputError(
            f"{file} is taken to be in {crs_name(crs)}, but it reaches ({x[1]:,.10g}, {y[1]:,.10g}), which is no "
            "longitude and latitude. Save it again with its true coordinate system."
        )
    return grid


def read_bands(source: Any, crs: Any = None) -> list[Band]:
    """The band that `source` names, or else all that hold data. `crs` serves a file that states none."""
    file, wanted = file_and_band(source)
    with _opened(file) as dataset:
        if not dataset.count:
            raise InputError(f"{file} holds several rasters. Save the one that you need as a GeoTIFF.")
        grid, kinds = _grid(dataset, file, crs), dict(enumerate(dataset.colorinterp, 1))
        names = {k: dataset.descriptions[k - 1] or str(k) for k, kind in kinds.items() if kind.name != "alpha"}
        if len(set(names.values())) < len(names):
            names = {k: str(k) for k in names}
        chosen = [k for k in names if wanted in (None, names[k])] or [k for k in names if wanted == str(k)]
        if not chosen:
            raise InputError(f"{file} has no band {wanted!r}. Its bands are {examples(names.values(), 20)}.")
        if (
            wanted is None
            and [kinds[k].name for k in chosen] == ["red", "green", "blue"]
            and "int8" in dataset.dtypes[0]
        ):
            raise InputError(
                f"{file} is a picture in red, green and blue. Export the values behind it, or name a band, as in "
                f"{file}:1."
            )
        return [
            Band(
                file, k, names[k] if len(names) > 1 else None, grid, dataset.dtypes[k - 1],
                dataset.scales[k - 1], dataset.offsets[k - 1], kinds[k].name == "palette",
            )
            for k in chosen
        ]  # fmt: skip


def write_geotiff(path: Path, values: Array, grid: Grid, description: str) -> None:
    """One band of single floats, with NaN for no data. Python writes the file, so that a full disk is an error."""
    library = rasterio()
    layout = {"driver": "GTiff", "count": 1, "dtype": "float32", "compress": "deflate", "predictor": 3, "tiled": True}
    place = {"crs": grid.crs.to_wkt(), "transform": library.Affine(*grid.affine.ravel())}
    with library.MemoryFile() as memory:
        with memory.open(height=grid.shape[0], width=grid.shape[1], nodata=np.nan, **layout, **place) as dataset:
            dataset.write(values.astype(np.float32), 1)
            dataset.set_band_description(1, description)
        path.write_bytes(memory.read())
