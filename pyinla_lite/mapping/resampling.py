"""The covariates' values on the pixels."""

import numpy as np
import pandas as pd
from scipy import ndimage

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import warn
from pyinla_lite.files.coordinates import crs_name
from pyinla_lite.files.grids import Grid
from pyinla_lite.files.rasters import Band
from pyinla_lite.mapping.covariates import REACH, Covariate
from pyinla_lite.mapping.coverage import CELLS_AT_ONCE
from pyinla_lite.mapping.region import Region
from pyinla_lite.study.log import Log

# A pixel averages a lattice of points: one in each of the raster's cells, as far as this many in all allow.
MOST_POINTS, FEWEST_ACROSS, MOST_ACROSS = 20_000_000, 3, 100


def _commonest(values: Array) -> Array:
    """Of each row, but for NaN."""
    classes = np.unique(values[~np.isnan(values)])
    counts = np.array([np.zeros(len(values)), *((values == own).sum(1) for own in classes)])
    return np.append(np.nan, classes)[counts.argmax(0)]


def _average(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, 1) / (~np.isnan(values)).sum(1)


def _resampled(own: Covariate, grid: Grid, cells: Array, finer: float) -> Array:
    """`finer` is how many of the raster's cells go into the side of a pixel."""
    most = np.clip(np.sqrt(MOST_POINTS / len(cells)), FEWEST_ACROSS, MOST_ACROSS)
    across = int(np.clip(np.ceil(finer - 0.01), 1, most))
    offsets = (np.indices((across, across)).reshape(2, -1) + 0.5) / across - 0.5
    found = np.empty(len(cells))
    with own.band.open() as reader:
        for run in blocks(len(cells), across**2, CELLS_AT_ONCE):
            points = (np.add.outer(*pair).ravel() for pair in zip(grid.centres(cells[run]), offsets, strict=True))
            values = reader.at(*own.band.grid.position(*grid.place(*points), grid.crs)).reshape(-1, across**2)
            found[run] = (_commonest if own.categorical else _average)(values)
    return found


def _filled_at_the_rim(values: Array, cells: Array, inside: Array, reach: float) -> Array:
    """A raster that was clipped to the same border lacks some of the pixels that the border cuts."""
    image = np.full(inside.shape, np.nan)
    image.flat[cells] = values
    rim = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1].flat[cells] <= reach
    apart, nearest = ndimage.distance_transform_edt(np.isnan(image), return_indices=True)
    borrowed = image[tuple(own.flat[cells] for own in nearest)]
    return np.where(rim & (apart.flat[cells] <= reach + 1), borrowed, values)


def on_pixels(
    covariates: list[Covariate], region: Region, grid: Grid, cover: Array, template: Band | None, log: Log
) -> pd.DataFrame:
    """By the number of each cell that the region has some `cover` of. `template` gave the grid, if a raster did."""
    cells, size = np.flatnonzero(cover), grid.cell_km(*region.middle)
    table = pd.DataFrame(index=cells)
    for own in covariates:
        km = own.band.grid.cell_km(*region.middle)
        values = _resampled(own, grid, cells, size / km)
        if region.districts is not None and np.isnan(values).any():
            inside = (cover > 0.999).reshape(grid.shape)
            values = _filled_at_the_rim(values, cells, inside, REACH * max(round(km / size), 1))
        table[own.name] = values
        how = "the commonest class" if own.categorical else "the average"
        how = (
            f"Each pixel takes {how} of the cells in it"
            if size > 1.01 * km
            else "Each pixel takes the cell at its centre"
        )
        if template is not None and not grid.lines_up_with(own.band.grid):
            warn(
                f"{own.band} (cells of {km:.3g} km in {crs_name(own.band.grid.crs)}) does not line up with "
                f"{template} ({size:.3g} km in {crs_name(grid.crs)}), whose grid the map has. {how}. To "
                "choose the grid yourself, list its raster first and align the others with it, or give resolution=."
            )
        elif abs(size / km - 1) > 0.01:
            log.note(f"{own.band} has cells of {km:.3g} km, and the map has pixels of {size:.3g} km. {how}.")
    return table
