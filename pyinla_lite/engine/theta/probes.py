"""The latent quantities by which the weights of the points are judged. Each comes as (points, quantities)."""

from collections.abc import Sequence

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.point import Point

LEVELS_SEARCHED, LEVELS_PROBED = 200, 4
# The least `dependence` on theta at which a level is probed, and a row.
NOTICEABLY, CLOSELY = 0.02, 1.0


def searched_levels(problem: Problem, points: Sequence[Point]) -> list[tuple[Array, Array]]:
    """For each block, the means and variances of an even spread of its levels."""
    spreads = [
        np.arange(b.start, b.stop, -(-(b.stop - b.start) // LEVELS_SEARCHED))
        for b in problem.level_spans
        if b.stop > b.start
    ]
    levels, cuts = np.concatenate(spreads), np.cumsum([len(spread) for spread in spreads[:-1]], dtype=int)
    readout = problem.readout[levels]
    mean = np.array([readout @ point.mean for point in points])
    variance = np.array([point.level_variance[levels] for point in points], dtype=float) + 1e-100
    return list(zip(np.hsplit(mean, cuts), np.hsplit(variance, cuts), strict=True))


def sensitive_levels(mean: Array, variance: Array, shares: Array) -> tuple[Array, Array]:
    """A few of a block's levels: from the typical to the one that depends most on theta."""
    change = dependence(mean, variance, shares)
    order = np.argsort(change, kind="stable")
    chosen = np.unique(order[np.linspace(len(order) // 3, len(order) - 1, LEVELS_PROBED).astype(int)])
    chosen = chosen[change[chosen] > NOTICEABLY]
    return mean[:, chosen], variance[:, chosen]


def sensitive_rows(problem: Problem, points: Sequence[Point], shares: Array) -> tuple[Array, Array]:
    """The lowest and the highest row, if they follow theta closely, as on a survival model's ridge.

    The intercept does so too, but only while the covariates' origins lie near the data.
    """
    eta = problem.rows.designs[0] @ points[int(shares.argmax())].mean
    live = np.flatnonzero(problem.rows.weights)
    rows = live[[eta[live].argmin(), eta[live].argmax()]]
    design = problem.rows.designs[0][rows]
    mean = np.array([design @ point.mean for point in points])
    variance = np.array([point.row_variance[0, 0, rows] for point in points], dtype=float) + 1e-100
    chosen = dependence(mean, variance, shares) > CLOSELY
    return mean[:, chosen], variance[:, chosen]


def dependence(mean: Array, variance: Array, shares: Array) -> Array:
    """How far each quantity's quantiles vary with theta, as a variance in units of that at one theta."""
    log_sd = 0.5 * np.log(variance)
    change = shares @ ((mean - shares @ mean) ** 2 / (shares @ variance) + 4 * (log_sd - shares @ log_sd) ** 2)
    # The variance of a level that a constraint fixes is zero at some points, and rounding error at others.
    return np.where(variance.min(0) < 1e-24, 0, change)
