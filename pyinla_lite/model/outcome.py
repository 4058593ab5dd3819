"""One response with its own table, family and predictors, and where its rows lie in the engines' problems."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.model.coefficients import CoefficientPrior
from pyinla_lite.model.covariates import Covariates
from pyinla_lite.model.effects.base import Term
from pyinla_lite.model.effects.curves.history import Lagged
from pyinla_lite.model.families.base import Response
from pyinla_lite.model.specification import Specification

Values = TypeVar("Values", Array, Sparse)


@dataclass(frozen=True)
class LinearPredictor:
    """One predictor on the table's rows. `prefix` is "" or such as "nonzero."; `terms` are by full name."""

    prefix: str
    covariates: Covariates
    design: Sparse
    offset: Array
    prior: CoefficientPrior
    terms: dict[str, Term]

    @property
    def names(self) -> list[str]:
        return [self.prefix + name for name in self.covariates.names]


@dataclass(frozen=True)
class Placement:
    """Where an observation block of an outcome lies: it is block `block` of the problem of part `part`.

    predictors: which of the outcome's it reads, in the block's order.
    coefficients: where those of each of these predictors lie in the latent vector.
    positions: the problem's row for each of the table's; None where they are the same rows.
    """

    part: int
    block: int
    predictors: tuple[int, ...]
    coefficients: tuple[slice, ...]
    positions: Array | None

    def expand(self, values: Values) -> Values:
        """From the problem's rows, on the first axis, to the table's."""
        return values if self.positions is None else values[self.positions]


@dataclass(frozen=True)
class Outcome:
    """`weights` are those of the table's rows, zero where there is no response.

    prefix: of its coefficients, effects and hyperparameters; empty where it is the model's only outcome.
    placements: one for each of its blocks, in the order of the likelihood's stages.
    far_origins: the fault and the remedy for each slope that pivots far from the data.
    lagged: the past exposures that its rows need. A row that lacks some has no weight.
    """

    specification: Specification
    data: pd.DataFrame
    response_name: str
    response: Response
    weights: Array
    predictors: tuple[LinearPredictor, ...]
    prefix: str = ""
    placements: tuple[Placement, ...] = ()
    far_origins: tuple[tuple[str, str], ...] = ()
    lagged: tuple[Lagged, ...] = ()

    @property
    def name(self) -> str:
        return self.prefix.removesuffix(".")

    def without_history(self, new: pd.DataFrame | None = None) -> Array:
        """Marks the rows that lack some past exposure, among the new rows or among the fitted ones."""
        found = np.zeros(len(self.data if new is None else new), dtype=bool)
        for lagged in self.lagged:
            found |= lagged.lacking(new)
        return found

    def locate(self, predictor: int) -> tuple[Placement, int]:
        """The block that reads a predictor, and the predictor's position there."""
        return next((own, own.predictors.index(predictor)) for own in self.placements if predictor in own.predictors)


def with_someone_at_risk(data: pd.DataFrame, exposure: str | None) -> pd.DataFrame:
    """The table with each zero exposure made one, or the smallest in the table if that is less.

    Such a row has no likelihood, but it has a rate, and a formula may take the log of its population.
    """
    if exposure is None or exposure not in data:
        return data
    values = pd.to_numeric(data[exposure], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not (values == 0).any():
        return data
    return data.assign(**{exposure: np.where(values == 0, values[values > 0].min(initial=1.0), values)})
