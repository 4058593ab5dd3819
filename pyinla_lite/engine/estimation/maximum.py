"""The maximum of the likelihood or the restricted likelihood, which may lie on the edge of theta's range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.estimation.profiled import LikelihoodPoint, profiled, restricted
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.point import DensityPoint
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.theta.latent_density import REACH, START_SHIFTS
from pyinla_lite.engine.theta.mode import bfgs
from pyinla_lite.errors import FitError

NUDGE = 1e-3  # The step over which gradients are differenced; a Newton step this short ends the search.
WEAK, STRIDE = 0.2, 3.0  # Along a hyperparameter with less curvature than this, look a stride away for a plateau.
LEVEL, FLAT = 1e-3, 1e-2  # A change in the log likelihood too small to pursue, and a curvature that may be rounding.
WITHIN, CONVERGED = 0.003, 0.05  # In standard errors: where Newton takes over from BFGS, and where it must end.
MOST_ROUNDS, MOST_NEWTON_STEPS = 10, 8  # A search that takes more has found a ridge, and says so.
FALL = 1.920729  # Half the 95% point of chi-squared with one degree of freedom.
FARTHEST, BISECTIONS = 24, 10  # A bound is sought almost to the `REACH` of theta, and placed to 0.002.
# On a plateau the slope is so many times less than a stride back, and at least this share of that was gained.
DIED_AWAY, LEAST_RISE = 10, 0.25

LogLikelihood = Callable[[Array], LikelihoodPoint | None]


@dataclass(frozen=True)
class Maximum:
    """The estimates, and what their standard errors are made of.

    axes: (theta, free); their outer product is the inverse of the observed information.
    moves: (latent, free), how the latent estimates follow each axis.
    held: hyperparameters left out of `axes`, since the likelihood is flat or highest at an end of their range.
    limits: for one held at its lower end, the theta at which the log likelihood has fallen by 1.92; otherwise NaN.
    log_likelihood: the full one at the estimates, under REML too.
    converged: false if the search ended on a ridge or short of the top.
    """

    theta: Array
    centre: Array
    axes: Array
    moves: Array
    held: Array
    limits: Array
    log_likelihood: float
    restricted: bool
    converged: bool


def _log_likelihood(system: System, reml: bool, tick: Callable[[], None], reasons: list[str]) -> LogLikelihood:
    """The likelihood, each time started from the last. Where it fails it gives None, and adds to `reasons`."""
    origin, starts = system.problem.parameters.start, [(system.problem.start, system.problem.parameters.start)]

    def likelihood(theta: Array) -> LikelihoodPoint | None:
        tick()
        for start, source in starts[::-1] if np.abs(theta - origin).max(initial=0) < REACH else []:
            try:
                point = (restricted if reml else profiled)(system, theta, system.problem.carried(start, source, theta))
            except (DivergenceError, np.linalg.LinAlgError) as error:
                reasons.append(str(error))
                continue
            starts[1:] = [(point.centre, theta.copy())]
            return point
        return None

    return likelihood


def maximise(system: System, reml: bool, tick: Callable[[], None] = lambda: None) -> Maximum:
    """`system` must have flat priors on the coefficients and on theta."""
    reasons: list[str] = []
    origin, likelihood = system.problem.parameters.start, _log_likelihood(system, reml, tick, reasons)
    top = next(filter(None, (likelihood(origin + shift) for shift in START_SHIFTS)), None)
    if top is None:
        raise FitError(
            f"The likelihood seems to have no maximum: {reasons[0]}. Look for a covariate that separates the outcomes, "
            'or a part of the model that the data do not need. The priors of method="auto" keep such a fit finite.'
        )
    top, held = _maximise_to_edges(likelihood, top)
    free = np.flatnonzero(~held)
    for _ in range(MOST_NEWTON_STEPS):
        hessian, slopes = _curvature(likelihood, top, free)
        values, vectors = np.linalg.eigh(hessian)
        roots = vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))
        axes, score = np.eye(len(origin))[:, free] @ roots, roots.T @ top.gradient[free]
        better = likelihood(top.theta + axes @ score) if np.linalg.norm(score) > 1e-6 else None
        if better is None or better.log_density < top.log_density - 1e-7:
            break
        top = better
        if np.abs(axes @ score).max() < NUDGE:
            break
    limits = np.array([_limit(likelihood, top, j) if held[j] else np.nan for j in range(len(origin))])
    full = profiled(system, top.theta, top.centre, move=False) if reml else top
    converged = bool(np.linalg.norm(score) < CONVERGED and (values > LEVEL).all())
    return Maximum(top.theta, top.centre, axes, slopes @ roots, held, limits, full.log_density, reml, converged)


def _maximise_over(likelihood: LogLikelihood, top: LikelihoodPoint, free: Array) -> LikelihoodPoint:
    """Over the free hyperparameters only."""
    seen = {top.theta[free].tobytes(): top}

    def evaluate(own: Array) -> DensityPoint | None:
        theta = top.theta.copy()
        theta[free] = own
        if (point := likelihood(theta)) is None:
            return None
        seen[own.tobytes()] = point
        return DensityPoint(own, point.log_density, point.gradient[free])

    start = DensityPoint(top.theta[free], top.log_density, top.gradient[free])
    return seen[bfgs(evaluate, start, None, WITHIN).point.theta.tobytes()] if len(free) else top


def _maximise_to_edges(likelihood: LogLikelihood, top: LikelihoodPoint) -> tuple[LikelihoodPoint, Array]:
    """Maximise, and hold each hyperparameter that runs on to a plateau, as a log sd does when the variance is zero."""
    held, steps = np.zeros(len(top.theta), dtype=bool), STRIDE * np.eye(len(top.theta))
    for _ in range(MOST_ROUNDS + len(held)):
        free = np.flatnonzero(~held)
        top = start = _maximise_over(likelihood, top, free)
        bends = _curvature(likelihood, top, free)[0].diagonal()
        for j, bend in zip(free[bends < WEAK], bends[bends < WEAK], strict=True):
            sides = [likelihood(top.theta + sign * steps[j]) for sign in (-1, 1)]
            best = max(filter(None, sides), key=lambda side: side.log_density, default=top)
            gain = best.log_density - top.log_density
            # The slope steepens on the way off a plateau, and dies away on the way on to one.
            held[j] = -1e-7 < gain < LEVEL and abs(best.gradient[j]) <= abs(top.gradient[j]) + 1e-7
            level = -LEVEL < gain <= -1e-7 or any(_has_arrived(top, side, j) for side in sides)
            if not held[j] and bend < FLAT and level:
                held[j] = True
            elif gain > -1e-7:
                top = best
        if top is start:
            break
    return top, held


def _has_arrived(top: LikelihoodPoint, behind: LikelihoodPoint | None, j: int) -> bool:
    """Whether the slope has died away already. Further on, a walk's huge precision leaves only rounding errors."""
    if behind is None or not DIED_AWAY * abs(top.gradient[j]) < min(LEVEL, abs(behind.gradient[j])):
        return False
    # On the way to a plateau the gain is about half the slope, which rounding errors would not imitate.
    rise, slope = top.log_density - behind.log_density, behind.gradient[j] * np.sign(top.theta[j] - behind.theta[j])
    return bool(0 < LEAST_RISE * slope < rise < STRIDE * slope)


