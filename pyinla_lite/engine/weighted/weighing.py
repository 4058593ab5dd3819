"""What a pool of weighted draws says of the nested approximation, and the posterior that it gives instead."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.comparison import Claims, compare, raked, reported
from pyinla_lite.engine.weighted.rounds import Pool, flattened, resampled
from pyinla_lite.engine.weighted.weighted import WeightedPosterior

FIRST_ROUND = 256  # So many thetas take about as long as the fit itself.
AGREED, AGREED_THETA = 0.08, 0.07  # In sds: gaps that bear out the tables of the field, and the hyperparameters.
FEWEST_FOR_EACH = 64  # Thetas for each hyperparameter. Fewer can miss a region that holds the end of an interval.
WILD, FEWEST_IF_WILD = 3.3, 1000  # A surrogate that leaves such a slope unexplained often hides a thin ridge.
NOTICED, TOO_NOISY = 0.15, 0.2  # In sds: a first round's gap that raises doubt; an error that voids agreement.
CLEAR_GAP = 1.5  # In standard errors of the draws.
UNEXPLORED = 0.03  # One theta that holds this much more of the flattened density than expected marks a new region.
KEPT, MOST_NUMBERS = 16_000, 4_000_000  # Resampling to so many draws adds 0.02 sd of noise; and they must fit in 32 MB.


@dataclass(frozen=True)
class Weighing:
    """A pool of draws, with the `weights` of its `thetas`; and for each table, its `gap` and `noise` by `compare`.

    flat: the weights for the flattened density. explored: whether enough show no region that the surrogate lacks.
    """

    pool: Pool
    thetas: Array
    weights: Array
    flat: Array
    explored: bool
    gap: Array
    noise: Array

    @classmethod
    def of(cls, pool: Pool, posterior: NestedPosterior, nested: NestedLaplace, claims: Claims) -> "Weighing":
        thetas, approximate, fewest = pool.positions.T, np.zeros(len(pool.positions)), 0
        if nested.proposal:
            coordinates, surrogate, _ = nested.proposal
            thetas, approximate = coordinates.to_theta(pool.positions).T, surrogate.log_density(pool.positions)
            fewest = FEWEST_IF_WILD if surrogate.unexplained > WILD else FEWEST_FOR_EACH * len(thetas)
        hyper, control = reported(posterior, thetas), special.softmax(approximate - pool.log_proposal)
        factors = raked(hyper, claims.cuts, control)
        weights, control = (own * factors / (own @ factors) for own in (pool.weights, control))
        flat = flattened(pool.log_density, pool.log_proposal)
        excess = (flat - flattened(approximate, pool.log_proposal)).max()
        explored = bool(excess < UNEXPLORED and len(flat) >= fewest)
        return cls(pool, thetas, weights, flat, explored, *compare(claims, pool, hyper, weights, control))

    def agrees(self, trusting_field: bool) -> bool:
        """If the field is trusted at each theta, and theta is right, its tables need only show no clear gap."""
        if self.noise.max() > TOO_NOISY:
            return False
        leeway = np.clip(CLEAR_GAP * self.noise[:-1], AGREED, 2 * AGREED if trusting_field else AGREED)
        return (
            self.explored
            and max(self.gap[-1], self.noise[-1] / CLEAR_GAP) < AGREED_THETA
            and all(self.gap[:-1] < leeway)
        )

    @property
    def objects(self) -> bool:
        """Whether the draws give any ground for doubt. Heavy weights make the noise large, and so count as one."""
        noticed = max(NOTICED * (FIRST_ROUND / len(self.weights)) ** 0.5, AGREED_THETA)
        clear = self.gap[:-1] > np.maximum(noticed, 2 * self.noise[:-1])
        return bool(max(self.gap[-1], self.noise[-1]) > noticed or clear.any())

    @property
    def test(self) -> ExactTest:
        errors = np.sqrt(np.maximum(self.gap**2 - self.noise**2, 0))
        effective = round(1 / (self.weights**2 @ (self.pool.within**2).sum(1)))
        return ExactTest(float(errors.max()), float(self.noise.max()), int(errors.argmax()), effective)

    def in_place_of(self, posterior: NestedPosterior) -> WeightedPosterior:
        pool, count = self.pool, min(KEPT, MOST_NUMBERS // posterior.problem.size)
        groups, draws = np.divmod(resampled((self.weights[:, None] * pool.within).ravel(), count), pool.x.shape[1])
        x = np.ascontiguousarray(pool.x[groups, draws].T)
        return WeightedPosterior(posterior, self.thetas, self.weights, x, groups, pool.log_evidence)
