"""The weights of the evaluated points in the latent mixture.

A few dozen points must stand in for the whole posterior of theta. They are weighted to reproduce its low moments,
and above all the quantiles of the latent quantities that depend most on theta. Those quantities' means and log sds
are smooth in theta, so they are interpolated onto the large sample, which gives the targets.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Role
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.marginals import Sample, SkewedMixture
from pyinla_lite.engine.theta.chart import Chart
from pyinla_lite.engine.theta.design import kernel_length
from pyinla_lite.engine.theta.probes import NOTICEABLY, dependence, searched_levels, sensitive_levels, sensitive_rows
from pyinla_lite.engine.theta.surrogate import Cloud, radial

PROBES = (0.008, 0.025, 0.1, 0.5, 0.9, 0.975, 0.992)
# In sds: the step over which the density at an interval's end is measured, and the least that it is taken to be.
NUDGE, THINNEST_TAIL = 0.1, 0.01
# How much an error in an sd counts beside one of the same size in a quantile.
SD_IMPORTANCE = 0.15


class Weighting:
    """`weights` belong to the points; `misfit` is the error that they leave in the probed quantiles, in sds."""

    def __init__(self, problem: Problem, chart: Chart, points: Sequence[Point], scores: Array, cloud: Cloud) -> None:
        thetas = np.array([point.theta for point in points])
        self.cloud, length = cloud, kernel_length(scores.shape[1])
        centre = cloud.weights @ cloud.thetas
        scale = np.sqrt(cloud.weights @ (cloud.thetas - centre) ** 2)
        own, others = (thetas - centre) / scale, (cloud.thetas - centre) / scale
        near, far = radial(scores, scores, length), radial(cloud.scores, scores, length)
        # Each point's share of the posterior by nearness; weights are drawn gently towards these.
        shares = np.bincount(_nearest(cloud.scores, scores), cloud.weights, len(points))
        self.shares = shares + 0.02 / len(points)

        self.own, self.others = _moments(own), _moments(others)
        self.searched = searched_levels(problem, points)
        found = [*(sensitive_levels(*own, shares) for own in self.searched), sensitive_rows(problem, points, shares)]
        mean, variance = (np.hstack(parts) for parts in zip(*found, strict=True))
        self.probed = len(PROBES) * mean.shape[1]
        if self.probed:
            log_sd = 0.5 * np.log(variance)
            own, others = _with_log_scales(chart, thetas, cloud)
            kernel = 100 + 10 * own @ own.T + near + 1e-4 * np.eye(len(points))
            known = np.hstack([mean, log_sd])
            guess = (100 + 10 * others @ own.T + far) @ np.linalg.solve(kernel, known - shares @ known) + shares @ known
            guess = guess.clip(known.min(0) - 0.5 * np.ptp(known, axis=0), known.max(0) + 0.5 * np.ptp(known, axis=0))
            ends, density = _rough_quantiles(cloud.weights, *np.hsplit(guess, 2))
            factor = 1 / (density * self.probed**0.5)
            spreads = _spreads(known, guess, cloud.weights)
            self.own = np.hstack([self.own, spreads[0], _below(ends, mean, log_sd) * factor])
            self.others = np.hstack([self.others, spreads[1], _below(ends, *np.hsplit(guess, 2)) * factor])
        self.target = cloud.weights @ self.others
        self.weights, gap = self._solve(self.own, self.shares)
        self.misfit = float(np.linalg.norm(gap[len(gap) - self.probed :]))

    def _solve(self, features: Array, shares: Array, besides: Array | None = None) -> tuple[Array, Array]:
        """`besides` are further features, whose means should be zero. They do not count in the gap."""
        from scipy.optimize import nnls

        centred = features - self.target
        every = centred if besides is None else np.hstack([centred, besides])
        root = np.linalg.cholesky(every @ every.T + 100 + np.diag(5e-4 / shares))
        weights = nnls(root.T, np.linalg.solve(root, np.full(len(root), 100.0)), maxiter=50 * len(root))[0]
        weights[weights < 2e-5] = 0
        weights /= weights.sum()
        return weights, weights @ centred

    def pruned(self, count: int, tolerated: float) -> Array:
        """The weights with the lightest points dropped, down to `count`, for as long as the misfit allows.

        Few points could fit the probes at the cost of the other levels, so those are held to the whole mixture.
        """
        weights = self.weights
        if np.count_nonzero(weights) <= count:
            return weights
        tails = np.hstack([_tails(mean, variance, weights) for mean, variance in self.searched])
        while (used := np.count_nonzero(weights)) > count:
            kept = np.argsort(-weights / np.sqrt(self.shares), kind="stable")[: max(int(0.75 * used), count)]
            fewer, gap = self._solve(self.own[kept], self.shares[kept] / self.shares[kept].sum(), tails[kept])
            if np.linalg.norm(gap) > tolerated:
                break
            weights = np.zeros(len(weights))
            weights[kept] = fewer
        return weights

    def helpful_thetas(self, count: int) -> Array:
        """The members of the cloud that would most reduce the misfit, chosen one after another."""
        features, shares, picks = self.own, self.shares, []
        weights, gap = self._solve(features, shares)
        usable = self.cloud.weights > 1e-3 / len(self.cloud.weights)
        for _ in range(count):
            towards = self.others - (self.target + gap)
            gain = np.where(usable, -(towards @ gap) / np.sqrt(np.einsum("ij,ij->i", towards, towards) + 0.1), -np.inf)
            picks.append(int(gain.argmax()))
            usable[picks[-1]] = False
            features, shares = np.vstack([features, self.others[picks[-1]]]), np.append(shares, 0.3 / len(shares))
            weights, gap = self._solve(features, shares)
        return self.cloud.thetas[picks]


def _nearest(cloud: Array, points: Array) -> Array:
    """In many dimensions a central point is nearest to everything, so a difference of radius counts extra."""
    extra = (cloud.shape[1] / 8) ** 0.5
    cloud, points = (np.column_stack([u, extra * np.linalg.norm(u, axis=1)]) for u in (cloud, points))
    return (2 * cloud @ points.T - np.einsum("ij,ij->i", points, points)).argmax(1)


def _with_log_scales(chart: Chart, thetas: Array, cloud: Cloud) -> list[Array]:
    """Standardised regressors at the points and on the cloud: theta, and the logs of the reported sds."""
    both = np.vstack([thetas, cloud.thetas])
    values = chart.values(both)
    scales = [values[name] for name in chart.parameters.with_role(Role.SD)]
    both = np.column_stack([both, *np.log(scales)])
    both -= cloud.weights @ both[len(thetas) :]
    return np.split(both / np.sqrt(cloud.weights @ both[len(thetas) :] ** 2 + 1e-6), [len(thetas)])


def _moments(z: Array) -> Array:
    """Features whose means are the first two moments of theta, scaled by how much they matter."""
    first, second = np.triu_indices(z.shape[1], 1)
    return np.hstack([0.5 * z, 0.1 * z * z, 0.05 * z[:, first] * z[:, second]]) / z.shape[1] ** 0.5


def _spreads(known: Array, guess: Array, weights: Array) -> list[Array]:
    """Features at the points and on the cloud whose means give the sds, to a share of each.

    One light point far out in a tail can hold half of a variance, and the quantiles say little of its weight.
    """
    (mean, log_sd), (means, log_sds) = np.hsplit(known, 2), np.hsplit(guess, 2)
    centre = weights @ means
    own = (mean - centre) ** 2 + np.exp(2 * log_sd)
    others = np.minimum((means - centre) ** 2 + np.exp(2 * log_sds), own.max(0))
    return [SD_IMPORTANCE * 0.5 * squares / (weights @ others) / len(centre) ** 0.5 for squares in (own, others)]


def _rough_quantiles(weights: Array, mean: Array, log_sd: Array) -> tuple[Array, Array]:
    """Of the mixture, from a sample of it; and its density there, in sds, which turns errors in the cdf into sds."""
    normals = special.ndtri((np.arange(len(weights)) + 0.5) * 0.5 * (5**0.5 - 1) % 1)
    # Weighted, not resampled: the least change in the weights would give a wholly different resample.
    ends = Sample(mean + np.exp(log_sd) * normals[:, None], weights).quantiles(PROBES)
    z = special.ndtri(PROBES)
    slope = np.gradient(ends, z, axis=0) / ((ends[-2] - ends[1]) / 3.92)
    return ends, (np.exp(-0.5 * z * z)[:, None] / np.sqrt(2 * np.pi) / np.maximum(slope, 0.3)).ravel()


def _below(ends: Array, mean: Array, log_sd: Array) -> Array:
    """(thetas, probes times quantities): the Gaussians' distribution functions at `ends`."""
    return special.ndtr((ends - mean[:, None]) * np.exp(-log_sd)[:, None]).reshape(len(mean), -1)


def _tails(mean: Array, variance: Array, weights: Array) -> Array:
    """Features whose means under other weights say how far the ends of this mixture's intervals move, in sds."""
    varying = dependence(mean, variance, weights) > NOTICEABLY
    mean, variance = mean[:, varying], variance[:, varying]
    if not varying.any():
        return mean
    mixture = SkewedMixture(weights, mean, variance, np.zeros(mean.shape))
    ends, log_sd = mixture.quantiles((0.025, 0.975)), 0.5 * np.log(variance)
    below, beyond = (_below(own, mean, log_sd) for own in (ends, ends + NUDGE * (ends[1] - ends[0]) / 3.92))
    density = np.maximum(weights @ (beyond - below) / NUDGE, THINNEST_TAIL)
    return (below - weights @ below) / density / len(density) ** 0.5
