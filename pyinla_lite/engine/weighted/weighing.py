"""What a pool of weighted draws says of the nested approximation, and the posterior that it gives instead."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import INTERVAL, LEVELS, Sample
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.comparison import (
    Claims,
    Margins,
    compare_field,
    gap_between,
    reported,
    weigh_hyperparameters,
)
from pyinla_lite.engine.weighted.raking import mended
from pyinla_lite.engine.weighted.rounds import Pool, flattened, resampled
from pyinla_lite.engine.weighted.weighted import WeightedPosterior

FIRST_ROUND = 256  # So many thetas take about as long as the fit itself.
# In sds, what a table's gap and noise may come to together. That of the hyperparameters has fewer rows to average over.
BOUND, THETA_BOUND = 0.125, 0.07
UNSUSPECTED_BOUND = 0.1  # For the hyperparameters, where there is no sign of trouble.
WORTH_MENDING, MOST_MENDING_NOISE = 0.04, 0.06  # In sds: a gap in theta's margins, and the noise that it may leave.
LEEWAY = 0.08, 0.14  # In sds: a gap that never counts, and the largest that may be put down to noise.
FEWEST_FOR_EACH = 64  # Thetas for each hyperparameter. Fewer can miss a region that holds the end of an interval.
WILD, FEWEST_IF_WILD = 3.3, 600  # A surrogate that leaves such a slope unexplained often hides a thin ridge.
NOTICED = 0.15  # In sds, a first round's gap that raises doubt.
CLEAR_GAP = 1.7  # In standard errors of the draws.
UNEXPLORED = 0.03  # One theta that holds this much more of the flattened density than expected marks a new region.
EDGES, BEYOND_EDGE = (0.0005, 0.9995), 0.005  # So does this much mass beyond one of these quantiles of the surrogate.
IN_A_TAIL = 0.85  # The share of the efficiency that is asked of all the draws which those in each tail must reach.
ERROR_OF_LOST = 10  # In sds, what leaving out a tail does to the three quantiles, for each unit of its mass.
# So many draws are kept that resampling adds this noise, in sds; at least the second number, and at most 64 MB.
RESAMPLING_NOISE, FEWEST_KEPT, MOST_NUMBERS = 0.025, 16_000, 8_000_000


@dataclass(frozen=True)
class Weighing:
    """A pool, with the `weights` of its `thetas`; and for each table, in sds, its `gap` and the draws' `noise`.

    wanted: weights that say where more draws should go. Half are for the flattened density, and half by the part that
        each theta has in the noise.
    explored: whether enough thetas show no region that the surrogate lacks.
    even: whether the field's draws are efficient in every tail of theta. Uneven ones hide mass in rare heavy weights,
        which the noise does not show until one turns up.
    kept: how many equally weighted draws can stand for the pool. Long tails take more.
    """

    pool: Pool
    thetas: Array
    claims: Claims
    margins: Margins
    wanted: Array
    explored: bool
    even: bool
    gap: Array
    noise: Array
    kept: int

    @classmethod
    def of(
        cls, pool: Pool, posterior: NestedPosterior, nested: NestedLaplace, claims: Claims, few: bool, efficient: float
    ) -> "Weighing":
        """While draws are `few` they are raked. That passes on the error of the surrogate's own sample, unmeasured.

        efficient: the efficiency that is asked of the draws at one theta.
        """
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
        hyper = reported(posterior, thetas)
        margins = weigh_hyperparameters(claims.hyper, hyper, pool.weights, control if few else None)
        low, high = claims.hyper.quantiles(EDGES)
        explored &= bool((margins.weights @ np.hstack([hyper < low, hyper > high]) < BEYOND_EDGE).all())
        gaps, parts, of_one_draw = zip(*compare_field(claims, pool, margins), margins.table, strict=True)
        worth = np.sqrt(sum(own * own.sum() for own in parts) + 1e-300 * margins.weights)
        noise = np.sqrt([own.sum() for own in parts])
        if control is not None:
            noise[-1] = np.hypot(noise[-1], ERROR_OF_LOST * control[pool.lost].sum())
        kept = np.fmax(np.fmax.reduce(of_one_draw[:-1]) / RESAMPLING_NOISE**2, FEWEST_KEPT)
        kept = int(min(kept, MOST_NUMBERS // posterior.problem.size))
        wanted = (flat + worth / worth.sum()) / 2
        low, high = claims.hyper.quantiles(INTERVAL)
        tails = margins.weights * np.hstack([margins.values < low, margins.values > high]).T
        even = all(pool.efficiency(own / own.sum()) > IN_A_TAIL * efficient for own in tails if own.any())
        return cls(pool, thetas, claims, margins, wanted, explored, even, np.array(gaps), noise, kept)

    @property
    def weights(self) -> Array:
        return self.margins.weights

    def mending(self) -> "tuple[Array, Weighing] | None":
        """New weights for the approximation's own thetas, with what this then says of it; if they would help.

        The draws measure how the margins differ from the surrogate's far better than they measure the margins.
        """
        known_well = self.margins.removed is not None and self.explored and self.noise[-1] < MOST_MENDING_NOISE
        if not known_well or self.gap[-1] < max(WORTH_MENDING, self.noise[-1]):
            return None
        known, drawn = self.claims.hyper, Sample(self.margins.values, self.weights)
        weights = mended(known, drawn.values, self.weights)
        gap, _ = gap_between(drawn.quantiles(LEVELS), Sample(known.values, weights).quantiles(LEVELS))
        return weights, replace(self, gap=np.append(self.gap[:-1], gap))

    def agrees(self, suspected: bool) -> bool:
        """An approximation that is `suspected` must be shown to be right. Any other need only show no clear gap."""
        bounds = np.hypot(self.gap, self.noise)
        if suspected:
            within = bounds[-1] < THETA_BOUND and bounds.max() < BOUND and self.test.error < LEEWAY[0]
            return bool(self.explored and self.even and within)
        unclear = self.gap[:-1] < np.clip(CLEAR_GAP * self.noise[:-1], *LEEWAY)
        return bool(bounds[-1] < UNSUSPECTED_BOUND and unclear.all())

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
