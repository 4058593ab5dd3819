"""From the user's files to the survey's table and the map's pixels. Every check on them comes before the fit."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite.mapping import covariates, model, people
from pyinla_lite.mapping.districts import read_districts
from pyinla_lite.mapping.pixels import Pixels, check_blanks, check_terms
from pyinla_lite.mapping.region import Region, choose_grid, shares_of_pixels
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.mapping.resampling import on_pixels
from pyinla_lite.mapping.survey import SurveyRows, read_survey
from pyinla_lite.study.log import Log


@dataclass(frozen=True, eq=False)
class MapInputs:
    """`sources` are the rasters' files, by the covariates' names. `files` are all that were read."""

    request: MapRequest
    survey: SurveyRows
    account: pd.DataFrame
    region: Region
    pixels: Pixels
    terms: model.Terms
    times: pd.Index | None
    sources: dict[str, str]
    files: list[Path]


def _as_classes(table: pd.DataFrame, names: list[str], classes: dict[str, list[int]]) -> pd.DataFrame:
    return table.astype(dict.fromkeys(names, int)).astype({name: pd.CategoricalDtype(classes[name]) for name in names})


def prepare(request: MapRequest, log: Log) -> MapInputs:
    districts = read_districts(request, log)
    survey = read_survey(request, districts, log)
    bands, population = covariates.named_bands(request), people.population_band(request)
    terms = None if request.formula is None else model.Terms.of(request.formula, list(bands), "time" in survey.table)
    first = next(iter(bands.values()), population)
    if terms is not None and (unused := [name for name in bands if name not in terms.columns]):
        log.note(f"formula= does not use {', '.join(unused)}.")
    region = Region.of(districts, survey, first)
    used = covariates.screen(bands, None if terms is None else terms.columns, request, region, survey, log)
    survey = covariates.with_covariates(survey, used)
    account, times = survey.closed(), model.survey_times(survey)

    if first is not None:
        region.require_overlap(first)
    grid = choose_grid(region, first, request.resolution)
    shares = shares_of_pixels(region, grid)
    values = on_pixels(used, region, grid, shares.sum(0), None if request.resolution else first, log)
    if population is None:
        weights = shares.copy()
        weights.data *= grid.areas(shares.indices)
        if districts is not None:
            log.note("Without population=, a district's value is the average over its area, and not over its people.")
    else:
        weights = people.people_in_pixels(population, region, grid, shares, log)
    pixels = Pixels.of(grid, values, weights, population is not None)
    if districts is None:
        pixels = replace(pixels, totals=pixels.weights.sum(1))
    check_blanks(pixels, values, used, region, log)

    names = [own.name for own in used if own.categorical]
    if terms is None:
        terms = model.Terms.of(model.plain_terms(survey.table, values, names, log), list(bands), times is not None)
    classes = {name: np.union1d(survey.table[name], pixels.table[name]).astype(int).tolist() for name in names}
    seen = {name: np.unique(survey.table[name]).astype(int).tolist() for name in names}
    survey = replace(survey, table=_as_classes(survey.table, names, seen))
    pixels = replace(pixels, table=_as_classes(pixels.table, names, classes))
    check_terms(terms, survey.table, pixels, pixels.table.assign(time=None if times is None else times[-1]), log)
    sources = {own.name: str(own.band) for own in used}
    return MapInputs(request, survey, account, region, pixels, terms, times, sources, request.files())
