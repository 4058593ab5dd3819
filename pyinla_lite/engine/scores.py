"""The posterior moments of each row's log density, from which DIC and WAIC are made."""

from collections.abc import Iterable

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.likelihood import Likelihood

# A node whose log density lies further down than this, and so many times the highest node's rise, says more about
# the approximation than about the row.
DEEPEST, PER_RISE = 50, 20


def density_moments(
    likelihood: Likelihood, parts: Iterable[tuple], centre: Array, theta: Array, floor: Array | float = -np.inf
) -> Array:
    """(4, rows), in the order of `RowScores`.

    Each part is predictors (K, nodes, rows), the family's theta and the nodes' weights; all weights sum to one.
    `centre` and `theta` are the posterior means. No node counts as lower than `floor` below them.
    """
    plug_in = likelihood.log_density(centre, theta)
    first, second, log_mean = np.zeros(len(plug_in)), np.zeros(len(plug_in)), None
    for eta, own_theta, weights in parts:
        gap = likelihood.log_density(eta, own_theta) - plug_in
        top = gap.max(0)
        own = top + np.log(weights @ np.exp(gap - top))
        log_mean = own if log_mean is None else np.logaddexp(log_mean, own)
        np.maximum(gap, np.maximum(-DEEPEST - PER_RISE * np.abs(top), floor), out=gap)
        first += weights @ gap
        second += weights @ (gap * gap)
    return np.array([plug_in + first, np.maximum(second - first * first, 0), plug_in + log_mean, plug_in])
