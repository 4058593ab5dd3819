"""Testing the nested approximation against weighted draws, in rounds, until it is borne out or they can replace it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.mcmc.spline import farthest_first
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.mode import whitening_axes
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.theta.second_mode import far_modes
from pyinla_lite.engine.weighted.annealing import Annealing
from pyinla_lite.engine.weighted.comparison import Claims, compare, raked, reported
from pyinla_lite.engine.weighted.doubt import coefficient_skewness
from pyinla_lite.engine.weighted.rounds import FLATTENING, Pool, Round, draw_round, flattened, guide_from, resampled
from pyinla_lite.engine.weighted.weighted import WeightedPosterior

ROUNDS = (256, 384, 640, 1024, 1536, 2048)  # The thetas of each. The early ones also find where the later should go.
DRAWS_AT_EACH, FEW_NODES = (32, 16), 120  # In a field of up to so many nodes, and beyond. They share one factorisation.
STEPS, EFFICIENT = (0, 3, 8, 20), 0.45  # Annealing takes the next number of steps while its weights are less even.
# In microseconds, roughly, but counted so that results repeat: the most for all rounds; that of a theta; and of one
# step, at least and for each draw's rows and nodes.
WORK, THETA_WORK, STEP_WORK, ROW_WORK = 6_000_000, 400, 200, 0.05
# In sds: gaps that bear out the tables of the field, and the hyperparameters; and an error at which the draws will do.
AGREED, AGREED_THETA, PRECISE = 0.08, 0.07, 0.035
FEWEST_FOR_EACH = 64  # Thetas for each hyperparameter. Fewer can miss a region that holds the end of an interval.
WILD, FEWEST_IF_WILD = 3.3, 1000  # A surrogate that leaves such a slope unexplained often hides a thin ridge.
NOTICED, TOO_NOISY = 0.15, 0.2  # In sds: a first round's gap that raises doubt; an error that voids agreement.
CLEAR_GAP = 1.5  # In standard errors of the draws.
QUICK_ROUNDS = 2  # Most approximations are borne out by these, so they go without new anchors or a search for modes.
UNEXPLORED = 0.03  # One theta that holds this much more of the flattened density than expected marks a new region.
# `Annealing.tails` are this multiple of the coefficients' skewness, within this range. At its top, the data bound a
# coefficient on one side only, and the rest of the field does not follow it linearly, so annealing starts at once.
TAIL_FOR_SKEWNESS, TAILS = 2.0, (0.1, 1.1)
FIRST_ANCHORS, MORE_ANCHORS = 24, 5  # The approximation's points that give sites; and new ones, for each dimension.
MODE_DRAWS, MODE_WIDTH, LEAST_MASS = 150, 1.5, 1e-4  # What each other mode with more than that mass adds to the guide.
DEEPEST = 12  # The surrogate is not known further down, so flattening does not lift what lies below.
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
        noticed = max(NOTICED * (ROUNDS[0] / len(self.weights)) ** 0.5, AGREED_THETA)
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


def weighings(
    posterior: NestedPosterior, nested: NestedLaplace, modes: Sequence[Mode], rng: np.random.Generator
) -> Iterator[Weighing]:
    """Ever more exact, until the draws are precise or the work is used up. `modes` are others that are known."""
    system, claims, size = posterior.system, Claims.of(posterior), posterior.problem.parameters.size
    coordinates = nested.proposal[0] if nested.proposal else Reparameterisation(posterior.problem.parameters)
    guide = np.vstack([_first_guide(nested, rng), *(_around(own, coordinates, rng) for own in modes)])
    rule, annealing, work = _first_sites(posterior), _first_annealing(posterior), 0.0
    rounds: list[Round] = []
    for number, count in enumerate(ROUNDS):
        count = min(count, int((WORK - work) / _work(annealing))) if number else count
        if count < ROUNDS[0]:
            return
        if size and (number >= QUICK_ROUNDS or modes):
            rule = rule.covering(system, coordinates.to_theta(guide), MORE_ANCHORS * size)
        rounds.append(draw_round(annealing, rule, coordinates, guide, count, rng))
        work += count * _work(annealing)
        yield (found := Weighing.of(Pool.of(rounds), posterior, nested, claims))
        if number >= QUICK_ROUNDS and found.noise.max() < PRECISE:
            return
        guide = guide_from(found.pool.positions, found.flat, rng) if size else guide
        if size and number + 1 == QUICK_ROUNDS:
            others = [own for share, own in far_modes(system, posterior.approximation) if share > LEAST_MASS]
            guide = np.vstack([guide, *(_around(own, coordinates, rng) for own in others)])
        longer = replace(annealing, steps=STEPS[min(STEPS.index(annealing.steps) + 1, len(STEPS) - 1)])
        if (
            found.pool.efficiency < EFFICIENT
            and longer.steps > annealing.steps
            and WORK - work > ROUNDS[1] * _work(longer)
        ):
            annealing, rounds = longer, []


def _first_guide(nested: NestedLaplace, rng: np.random.Generator) -> Array:
    if nested.proposal is None:
        return np.zeros((1, 0))
    _, surrogate, sample = nested.proposal
    weights = sample.weights * np.exp((1 - FLATTENING) * np.minimum(surrogate.top - sample.log_density, DEEPEST))
    return guide_from(sample.thetas, weights / weights.sum(), rng)


def _around(mode: Mode, coordinates: Reparameterisation, rng: np.random.Generator) -> Array:
    normals = MODE_WIDTH * rng.standard_normal((MODE_DRAWS, len(mode.hessian)))
    return coordinates.to_position(mode.point.theta + normals @ whitening_axes(mode.hessian).T)


def _first_sites(posterior: NestedPosterior) -> SiteRule:
    system, thetas = posterior.system, posterior.anchors.T
    rule = SiteRule.at(system, posterior.most_probable)
    if len(thetas) == 1 or system.likelihood.quadratic:
        return rule
    picks = farthest_first(thetas / (scale := thetas.std(0)), rule.thetas / scale, FIRST_ANCHORS)
    return rule.through(system, [posterior.points[k] for k in picks], scale)


def _first_annealing(posterior: NestedPosterior) -> Annealing:
    tails = (TAIL_FOR_SKEWNESS * coefficient_skewness(posterior)).clip(*TAILS)[: posterior.system.layout.border]
    steps = STEPS[: 1 + (tails.max(initial=0) == TAILS[1])][-1]
    return Annealing(posterior.system, DRAWS_AT_EACH[posterior.problem.size > FEW_NODES], steps, tails)


def _work(annealing: Annealing) -> float:
    """Of the draws at one theta."""
    system = annealing.system
    step = STEP_WORK + ROW_WORK * annealing.count * (len(system.weights) * system.predictors + system.size)
    return THETA_WORK + (annealing.steps + 1) * step