def _curvature(likelihood: LogLikelihood, top: LikelihoodPoint, free: Array) -> tuple[Array, Array]:
    """The observed information, and the derivative of the latent estimates, from central differences."""
    hessian, slopes = np.zeros((len(free), len(free))), np.zeros((len(top.centre), len(free)))
    for k, step in enumerate(NUDGE * np.eye(len(top.theta))[free]):
        up, down = likelihood(top.theta + step) or top, likelihood(top.theta - step) or top
        width = (up.theta - down.theta).sum() or 1.0
        hessian[k], slopes[:, k] = (down.gradient - up.gradient)[free] / width, (up.centre - down.centre) / width
    return (hessian + hessian.T) / 2, slopes


def extremes(system: System, maximum: Maximum) -> Array:
    """Thetas, one to a column, as far from the estimate along each held hyperparameter as the data allow."""
    likelihood = _log_likelihood(system, maximum.restricted, lambda: None, [])
    found, steps = [maximum.theta], np.eye(len(maximum.theta))[maximum.held]
    if (top := likelihood(maximum.theta)) is not None:
        found += [maximum.theta + step * _reach(likelihood, top, step)[0] for step in (*steps, *-steps)]
    return np.column_stack(found)


def _limit(likelihood: LogLikelihood, top: LikelihoodPoint, j: int) -> float:
    """How far a held hyperparameter can rise, with the others fixed, before the data object; NaN if they never do."""
    distance, bounded = _reach(likelihood, top, np.eye(len(top.theta))[j])
    return float(top.theta[j] + distance) if bounded else np.nan


def _reach(likelihood: LogLikelihood, top: LikelihoodPoint, step: Array) -> tuple[float, bool]:
    """How many steps stay within the likelihood-ratio bound, and whether it is the data that end them."""

    def inside(distance: float) -> bool:
        point = likelihood(top.theta + distance * step)
        return point is not None and point.log_density > top.log_density - FALL

    low = next((far - 2.0 for far in range(2, FARTHEST + 2, 2) if not inside(far)), FARTHEST)
    if low == FARTHEST or likelihood(top.theta + (low + 2) * step) is None:
        return low, False
    for width in 0.5 ** np.arange(BISECTIONS):
        low += width * inside(low + width)
    return low, True
