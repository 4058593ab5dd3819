"""The latent quantities by which the weights of the points are judged."""

from collections.abc import Callable, Sequence

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.point import Point

LEVELS_SEARCHED, LEVELS_PROBED = 200, 4  # Of each effect. Its levels move alike with theta, so a few stand for all.
NOTICEABLY, CLOSELY = 0.02, 1.0  # With less `dependence` on theta, any weights would serve a level; and a row.

Moments = tuple[Array, Array]  # Means and variances, each as (points, quantities).
Probes = Callable[[Sequence, Array], tuple[list[Moments], list[Moments]]]


def latent_probes(problem: Problem, points: Sequence[Point], shares: Array) -> tuple[list[Moments], list[Moments]]:
    """The few quantities that depend most on theta; and an even spread of each effect's levels, to guard the rest."""
    spans = [span for span in problem.level_spans if span.stop > span.start]
    spreads = [np.arange(s.start, s.stop, -(-(s.stop - s.start) // LEVELS_SEARCHED)) for s in spans]
    levels, cuts = np.concatenate(spreads), np.cumsum([len(spread) for spread in spreads[:-1]], dtype=int)
    readout = problem.readout[levels]
    mean = np.array([readout @ point.mean for point in points])
    variance = np.array([point.level_variance[levels] for point in points], dtype=float) + 1e-100
    tables = list(zip(np.hsplit(mean, cuts), np.hsplit(variance, cuts), strict=True))
    return [*(_sensitive_levels(*own, shares) for own in tables), _sensitive_rows(problem, points, shares)], tables


def _sensitive_levels(mean: Array, variance: Array, shares: Array) -> Moments:
    """From the typical to the one that depends most on theta."""
    order = np.argsort(change := dependence(mean, variance, shares), kind="stable")
    chosen = np.unique(order[np.linspace(len(order) // 3, len(order) - 1, LEVELS_PROBED).astype(int)])
    chosen = chosen[change[chosen] > NOTICEABLY]
    return mean[:, chosen], variance[:, chosen]


def _sensitive_rows(problem: Problem, points: Sequence[Point], shares: Array) -> Moments:
    """The lowest and the highest row, if they follow theta closely, as on a survival model's ridge.

    The intercept does so too, but only while the covariates' origins lie near the data.
    """
    eta, live = problem.rows.designs[0] @ points[int(shares.argmax())].mean, np.flatnonzero(problem.rows.weights)
    design = problem.rows.designs[0][rows := live[[eta[live].argmin(), eta[live].argmax()]]]
    mean = np.array([design @ point.mean for point in points])
    variance = np.array([point.row_variance[0, 0, rows] for point in points], dtype=float) + 1e-100
    chosen = dependence(mean, variance, shares) > CLOSELY
    return mean[:, chosen], variance[:, chosen]


def dependence(mean: Array, variance: Array, shares: Array) -> Array:
    """How far each quantity's quantiles, at two sds, vary with theta: as a variance in units of that at one theta."""
    logs = np.log(variance)
    change = shares @ ((mean - shares @ mean) ** 2 / (shares @ variance) + (logs - shares @ logs) ** 2)
    # The variance of a level that a constraint fixes is zero at some points, and rounding error at others.
    return np.where(variance.min(0) < 1e-24, 0, change)
