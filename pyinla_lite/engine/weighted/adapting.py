"""Adaptive importance sampling: each round learns its proposal, its sites and its annealing from those before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.mcmc.spline import farthest_first
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.mode import whitening_axes
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.theta.second_mode import far_modes
from pyinla_lite.engine.weighted.annealing import Annealing
from pyinla_lite.engine.weighted.comparison import Claims
from pyinla_lite.engine.weighted.doubt import coefficient_skewness
from pyinla_lite.engine.weighted.rounds import FLATTENING, Pool, Round, draw_round, guide_from
from pyinla_lite.engine.weighted.weighing import FIRST_ROUND, Weighing

ROUNDS = (FIRST_ROUND, 384, 640, 1024, 1536, 2048)  # Their thetas. The early ones also find where the later should go.
DRAWS_AT_EACH, FEW_NODES = (32, 16), 120  # In a field of up to so many nodes, and beyond. They share one factorisation.
STEPS, EFFICIENT = (0, 3, 8, 20), 0.45  # Annealing takes the next number of steps while its weights are less even.
# In microseconds, roughly, but counted so that results repeat: the most for all rounds; that of a theta; and of one
# step, at least and for each draw's rows and nodes.
WORK, THETA_WORK, STEP_WORK, ROW_WORK = 6_000_000, 400, 200, 0.05
QUICK_ROUNDS = 2  # Most approximations are borne out by these, so they go without new anchors or a search for modes.
# `Annealing.tails` are this multiple of the coefficients' skewness, within this range. At its top, the data bound a
# coefficient on one side only, and the rest of the field does not follow it linearly, so annealing starts at once.
TAIL_FOR_SKEWNESS, TAILS = 2.0, (0.1, 1.1)
FIRST_ANCHORS, MORE_ANCHORS = 24, 5  # The approximation's points that give sites; and new ones, for each dimension.
MODE_DRAWS, MODE_WIDTH, LEAST_MASS = 150, 1.5, 1e-4  # What each other mode with more than that mass adds to the guide.
DEEPEST = 12  # The surrogate is not known further down, so flattening does not lift what lies below.
PRECISE = 0.035  # In sds. Draws with a smaller error will do.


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
