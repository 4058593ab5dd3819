"""Raking weighted thetas: a few draws to the surrogate's known margins, and its own sample to the draws' exact ones."""

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample, ranked

STRATA, SWEEPS = (0.025, 0.1, 0.5, 0.9, 0.975), 3  # Each hyperparameter's strata, and the sweeps of raking over them.
FINER = (0.008, *STRATA, 0.992)  # The end of an interval may have to move into an outer stratum.
LEAST_FACTOR = 0.5  # Raking mends the luck of the draw; a stratum that needs more than this has too few draws for it.
LEAST_MENDING = 0.25  # A surrogate that needs a smaller factor, or one over its inverse, has the wrong shape.


def _raked(values: Array, cuts: Array, shares: Array, weights: Array, least: float) -> Array:
    """Factors under which the `weights` give the strata their `shares`. Hyperparameters lie in columns."""
    factors, strata = np.ones(len(values)), [ends.searchsorted(own) for own, ends in zip(values.T, cuts.T, strict=True)]
    for own, wanted in list(zip(strata, shares.T, strict=True)) * SWEEPS:
        found = np.bincount(own, weights * factors, len(wanted)) + 1e-300
        factors = (factors * (wanted / found)[own]).clip(least, 1 / least)
    return factors


def raked(values: Array, known: Sample, approximate: Array) -> Array:
    """Factors under which the `approximate` weights of some thetas give each stratum its `known` share.

    The exact weights of the same thetas share their luck, so the factors take most of the noise out of those too.
    """
    shares = np.diff([0, *STRATA, 1])[:, None].repeat(values.shape[1], 1)
    return _raked(values, known.quantiles(STRATA), shares, approximate, LEAST_FACTOR)


def raked_away(values: Array, known: Sample, approximate: Array) -> Array:
    """Orthonormal columns that span the luck which raking takes out: that of each stratum's share."""
    strata = np.hstack([own[:, None] > ends for own, ends in zip(values.T, known.quantiles(STRATA).T, strict=True)])
    return linalg.orth(approximate[:, None] * (strata - approximate @ strata), 1e-6)


def evened(values: Array, known: Sample, approximate: Array) -> Array:
    """Each value moved to the `known` quantile at its own level. Few thetas leave gaps of chance between theirs."""
    levels = np.empty(values.shape)
    for j, own in enumerate(values.T):
        order, cdf = ranked(own, approximate)
        levels[order, j] = cdf
    return known.own_quantiles(levels)


def mended(known: Sample, values: Array, exact: Array) -> Array:
    """New weights for the `known` sample, which give it the margins of `evened` values under their `exact` weights."""
    cuts, weights = known.quantiles(FINER), np.asarray(known.weights)
    below = []
    for own, ends in zip(values.T, cuts.T, strict=True):
        order, cdf = ranked(own, exact)
        below.append(np.interp(ends, own[order], cdf))
    weights = weights * _raked(known.values, cuts, np.diff(below, prepend=0, append=1).T, weights, LEAST_MENDING)
    return weights / weights.sum()
