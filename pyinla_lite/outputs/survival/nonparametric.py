"""Survival curves that assume no model: Kaplan and Meier's (1958), and Turnbull's (1976) for intervals."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import FitWarning, warn

MOST_SWEEPS = 20_000


@dataclass(frozen=True)
class Steps:
    """A survival curve that loses the share `hazards[j]` of its height at `times[j]`."""

    times: Array
    hazards: Array

    def at(self, times: Array) -> Array:
        return np.append(1.0, np.cumprod(1 - self.hazards))[np.searchsorted(self.times, times, "right")]


def product_limit(exits: Array, events: Array, entry: Array, weights: Array) -> Steps:
    """A subject is at risk from just after entry up to and including exit."""
    times, which = np.unique(exits[events], return_inverse=True)

    def reaching(values: Array, own: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(times, values, "right"), own, len(times) + 1)[::-1])[-2::-1]

    late = entry > 0
    at_risk = reaching(exits, weights) - reaching(entry[late], weights[late])
    deaths = np.bincount(which, weights[events], len(times))
    return Steps(times, deaths / np.maximum(at_risk, deaths))


def observed_curve(lower: Array, upper: Array, entry: Array, weights: Array) -> Steps:
    """For times in (lower, upper], or at `lower` where the two are equal."""
    exact = lower == upper
    if (exact | np.isinf(upper)).all():
        return product_limit(lower, exact, np.where(exact, np.minimum(entry, np.nextafter(lower, 0)), entry), weights)
    lower = np.where(exact, np.nextafter(lower, 0), lower)
    return _turnbull(lower, upper, np.minimum(entry, lower), weights)


def _turnbull(lower: Array, upper: Array, entry: Array, weights: Array) -> Steps:
    """EM on the hazards of the innermost intervals, which an entry may also end (Frydman 1994).

    The data do not say where in such an interval the curve falls; here it falls at the end.
    """
    ends = np.unique(np.concatenate([upper, entry[entry > 0], [np.inf]]))
    ends = ends[np.unique(np.searchsorted(ends, lower, "right"))]
    size = len(ends)
    first, after, entered = (np.searchsorted(ends, values, "right") for values in (lower, upper, entry))
    pairs, which = np.unique(first * (size + 1) + after, return_inverse=True)
    (first, after), counts = np.divmod(pairs, size + 1), np.bincount(which, weights)
    to_come = np.cumsum(np.bincount(entered, weights, size + 1)[::-1])[-2::-1]
    alive = np.linspace(1, 0, size + 1)
    for _ in range(MOST_SWEEPS):
        share = counts / np.maximum(alive[first] - alive[after], 1e-300)
        covering = np.cumsum(np.bincount(first, share, size + 1) - np.bincount(after, share, size + 1))[:-1]
        deaths = np.maximum(covering * -np.diff(alive), 0)
        at_risk = np.maximum(np.cumsum(deaths[::-1])[::-1] - to_come, deaths + 1e-300)
        # Those who enter after everyone before them has died must keep a positive chance.
        before, alive = alive, np.append(1.0, np.cumprod(np.maximum(1 - deaths / at_risk, 1e-9)))
        if np.abs(alive - before).max() < 1e-7:
            break
    else:
        warn(f"Turnbull's curve was still moving after {MOST_SWEEPS:,} sweeps. Round the times.", FitWarning)
    return Steps(ends, deaths / at_risk)
