"""The modes of a field under a heavy-tailed likelihood: each takes other rows for the outliers.

Every engine explores around one mode, so it must start from the heaviest, and the rest must be looked for.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.block import ObservationBlock
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.laplace import laplace
from pyinla_lite.engine.latent.newton import DivergenceError, conditional_mode
from pyinla_lite.engine.latent.point import Evaluation, Point
from pyinla_lite.engine.latent.resistant import resistant_fit
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.theta.density import LogDensity, Mode
from pyinla_lite.engine.theta.latent_density import REACH, LaplaceDensity
from pyinla_lite.engine.theta.mode import NEAR_ENOUGH, find_mode, refine_mode

DISTINCT = 2.0  # In sds of some row's predictor. Nearer modes are one and the same.
# Outliers are screened until their number times that of the rows reaches the first, and the likeliest followed up.
SCREENED, FOLLOWED = 2_000_000, 5
HOPELESS = 30  # A log density that falls by more on the way to an outlier does not come back.


@dataclass(frozen=True)
class Rival:
    """Another mode: the live rows' predictors there, and its share of the mass that it and the first hold."""

    eta: Array
    share: float


def from_heaviest_mode(problem: Problem) -> Problem:
    """With its start moved there, if the usual one leads to a lighter mode."""
    if (start := _resistant_start(problem)) is None:
        return problem
    system = System(problem)
    usual, other = _climb(system, problem.parameters.start, problem.start), _climb(system, *start)
    if other is None:
        return problem
    if usual and (usual.log_mass > other.log_mass or not _distinct(system, usual.point, other.point.centre)):
        return problem
    blocks = []
    for block, span in zip(problem.blocks, problem.family_spans, strict=True):
        parameters = replace(block.likelihood.parameters, start=other.point.theta[span])
        blocks.append(replace(block, likelihood=replace(block.likelihood, parameters=parameters)))
    return replace(problem, blocks=tuple(blocks), start=other.point.centre)


def rivals(system: System, theta: Array, x: Array) -> Iterator[Rival]:
    """Of the mode that lies near theta and x."""
    with suppress(DivergenceError, np.linalg.LinAlgError):
        here = laplace(system, theta, x)
        yield from _of_single_rows(system, here)
        yield from _of_coefficients(system, here.point)


def _resistant_start(problem: Problem) -> tuple[Array, Array] | None:
    """Theta and x, if some heavy-tailed block has a resistant fit that differs from the plain one."""
    theta, x, coefficients = problem.parameters.start.copy(), problem.start.copy(), problem.latent_spans[-1]
    for block, span in zip(problem.blocks, problem.family_spans, strict=True):
        if block.likelihood.heavy_tailed and (found := resistant_fit(block, coefficients)) is not None:
            x[coefficients] = np.where(found != 0, found, x[coefficients])
            theta[span] = _suiting(block, x)
    return None if np.array_equal(x, problem.start) else (theta, x)


def _suiting(block: ObservationBlock, x: Array) -> Array:
    """The family's most probable theta, given x. Under tails that are too light, outliers would drag x away again."""
    from scipy.optimize import minimize

    live = np.flatnonzero(block.weights)
    likelihood, eta = block.likelihood.take(live), (block.designs[0] @ x + block.offsets[0])[None, live]
    if not len(start := likelihood.parameters.start):
        return start

    def fall(theta: Array) -> float:
        return -float(likelihood.log_density(eta, theta) @ block.weights[live] + likelihood.parameters.log_prior(theta))

    return minimize(fall, start, method="L-BFGS-B", bounds=[(own - REACH, own + REACH) for own in start]).x


def _climb(system: System, theta: Array, x: Array) -> Mode[Point] | None:
    density = LogDensity(LaplaceDensity(system))
    with suppress(DivergenceError, np.linalg.LinAlgError):
        return refine_mode(density, find_mode(density, [laplace(system, theta, x).point], None, NEAR_ENOUGH))
    return None


def _distinct(system: System, point: Point, x: Array) -> bool:
    return bool((system.spread(x - point.centre)[0] ** 2 > DISTINCT**2 * point.row_variance[0, 0, system.live]).any())


def _of_coefficients(system: System, point: Point) -> Iterator[Rival]:
    """Each with its own theta, since a fit that heeds the outliers needs a larger scale."""
    problem = system.problem
    if (start := _resistant_start(problem)) is None or (here := _climb(system, point.theta, point.centre)) is None:
        return
    for other in (_climb(system, *start), _climb(system, problem.parameters.start, problem.start)):
        if other is not None and _distinct(system, here.point, other.point.centre):
            yield Rival(system.predictor(other.point.centre)[0], float(special.expit(other.log_mass - here.log_mass)))


def _of_single_rows(system: System, here: Evaluation) -> Iterator[Rival]:
    """The field is moved, along its regression on an outlier's predictor, until it fits that row."""
    point, problem = here.point, system.problem
    precision, eta = system.prior.at(point.theta), system.predictor(point.centre)
    rows = np.flatnonzero(problem.rows.weights)
    residual, variance = system.likelihood.columns["y"] - eta[0], point.row_variance[0, 0, system.live]
    unit = system.likelihood.unit(point.theta[system.family])
    discounted = np.flatnonzero(system.heavy_rows & (here.sites.curvature[0, 0] < 0) & (variance > 1e-12 * unit**2))
    promise = (variance / unit**2 * np.log1p(np.square(residual / unit)))[discounted]
    chosen = discounted[np.argsort(-promise)[: max(SCREENED // max(len(rows), system.size), FOLLOWED)]]
    if not len(chosen):
        return
    moves = here.factor.solve(problem.rows.designs[0][rows[chosen]].T.toarray()) * (residual / variance)[chosen]
    starts = point.centre[:, None] + np.column_stack([np.zeros(system.size), moves])
    etas = system.spread(starts).transpose(0, 2, 1) + system.offsets[:, None]
    heights = system.likelihood.log_density(etas, point.theta[system.family]) @ system.weights
    heights -= 0.5 * (starts * (precision.matrix @ starts)).sum(0)
    # A long move that loses little ends in another mode; a short one only slides back.
    falls, lengths = heights[0] - heights[1:], np.abs(residual / np.sqrt(variance))[chosen]
    for j in np.argsort(falls / lengths**2)[:FOLLOWED]:
        if falls[j] < HOPELESS:
            with suppress(DivergenceError):
                other = conditional_mode(system, precision, starts[:, j + 1], None, 1.0)
                if _distinct(system, point, other.at.x):
                    gain = other.at.value - heights[0] - 0.5 * (other.factor.log_det - here.factor.log_det)
                    yield Rival(other.at.eta[0], float(special.expit(gain)))
