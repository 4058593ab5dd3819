"""The posterior that importance sampling gives."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.mcmc.sampled import Chains, SampledPosterior
from pyinla_lite.engine.result import Draws, RowScores
from pyinla_lite.engine.theta.nested import NestedPosterior


class WeightedPosterior:
    """A weighted `sample` of theta, and equally weighted draws `x` of the field; both one to a column.

    nested: the approximation that it replaces, whose cavities still give the leave-out scores.
    groups: the theta at which each draw was made.
    """

    def __init__(
        self, nested: NestedPosterior, sample: Array, weights: Array, x: Array, groups: Array, log_evidence: float
    ) -> None:
        self.nested, self.sample, self.weights, self.x, self.groups = nested, sample, weights, x, groups
        self.problem, self.log_evidence, self.width = nested.problem, log_evidence, x.shape[1]
        self._draws = SampledPosterior(self.problem, Chains(sample[:, groups], x, 1, log_evidence, np.zeros((0, 3))))

    def thetas(self) -> tuple[Array, Array]:
        return self.sample, self.weights

    def levels(self, which: slice | Array) -> Sample:
        return self._draws.levels(which)

    def predictor(self, k: int, rows: slice | Array) -> Sample:
        return self._draws.predictor(k, rows)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        draws = self._draws.draw(count, rng)
        return Draws(draws.theta, draws.x, self.groups[draws.groups], self.sample)

    def row_scores(self, threads: int) -> RowScores:
        return self._draws.row_scores(threads)


def approximation_in(posterior: object) -> NestedPosterior | None:
    """The nested approximation that a posterior is, or that it replaces."""
    own = posterior.nested if isinstance(posterior, WeightedPosterior) else posterior
    return own if isinstance(own, NestedPosterior) else None
