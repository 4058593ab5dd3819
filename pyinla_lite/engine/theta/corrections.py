"""Deciding, at the mode of theta, whether Laplace's method is good enough."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.propagation import refine
from pyinla_lite.engine.latent.skewness import Skewness
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import find_clusters
from pyinla_lite.engine.latent.tilted_rows import nodes_for_each_row
from pyinla_lite.engine.theta.evaluator import Evaluator
from pyinla_lite.engine.theta.search import Summit

# Expectation propagation is used at every theta if, at the mode, it moves quantiles by this many sds.
WORTH_CORRECTING = 0.04
# Below this first-order shift, a trial of more than so many likelihood evaluations is not worth its time.
SMALL_SHIFT, COSTLY_TRIAL = 0.3, 5_000_000
MANY_ROWS = 50_000
# A variance below this share of the largest in its table is that of a quantity which a constraint fixes.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Correction:
    """What the trial at the mode found; sizes are in posterior sds.

    applied: "exact" (Gaussian likelihood), "none", "first-order", "propagation" or "clusters".
    first_order: how far the mean lies from the mode.
    second_order: how far expectation propagation moves the quantiles after that; NaN if it failed.
    """

    applied: str
    first_order: float = 0.0
    second_order: float = 0.0


def _size(gaps: list[Array]) -> float:
    """The worst table's root mean square, or a fifth of the worst single gap if that is more."""
    return max(float(max(np.sqrt(np.mean(gap * gap)), np.abs(gap).max() / 5)) for gap in gaps if gap.size)


def _gaps(system: System, move: Array, before: Point, after: Point) -> list[Array]:
    """How far the quantiles of each effect, and of each predictor, are moved by `move` and the change of variance."""
    levels = system.problem.readout @ move, before.level_variance, after.level_variance
    rows = system.spread(move), *(np.einsum("aan->an", p.row_variance[..., system.live]) for p in (before, after))
    *effects, coefficients = ([part[block] for part in levels] for block in system.problem.level_spans)

    def gap(table: Sequence[Array], rounding: float) -> Array:
        shift, old, new = table
        floor = rounding * float(new.max(initial=0)) + 1e-30
        return np.hypot(shift / np.sqrt(new + floor), 1.6 * (np.sqrt((old + floor) / (new + floor)) - 1))

    # Coefficients have units of their own, so one's variance says nothing of another's.
    return [gap(table, ROUNDING) for table in (*effects, *zip(*rows, strict=True))] + [gap(coefficients, 0.0)]


def choose_correction(evaluator: Evaluator, summit: Summit[Point], wish: str) -> tuple[Correction, Point]:
    """Set the evaluator up for the rest of the fit, and return the mode's point under that choice.

    `wish` is "auto", "full" or "none".
    """
    system = evaluator.system
    if system.likelihood.quadratic:
        return Correction("exact"), summit.point
    plain, evaluator.latest = evaluator.latest, None
    if plain is None or plain.point is not summit.point:
        plain = evaluator.evaluate(summit.point.theta)
    point = plain.point
    first = _size(_gaps(system, point.mean - point.centre, point, point))
    cost = len(system.weights) * nodes_for_each_row(system.predictors)[0] ** system.predictors
    refined, second = None, 0.0
    if wish == "full" or first > SMALL_SHIFT or cost < COSTLY_TRIAL:
        clusters = find_clusters(system, plain)
        for evaluator.clusters in [clusters, None] if clusters else [None]:
            try:
                refined = refine(system, plain, evaluator.clusters, 0.5)
                break
            except DivergenceError:
                second = np.nan
    if refined is not None:
        pull = refined.point.gradient - point.gradient
        second = _size(_gaps(system, refined.point.mean - point.mean, point, refined.point))
        second = max(second, float(np.sqrt(abs(pull @ np.linalg.solve(summit.hessian, pull)))))
    if wish == "none":
        return Correction("none", first, second), point
    if refined is None or (wish == "auto" and second < WORTH_CORRECTING):
        return Correction("first-order", first, second), Skewness(system, keep=False).add_to(plain)
    skewness = Skewness(system, keep=len(system.weights) < MANY_ROWS)
    evaluator.points, evaluator.propagating = [skewness.add_to(refined)], True
    evaluator.skewness = skewness if skewness.kept is not None else None
    return Correction("clusters" if evaluator.clusters else "propagation", first, second), evaluator.points[0]
