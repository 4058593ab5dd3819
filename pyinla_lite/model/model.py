"""A model bound to its table: the problems that the engines solve, and the labels for what they return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.model.coefficients import CoefficientPrior
from pyinla_lite.model.covariates import Covariates
from pyinla_lite.model.effects.base import Term
from pyinla_lite.model.families.base import Response
from pyinla_lite.model.specification import Specification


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
class Constraint:
    """What was imposed on an effect because other terms could undo some of its moves.

    moves: columns on the latent field that change no row, though each term's share changes them by about one.
    usual: whether it only makes copies for groups average zero around a main effect.
    """

    text: str
    moves: Sparse
    usual: bool


@dataclass(frozen=True)
class Part:
    """A factor of the posterior: the whole model, or one stage of a hurdle.

    predictors: which of the model's it holds, in the problem's order.
    effects: the labels of each effect by name, in the order of the problem's fields.
    coefficients: the prior mean of each coefficient by name; the problem's last field is their deviation from it.
    positions: the problem's row for each of the table's, where equal rows were merged.
    """

    problem: Problem
    predictors: tuple[int, ...]
    effects: dict[str, pd.Index]
    coefficients: pd.Series
    positions: Array | None
    constraints: tuple[Constraint, ...] = ()

    def expand(self, values: Array) -> Array:
        """From the problem's rows, on the first axis, to the table's."""
        return values if self.positions is None else values[self.positions]


@dataclass(frozen=True)
class Model:
    """`weights` are those of the table's rows, zero where there is no response.

    far_origins: the fault and the remedy for each slope that pivots far from the data.
    """

    specification: Specification
    data: pd.DataFrame
    response_name: str
    response: Response
    weights: Array
    predictors: tuple[LinearPredictor, ...]
    parts: tuple[Part, ...]
    far_origins: tuple[tuple[str, str], ...] = ()

    def locate(self, predictor: int) -> tuple[int, int]:
        """The part that holds a predictor, and its position there."""
        return next(
            (j, part.predictors.index(predictor)) for j, part in enumerate(self.parts) if predictor in part.predictors
        )

    def level_means(self, name: str) -> Array | float:
        """What to add to an effect's levels as the engine has them: only a baseline has a mean."""
        baseline = self.response.baseline
        return baseline.mean if baseline is not None and baseline.name == name else 0.0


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
