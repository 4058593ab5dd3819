"""Rasters as covariates: their names, and their values at the survey's points."""

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.coordinates import LONLAT
from pyinla_lite.files.rasters import Band, read_bands
from pyinla_lite.mapping.region import Region
from pyinla_lite.mapping.request import MapRequest, listed
from pyinla_lite.mapping.screening import MOST_CLASSES, screened
from pyinla_lite.mapping.survey import ROLES, SurveyRows
from pyinla_lite.study.log import Log

# A point or a pixel on a coast may take its value from this many cells away.
REACH = 2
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
        if not categorical and own.outlier is not None:
            warn(
                f"{band} holds {own.outlier:.10g}, far from all its other values, and that is used as it stands. If it "
                "means no data, set it as the file's no-data value.",
                BiasWarning,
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
