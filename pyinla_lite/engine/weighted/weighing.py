"""What a pool of weighted draws says of the nested approximation, and the posterior that it gives instead."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.comparison import Claims, compare_field, reported, weigh_hyperparameters
from pyinla_lite.engine.weighted.rounds import Pool, flattened, resampled
from pyinla_lite.engine.weighted.weighted import WeightedPosterior

FIRST_ROUND = 256  # So many thetas take about as long as the fit itself.
# In sds, what a table's gap and noise may come to together. That of the hyperparameters has fewer rows to average over.
BOUND, THETA_BOUND = 0.1, 0.07
LEEWAY = 0.08, 0.14  # In sds: a gap that never counts, and the largest that may be put down to noise.
FEWEST_FOR_EACH = 64  # Thetas for each hyperparameter. Fewer can miss a region that holds the end of an interval.
WILD, FEWEST_IF_WILD = 3.3, 600  # A surrogate that leaves such a slope unexplained often hides a thin ridge.
NOTICED = 0.15  # In sds, a first round's gap that raises doubt.
CLEAR_GAP = 1.7  # In standard errors of the draws.
UNEXPLORED = 0.03  # One theta that holds this much more of the flattened density than expected marks a new region.
ERROR_OF_LOST = 10  # In sds, what leaving out a tail does to the three quantiles, for each unit of its mass.
# So many draws are kept that resampling adds this noise, in sds; at least the second number, and at most 64 MB.
RESAMPLING_NOISE, FEWEST_KEPT, MOST_NUMBERS = 0.025, 16_000, 8_000_000


@dataclass(frozen=True)
class Weighing:
    """A pool, with the `weights` of its `thetas`; and for each table, in sds, its `gap` and the draws' `noise`.

    wanted: weights that say where more draws should go. Half are for the flattened density, and half by the part that
        each theta has in the noise.
    explored: whether enough thetas show no region that the surrogate lacks.
    kept: how many equally weighted draws can stand for the pool. Long tails take more.
    """

    pool: Pool
    thetas: Array
    weights: Array
    wanted: Array
    explored: bool
    gap: Array
    noise: Array
    kept: int

    @classmethod
    def of(cls, pool: Pool, posterior: NestedPosterior, nested: NestedLaplace, claims: Claims, few: bool) -> "Weighing":
        """While draws are `few` they are raked. That passes on the error of the surrogate's own sample, unmeasured."""
        size, flat = posterior.problem.parameters.size, flattened(pool.log_density, pool.log_proposal)
        thetas, control, explored = pool.positions[:, :size].T, None, not pool.positions.size
        if nested.proposal:
            coordinates, surrogate, _ = nested.proposal
            thetas = coordinates.to_theta(thetas.T).T
            if pool.positions.shape[1] == size:
                approximate = surrogate.log_density(pool.positions)
                control = special.softmax(approximate - pool.log_proposal)
                explored = len(flat) >= (FEWEST_IF_WILD if surrogate.unexplained > WILD else FEWEST_FOR_EACH * size)
                explored &= bool((flat - flattened(approximate, pool.log_proposal)).max() < UNEXPLORED)
        weights, hyper = weigh_hyperparameters(
            claims, reported(posterior, thetas), pool.weights, control if few else None
        )
        gaps, parts, of_one_draw = zip(*compare_field(claims, pool, weights), hyper, strict=True)
        worth = np.sqrt(sum(own * own.sum() for own in parts) + 1e-300 * weights)
        noise = np.sqrt([own.sum() for own in parts])
        if control is not None:
            noise[-1] = np.hypot(noise[-1], ERROR_OF_LOST * control[pool.lost].sum())
        kept = np.fmax(np.fmax.reduce(of_one_draw[:-1]) / RESAMPLING_NOISE**2, FEWEST_KEPT)
        kept = int(min(kept, MOST_NUMBERS // posterior.problem.size))
        return cls(pool, thetas, weights, (flat + worth / worth.sum()) / 2, explored, np.array(gaps), noise, kept)

    def agrees(self, suspected: bool) -> bool:
        """An approximation that is `suspected` must be shown to be right. Any other need only show no clear gap."""
        bounds = np.hypot(self.gap, self.noise)
        if suspected:
            return bool(self.explored and bounds[-1] < THETA_BOUND and bounds.max() < BOUND)
        return bool(bounds[-1] < BOUND and all(self.gap[:-1] < np.clip(CLEAR_GAP * self.noise[:-1], *LEEWAY)))

    @property
    def objects(self) -> bool:
        """Whether the draws give any ground for doubt. Heavy weights make the noise large, and so count as one."""
        noticed = max(NOTICED * (FIRST_ROUND / len(self.weights)) ** 0.5, LEEWAY[0])
        clear = self.gap[:-1] > np.maximum(noticed, 2 * self.noise[:-1])
        return bool(max(self.gap[-1], self.noise[-1]) > noticed or clear.any())

    @property
    def test(self) -> ExactTest:
        errors = np.sqrt(np.maximum(self.gap**2 - self.noise**2, 0))
        effective = round(1 / (self.weights**2 @ (self.pool.within**2).sum(1)))
        return ExactTest(float(errors.max()), float(self.noise.max()), int(errors.argmax()), effective)

    def in_place_of(self, posterior: NestedPosterior) -> WeightedPosterior:
        # In this order the thetas that decide the quantiles lie together, and so get their exact share of the draws.
        order = np.argsort(self.wanted / (self.weights + 1e-300))
        picks = resampled((self.weights[:, None] * self.pool.within)[order].ravel(), self.kept)
        ranks, draws = np.divmod(picks, self.pool.within.shape[1])
        x = self.pool.draws(groups := order[ranks], draws)
        return WeightedPosterior(posterior, self.thetas, self.weights, x, groups, self.pool.log_evidence)
