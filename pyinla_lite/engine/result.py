"""What every engine returns for one problem."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.marginals import Marginals


@dataclass(frozen=True)
class Draws:
    """Joint draws, one to a column of `theta` and of `x`.

    Draw j of x was made at the theta `anchors[:, groups[j]]`, which is what to condition on when extending it.
    """

    theta: Array
    x: Array
    groups: Array
    anchors: Array


@dataclass(frozen=True)
class RowScores:
    """For each of the problem's rows, with l its unweighted log density; zero for a row without data.

    mean, variance: of l. log_mean_density: log E exp(l). plug_in: l at the posterior means.
    """

    mean: Array
    variance: Array
    log_mean_density: Array
    plug_in: Array


class Posterior(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def log_evidence(self) -> float: ...

    @property
    def width(self) -> int:
        """How many numbers a marginal takes, so that callers can ask for a bounded block of them at a time."""

    def thetas(self) -> tuple[Array, Array | None]:
        """A sample (size, count) of theta, and its weights if it has any."""

    def levels(self, which: slice | Array) -> Marginals:
        """Of rows of the problem's readout."""

    def predictor(self, k: int, rows: slice | Array) -> Marginals: ...

    def draw(self, count: int, rng: np.random.Generator) -> Draws: ...

    def row_scores(self, threads: int) -> RowScores: ...


def mean_theta(posterior: Posterior) -> Array:
    """Empty for a model without hyperparameters."""
    thetas, weights = posterior.thetas()
    return thetas.mean(1) if weights is None else thetas @ weights / weights.sum()
