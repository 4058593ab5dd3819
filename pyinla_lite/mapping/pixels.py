"""The pixels that get a value, and the checks on what the model is asked to predict there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import BiasWarning, InputError, InputWarning, examples, warn
from pyinla_lite.files.coordinates import LONLAT, near
from pyinla_lite.files.grids import Grid
from pyinla_lite.mapping.covariates import Covariate
from pyinla_lite.mapping.model import Terms
from pyinla_lite.mapping.region import Region
from pyinla_lite.model.covariates import build_covariates
from pyinla_lite.study.log import Log

# To leave out more than this share of a district's weight puts its figure in doubt; less than that is rounding.
MUCH, NOBODY = 0.05, 1e-6
# In widths of a covariate's range in the survey: how far beyond it is far, and what is so far as to be another unit.
FAR, ABSURD = 1, 10
# Of the map's weight. A few remote pixels lie far beyond any survey.
NOTICEABLE = 0.01


@dataclass(frozen=True, eq=False)
class Pixels:
    """`table` has the model's columns, by the number of each cell of `grid` that gets a value.

    weights: (polygons, rows of `table`), in people or else in square km.
    totals: each polygon's whole weight, with that of its blank pixels.
    """

    grid: Grid
    table: pd.DataFrame
    weights: Sparse
    totals: Array
    of_people: bool

    @classmethod
    def of(cls, grid: Grid, values: pd.DataFrame, weights: Sparse, of_people: bool) -> "Pixels":
        table = values.dropna() if values.shape[1] else values
        if not len(table):
            raise InputError(f"No pixel of the map has data in all of {examples(values.columns)}. Check those rasters.")
        lon, lat = grid.place(*grid.centres(table.index.to_numpy()), LONLAT)
        table = table.assign(longitude=near(lon, 0), latitude=lat.clip(-90, 90))
        return cls(grid, table, weights[:, table.index.to_numpy()].tocsc(), weights.sum(1), of_people)

    @property
    def unit(self) -> str:
        return "people" if self.of_people else "area"

    def image(self, values: Array) -> Array:
        image = np.full(self.grid.shape, np.nan, dtype=np.float32)
        image.flat[self.table.index.to_numpy()] = values
        return image

    def where(self, marked: Array) -> str:
        lon, lat = self.table[["longitude", "latitude"]].iloc[int(marked.argmax())]
        return f"{marked.sum():,} of the pixels, such as that at longitude {lon:.5g} and latitude {lat:.5g}"


def check_blanks(pixels: Pixels, values: pd.DataFrame, covariates: list[Covariate], region: Region, log: Log) -> None:
    """Say which districts have pixels without a covariate, or nothing to average at all."""
    if region.districts is None:
        return
    level, lacking = region.districts.finest, [str(own.band) for own in covariates if values[own.name].isna().any()]
    totals, mapped = level.total(pixels.totals), level.total(pixels.weights.sum(1))
    if (nobody := totals == 0).any():
        warn(f"The districts {examples(level.labels[nobody])} have no people, so their rows are left empty.")
    if not lacking:
        return
    lost = np.where(nobody, 0, 1 - mapped / np.where(nobody, 1, totals))
    count = len(values) - len(pixels.table)
    blank = f"For lack of data in {' or '.join(lacking)}, the map leaves {count:,} of the districts' pixels blank."
    if lost.max() < NOBODY:
        log.note(f"{blank} That takes next to nothing from the {pixels.unit} of any district.")
        return
    worst = [f"{level.labels[k]} ({100 * lost[k]:.3g}%)" for k in np.argsort(-lost)[: min((lost >= NOBODY).sum(), 5)]]
    empty = (mapped == 0) & ~nobody
    warn(
        f"{blank} The figures leave out that part of the {pixels.unit} of {(lost >= NOBODY).sum():,} of the districts, "
        f"most of all in {', '.join(worst)}: see the column 'mapped'. "
        + f"{examples(level.labels[empty])} have no pixel with a value, and their rows are left empty. "
        * bool(empty.any())
        + "Fill the gaps in the rasters, or leave those covariates out.",
        BiasWarning if lost.max() > MUCH else InputWarning,
    )


def check_terms(terms: Terms, survey: pd.DataFrame, pixels: Pixels, table: pd.DataFrame, log: Log) -> None:
    """Compare each column of the design on the pixels, whose rows are `table`, with its range in the survey."""
    covariates, fitted, _ = build_covariates(terms.parsed, survey)
    try:
        design = covariates.replay(table)[0].tocsc()
    except InputError as error:
        raise InputError(
            f"formula= cannot be used on every pixel of the map, which are its rows here. {error}"
        ) from error
    weights = pixels.weights.sum(0) / pixels.weights.sum()
    for k, name in enumerate(covariates.names):
        seen, asked = fitted[:, [k]].toarray().ravel(), design[:, [k]].toarray().ravel()
        if not np.ptp(seen) or name in ("longitude", "latitude", "time"):
            continue
        beyond = np.maximum(seen.min() - asked, asked - seen.max()) / np.ptp(seen)
        if not (far := beyond > FAR).any():
            continue
        text = (
            f"In the survey, {name} runs from {seen.min():.4g} to {seen.max():.4g}, but on the map it reaches "
            f"{asked[beyond.argmax()]:.4g}. It is far outside that range in {pixels.where(far)}; they hold "
            f"{100 * weights[far].sum():.2g}% of the {pixels.unit}. The map extrapolates there."
        )
        if max(weights[far].sum(), far.mean()) > NOTICEABLE or beyond.max() > ABSURD:
            remedy = "Check the raster's units and its no-data value, or transform it in formula=, as with np.log1p."
            warn(f"{text} {remedy}", BiasWarning)
        else:
            log.note(text)
