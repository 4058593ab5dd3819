"""Adaptive importance sampling: each round learns its proposal, and how finely to draw the field, from those before."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Role
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.mcmc.spline import farthest_first
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.mode import whitening_axes
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.theta.second_mode import far_modes
from pyinla_lite.engine.weighted.annealing import STEPS, Annealing
from pyinla_lite.engine.weighted.basis import Basis
from pyinla_lite.engine.weighted.comparison import Claims
from pyinla_lite.engine.weighted.doubt import coefficient_skewness, nearly_gaussian
from pyinla_lite.engine.weighted.plateau import Plateau
from pyinla_lite.engine.weighted.rounds import FLATTENING, Pool, Round, draw_round, guide_from
from pyinla_lite.engine.weighted.staged import Staged, is_dense
from pyinla_lite.engine.weighted.weighing import FIRST_ROUND, Weighing

ROUNDS = (FIRST_ROUND, 384, 640, 1024, 1536, 2560, 4096, 6144, 8192, 8192)  # Early ones find where the later should go.
# For all rounds: microseconds, roughly, but counted so that results repeat; and numbers in their draws, 100 MB.
WORK, MOST_NUMBERS = 2_500_000, 12_500_000
ROUGH, PERSEVERANCE = 0.07, 3  # While the draws' error is over so many sds, they get so many times as much of both.
EFFICIENT = {Staged: 0.7, Annealing: 0.45}  # The field is drawn more finely while its weights are less even.
QUICK_ROUNDS = 3  # Most approximations are borne out by these, so they go without new anchors or a search for modes.
# `Annealing.tails` are this multiple of the coefficients' skewness, within this range. At its top, the data bound a
# coefficient on one side only, and the rest of the field does not follow it linearly. In a dense field, so many of
# those are drawn with theta; in a sparse one, annealing starts at once.
TAIL_FOR_SKEWNESS, TAILS, MOST_GIVEN = 2.0, (0.1, 0.9), 3
FIRST_ANCHORS = 24  # The approximation's points that give sites.
MODE_DRAWS, MODE_WIDTH, LEAST_MASS = 200, 1.5, 1e-4  # What each other mode with more than that mass adds to the guide.
# A log sd whose quantile at this level of the guide lies within this range below its median is neither well known nor
# near zero already. So many draws then go further down, by so much on average.
TAIL_END, SHORT_TAIL, OFF_DRAWS, OFF_REACH = 0.01, (0.6, 3.0), 60, 1.5
ON_PLATEAU = 0.3, 2.5  # In its prior's sds, how far below its mean the first round looks for a coefficient.
DEEPEST = 12  # The surrogate is not known further down, so flattening does not lift what lies below.
PRECISE, MARGIN = 0.04, 1.2  # In sds, an error that will do. The last round aims at so many times the draws for it.


def weighings(
    posterior: NestedPosterior,
    nested: NestedLaplace,
    modes: Sequence[Mode],
    rng: np.random.Generator,
    plateau: Plateau | None = None,
) -> Iterator[Weighing]:
    """Ever more exact, until the draws are precise or the work is used up. `modes` are others that are known."""
    system, claims, size = posterior.system, Claims.of(posterior), posterior.problem.parameters.size
    coordinates = nested.proposal[0] if nested.proposal else Reparameterisation(posterior.problem.parameters)
    sampler, given = _first_sampler(posterior, plateau)

    def with_given(positions: Array) -> Array:
        return np.hstack([positions, given * rng.standard_normal((len(positions), len(given)))])

    guide = with_given(np.vstack([_first_guide(nested, rng), *(_around(own, coordinates, rng) for own in modes)]))
    if plateau and len(given):
        beyond = with_given(_around(plateau.mode, coordinates, rng))
        beyond[:, size] = -plateau.reach * rng.uniform(*ON_PLATEAU, len(beyond))
        guide = np.vstack([guide, beyond])
    rounds: list[Round] = []
    work, effort, needed = 0.0, 1, ROUNDS[0]
    for number, count in enumerate(ROUNDS):
        room = effort * MOST_NUMBERS // (sampler.count * system.size) - sum(len(own.x) for own in rounds)
        if (count := min(count, int((effort * WORK - work) / sampler.work), room) if rounds else count) < ROUNDS[0]:
            return
        count = min(count, max(needed, ROUNDS[0])) if number >= QUICK_ROUNDS and rounds else count
        if size and (number >= QUICK_ROUNDS or modes):
            sampler = sampler.covering(coordinates.to_theta(guide[:, :size]))
        rounds.append(draw_round(sampler, coordinates, claims.latent, guide, count, rng))
        work += count * sampler.work
        efficient = EFFICIENT[type(sampler)]
        yield (found := Weighing.of(Pool.of(rounds), posterior, nested, claims, number < QUICK_ROUNDS, efficient))
        if number >= QUICK_ROUNDS and found.noise.max() < PRECISE:
            return
        needed = int(len(found.weights) * (MARGIN * (np.fmin(found.noise.max(), 1) / PRECISE) ** 2 - 1))
        effort = PERSEVERANCE if found.noise.max() > ROUGH else 1
        guide = guide_from(found.pool.positions, found.wanted, rng) if guide.size else guide
        if size and number + 1 == QUICK_ROUNDS and not found.explored:
            others = [own for share, own in far_modes(system, posterior.approximation) if share > LEAST_MASS]
            guide = np.vstack([guide, *(with_given(_around(own, coordinates, rng)) for own in others)])
        # A first round has too few thetas in a tail to judge it.
        uneven = found.pool.efficiency(found.wanted) < efficient or (0 < number < QUICK_ROUNDS and not found.even)
        finer = sampler.finer() if uneven else None
        if finer and effort * WORK - work > sum(ROUNDS[:2]) * finer.work:
            sampler, rounds = finer, []


def _first_guide(nested: NestedLaplace, rng: np.random.Generator) -> Array:
    if nested.proposal is None:
        return np.zeros((MODE_DRAWS, 0))
    coordinates, surrogate, sample = nested.proposal
    weights = sample.weights * np.exp((1 - FLATTENING) * np.minimum(surrogate.top - sample.log_density, DEEPEST))
    guide = guide_from(sample.thetas, weights / weights.sum(), rng)
    return np.vstack([guide, *_switched_off(guide, coordinates, rng)])


def _switched_off(guide: Array, coordinates: Reparameterisation, rng: np.random.Generator) -> Iterator[Array]:
    """Copies of some positions with one sd far smaller, for each that the guide keeps well away from zero.

    Where another term can take over, the density levels off there, after a fall that the profiles took for the tail.
    """
    parameters, thetas = coordinates.parameters, coordinates.to_theta(guide)
    for axis in np.flatnonzero(parameters.behind(Role.SD) & ~parameters.behind(Role.OTHER)):
        low, middle = np.quantile(thetas[:, axis], [TAIL_END, 0.5])
        if SHORT_TAIL[0] < middle - low < SHORT_TAIL[1]:
            copies = rng.choice(thetas, OFF_DRAWS)
            copies[:, axis] = low - OFF_REACH * rng.exponential(size=OFF_DRAWS)
            yield coordinates.to_position(copies)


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


def _first_sampler(posterior: NestedPosterior, plateau: Plateau | None) -> tuple[Annealing | Staged, Array]:
    """With a wide sd for each coefficient that is drawn with theta. That of a `plateau` comes first."""
    system, rule, problem = posterior.system, _first_sites(posterior), posterior.problem
    skewness = coefficient_skewness(posterior)
    if plateau:
        skewness[plateau.coefficient] = np.inf
    tails = (TAIL_FOR_SKEWNESS * skewness).clip(*TAILS)
    if not is_dense(system, nearly_gaussian(posterior) and not plateau):
        steps = STEPS[int(tails.max(initial=0) == TAILS[1])]
        return Annealing(system, rule, tails[: system.layout.border], steps), np.zeros(0)
    given = np.argsort(-skewness)[: min((tails == TAILS[1]).sum(), MOST_GIVEN)]
    sds = np.sqrt(posterior.most_probable.level_variance[problem.level_spans[-1]][given])
    basis = Basis.of(system, problem.latent_spans[-1].start + given)
    return Staged(basis, rule, np.delete(tails, given), bent=False), MODE_WIDTH * sds
