"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others 2021)."""

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import INTERVAL


def convergence(draws: Array) -> Array:
    """From (quantities, chains, draws) to (quantities, 3): R-hat, and the bulk and tail effective sample sizes."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1).astype(float)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    tails = [_effective_size(1.0 * (scores < special.ndtri(level))) for level in (0.05, 0.95)]
    result = np.column_stack([np.fmax(_r_hat(scores), _r_hat(folded)), _effective_size(scores), np.fmin(*tails)])
    # A quantity that constraints or fixed values hold still has nothing to converge to.
    result[np.ptp(split, axis=(1, 2)) == 0] = np.nan
    return result


def interval_error(draws: Array, tail_sizes: Array) -> float:
    """The largest Monte Carlo error at an end of any quantity's interval, in the sds that the interval implies.

    The share of draws beyond an end is known as well as a binomial's. In a long tail, that leaves the end itself vague.
    """
    ends, worst = np.array([INTERVAL[0], INTERVAL[-1]]), 0.0
    for own, size in zip(draws, tail_sizes, strict=True):
        if size > 0:
            margins = np.outer([-1, 0, 1], np.sqrt(ends * (1 - ends) / size))
            below, found, above = np.quantile(own, (ends + margins).clip(0, 1))
            sd = np.ptp(found) / np.ptp(special.ndtri(ends))
            worst = max(worst, float((above - below).max() / (2 * sd + 1e-300)))
    return worst


def _normal_scores(draws: Array) -> Array:
    """By Blom's formula."""
    flat, scores = draws.reshape(len(draws), -1), np.empty((len(draws), count := draws[0].size))
    np.put_along_axis(scores, np.argsort(flat), special.ndtri((np.arange(count) + 0.625) / (count + 0.25)), axis=1)
    return scores.reshape(draws.shape)


def _r_hat(draws: Array) -> Array:
    length = draws.shape[2]
    return np.sqrt((length - 1) / length + draws.mean(2).var(1, ddof=1) / draws.var(2, ddof=1).mean(1))


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of autocorrelations, pooled over the chains."""
    _, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(2, keepdims=True), 2 * length)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1))[:, :length] / length
    pooled = covariance[:, :1] + draws.mean(2).var(1, ddof=1)[:, None]
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / pooled
    correlation[:, 0] = 1
    pairs = correlation[:, : length // 2 * 2].reshape(len(draws), -1, 2).sum(2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(1) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
