"""Likelihood estimates with their normal errors, in the shape of a posterior."""

from functools import cached_property

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.estimation.eblup import SecondOrder, quadratic_forms
from pyinla_lite.engine.estimation.maximum import Maximum
from pyinla_lite.engine.estimation.profiled import GivenCoefficients
from pyinla_lite.engine.latent.newton import safe_factor
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.marginals import SkewedMixture
from pyinla_lite.engine.quadrature import blocks, gaussian_sample
from pyinla_lite.engine.result import Draws, RowScores
from pyinla_lite.errors import InputError

DRAWN_AT_ONCE = 4_000_000  # Numbers. It bounds the memory; a seed's draws depend on it.


class EstimatedPosterior:
    """The errors have the covariance H^-1, plus what comes of estimating theta.

    For normal rows of known variance that is the EBLUP's second-order term; otherwise it is the delta method's.
    """

    width = 1

    def __init__(self, system: System, maximum: Maximum) -> None:
        self.system, self.problem, self.maximum = system, system.problem, maximum
        self.log_evidence = maximum.log_likelihood
        curvature = -system.derivatives(system.predictor(maximum.centre), maximum.theta, 2)[2]
        self.factor, self.curvature = safe_factor(system, system.prior.at(maximum.theta), curvature)

    @cached_property
    def _given(self) -> GivenCoefficients:
        return GivenCoefficients.of(self.system, self.factor)

    @cached_property
    def _second_order(self) -> SecondOrder | None:
        likelihood = self.system.likelihood
        if likelihood.quadratic and self.problem.parameters.size and not likelihood.parameters.size:
            return SecondOrder(self.system, self.maximum, self._given, self.curvature)
        return None

    @property
    def bias(self) -> Array:
        """Of the estimate of theta, where the mean squared error allows for it."""
        return self._second_order.bias if self._second_order else np.zeros(len(self.maximum.theta))

    @cached_property
    def _moves(self) -> Array:
        moves, span = self.maximum.moves, self.problem.latent_spans[-1]
        if not self.system.likelihood.quadratic:
            return moves
        if self._second_order:
            return 0 * moves
        # Under normal errors the coefficients are orthogonal to theta, so their errors get no share.
        loadings = self._given.loadings
        return moves - loadings @ np.linalg.solve(loadings[span], moves[span])

    def _with_theta(self, combinations: Sparse, variance: Array) -> Array:
        if self._second_order:
            # The bias terms are an expansion, which can overshoot where theta is barely identified.
            return np.maximum(variance + self._second_order.added(combinations), variance / 2)
        return variance + np.square(combinations @ self._moves).sum(1)

    @cached_property
    def _level_variance(self) -> Array:
        variance = np.maximum(self.system.readout.diagonal(self.factor.covariance()), 0)
        return self._with_theta(self.problem.readout, variance)

    @cached_property
    def row_variance(self) -> Array:
        """(K, all rows)."""
        covariance = self.factor.covariance()
        variance = self.system.all_variances(covariance, self.system.variances(covariance))
        designs = enumerate(self.problem.rows.designs)
        return np.array([self._with_theta(design, variance[k, k]) for k, design in designs])

    def variance(self, combinations: Sparse) -> Array:
        """The mean squared error of any combinations of the latent field, one to a row."""
        return self._with_theta(combinations, np.maximum(quadratic_forms(combinations, self.factor.solve), 0))

    def thetas(self) -> tuple[Array, None]:
        return gaussian_sample(self.maximum.theta, self.maximum.axes), None

    def levels(self, which: slice | Array) -> SkewedMixture:
        return normal(self.problem.readout[which] @ self.maximum.centre, self._level_variance[which])

    def predictor(self, k: int, rows: slice | Array) -> SkewedMixture:
        mean = self.problem.rows.designs[k][rows] @ self.maximum.centre + self.problem.rows.offsets[k, rows]
        return normal(mean, self.row_variance[k, rows])

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        system, maximum = self.system, self.maximum
        normals, x = rng.standard_normal((maximum.axes.shape[1], count)), np.empty((system.size, count))
        for block in blocks(count, max(system.size, self.curvature.size * bool(self._second_order)), DRAWN_AT_ONCE):
            width = block.stop - block.start
            x[:, block] = self.factor.colour(rng.standard_normal((width, system.solver.noise_size)).T)
            x[:, block] += maximum.centre[:, None] + self._moves @ normals[:, block]
            if self._second_order:
                x[:, block] += self._second_order.draw(width, rng)
        anchor = maximum.theta[:, None]
        theta = anchor + maximum.axes @ normals
        if system.likelihood.quadratic or not system.likelihood.parameters.size:
            return Draws(theta, x, np.zeros(count, dtype=int), anchor)
        # The field has followed the family's hyperparameters, and holds only with them.
        anchors = np.repeat(anchor, count, axis=1)
        anchors[system.family] = theta[system.family]
        tangent = system.level_slopes(maximum.theta) @ (theta - anchor)[system.family]
        x = self.problem.raised(x, self.problem.level_at(theta) - self.problem.level_at(anchor) - tangent)
        return Draws(theta, x, np.arange(count), anchors)

    def row_scores(self, threads: int) -> RowScores:
        raise InputError(
            'DIC and WAIC need a posterior, which "reml" and "ml" do not give. '
            'Use aic and bic in fit.criteria, or fit with method="auto".'
        )


def normal(mean: Array, variance: Array) -> SkewedMixture:
    return SkewedMixture(np.ones(1), mean[None], variance[None], np.zeros((1, len(mean))))
