"""Rasters as covariates: their values at the survey's points, and on the pixels."""

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import ndimage

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.coordinates import LONLAT, crs_name
from pyinla_lite.files.grids import Grid
from pyinla_lite.files.rasters import Band, read_bands
from pyinla_lite.mapping.coverage import CELLS_AT_ONCE
from pyinla_lite.mapping.region import Region
from pyinla_lite.mapping.request import MapRequest, listed
from pyinla_lite.mapping.screening import MOST_CLASSES, screened
from pyinla_lite.mapping.survey import ROLES, SurveyRows
from pyinla_lite.study.log import Log

# A point or a pixel on a coast may take its value from this many cells away.
REACH = 2
# A pixel averages a lattice of points: one in each of the raster's cells, as far as this many in all allow.
MOST_POINTS, FEWEST_ACROSS, MOST_ACROSS = 20_000_000, 3, 100
_NEIGHBOURS = np.array(list(product(range(-REACH, REACH + 1), repeat=2)))


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    band: Band
    categorical: bool


def _identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", text).strip("_") or "raster"
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"raster_{name}"


def named_bands(request: MapRequest) -> dict[str, Band]:
    """A band takes the user's name or its file's, followed by its own if the file gives several."""
    found: dict[str, Band] = {}
    for given, source in request.rasters():
        bands = read_bands(source, request.crs)
        for band in bands:
            stem, own = band.file.stem if given is None else given, band.name
            if own is not None and (given is None or len(bands) > 1):
                stem = own if given is None and not own.isdecimal() else f"{stem}_{own}"
            if (name := _identifier(stem)) in (*found, *ROLES):
                raise InputError(f'The name {name!r} is taken. Give {band} another, as in "{name}_2={band}".')
            found[name] = band
    return found


def screen(
    bands: dict[str, Band],
    used: Collection[str] | None,
    request: MapRequest,
    region: Region,
    survey: SurveyRows,
    log: Log,
) -> list[Covariate]:
    """Those that are `used`, or else all."""
    declared = [_identifier(str(name)) for name in listed(request.categorical)]
    if unknown := [name for name in declared if name not in bands]:
        raise InputError(f"categorical=: there is no covariate {unknown[0]!r}. There are {examples(bands, 20)}.")
    lon, lat = map(np.concatenate, zip(region.outline, survey.lonlat, strict=True))
    found = []
    for name, band in bands.items():
        if used is not None and name not in used:
            continue
        region.require_overlap(band)
        own = screened(band, *band.grid.position(lon, lat, LONLAT))
        as_factor = re.search(rf"\b(C|iid)\(\s*{name}\b", request.formula or "") is not None
        if (categorical := name in declared or as_factor) and own.classes is None:
            raise InputError(
                f"{band} does not hold classes: its values are not whole numbers, or there are more than "
                f"{MOST_CLASSES} of them. If it was resampled, do that again by the nearest cell."
            )
        if not categorical and (own.classes or 0) > 2 and request.formula is None:
            if categorical := band.has_palette:
                log.note(f"{band} has a palette, so its values are taken as classes.")
            else:
                warn(
                    f"{band} holds only {own.classes} whole numbers, which are taken as amounts. If they are codes of "
                    f'classes, give categorical="{name}"; to confirm that they are amounts, write out formula=.'
                )
        found.append(Covariate(name, own.band, categorical))
    return found


def _at_points(band: Band, columns: Array, rows: Array) -> tuple[Array, Array]:
    """The values, and which of them come from the nearest cell that has one."""
    with band.open() as reader:
        values = reader.at(columns, rows)
        empty = np.flatnonzero(np.isnan(values) & np.isfinite(columns + rows))
        across, down = (np.floor(own[empty, None]) + 0.5 + _NEIGHBOURS[:, k] for k, own in enumerate((columns, rows)))
        around = reader.at(across.ravel(), down.ravel()).reshape(across.shape)
    apart = np.where(np.isnan(around), np.inf, np.hypot(across - columns[empty, None], down - rows[empty, None]))
    lacking = np.isnan(values)
    values[empty] = around[np.arange(len(empty)), apart.argmin(1)]
    return values, lacking & ~np.isnan(values)


def with_covariates(survey: SurveyRows, covariates: list[Covariate]) -> SurveyRows:
    for own in covariates:
        values, borrowed = _at_points(own.band, *own.band.grid.position(*survey.lonlat, LONLAT))
        lost, rows = np.isnan(values), survey.table.index
        if lost.mean() > 0.5:
            raise InputError(
                f"{own.band} has no data at {lost.sum():,} of the survey's {len(lost):,} rows, such as "
                f"{examples(rows[lost], 3)}. Use a raster that covers the survey, or choose rows with keep=; and check "
                "that the coordinates are not swapped, and their system (crs=)."
            )
        if borrowed.any():
            warn(
                f"{own.band} has no data under {borrowed.sum():,} of the survey's rows ({examples(rows[borrowed])}). "
                f"They take the nearest value, from within {REACH} cells."
            )
        survey = replace(survey, table=survey.table.assign(**{own.name: values}))
        survey = survey.without(lost, f"no data in {own.band.file.name}", "Check their places, or fill the raster.")
    return survey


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
