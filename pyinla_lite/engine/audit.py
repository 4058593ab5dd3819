"""Holding the approximation at its most probable theta against the exact joint density.

Draws from the Gaussian are weighted by the exact density. In many dimensions the weights become too uneven to use
even when every marginal is good, and then a short exact Markov chain stands in for them. Either way Stein's identity
gives the exact mean and variance with little noise: for the remainder R of `Frame`, E z = E grad R.
"""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.frames import Frame, Guide, State
from pyinla_lite.engine.mcmc.latent import LatentMove
from pyinla_lite.engine.nested import NestedPosterior

USABLE_SHARE = 0.25
# Draws, between these bounds, such that rows times draws is about WORK.
FEWEST, MOST, WORK = 60, 1000, 10_000_000


@dataclass(frozen=True)
class Audit:
    """effective_share: of the importance weights.

    squared_errors: of each reported level's quantiles, in sds. They are products of two independent estimates, so
        noise adds nothing on average, and single ones may be negative.
    """

    effective_share: float
    by_chain: bool
    squared_errors: Array


class _Moments:
    """Weighted sums over draws of the reported levels' deviations d and their Stein terms s = cov B' grad R."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.readout = frame, frame.system.problem.readout
        self.log_weights: list[float] = []
        self.sums, self.top = np.zeros((2, 3, self.readout.shape[0])), -np.inf
        self.totals = np.zeros(2)

    def add(self, state: State, log_weight: float, half: int) -> None:
        self.log_weights.append(log_weight)
        if log_weight == -np.inf:
            return
        if log_weight > self.top:
            self.sums *= np.exp(self.top - log_weight)
            self.totals *= np.exp(self.top - log_weight)
            self.top = log_weight
        deviation = self.readout @ state.deviation
        stein = self.readout @ self.frame.factor.solve(self.frame.system.gather(state.excess))
        self.sums[half] += np.exp(log_weight - self.top) * np.array([deviation, stein, deviation * stein])
        self.totals[half] += np.exp(log_weight - self.top)

    def effective_share(self) -> float:
        weights = np.exp(np.array(self.log_weights) - self.top)
        return float(np.nan_to_num(weights.mean() ** 2 / np.mean(weights**2)))


def audit(posterior: NestedPosterior, rng: np.random.Generator) -> Audit:
    system, point = posterior.system, posterior.points[int(posterior.weights.argmax())]
    frame = Guide.at(system, point).frame(system, point.theta)
    if frame is None:
        return Audit(0.0, False, np.full(len(point.level_variance), np.inf))
    count = int(np.clip(WORK // len(system.weights), FEWEST, MOST))
    moments = _Moments(frame)
    for draw in range(count):
        state = frame.state(rng.standard_normal(system.solver.noise_size))
        moments.add(state, state.remainder, draw % 2)
    share = moments.effective_share()
    if share < USABLE_SHARE:
        moments, move = _Moments(frame), LatentMove()
        state = state if np.isfinite(state.remainder) else frame.state(0 * state.z)
        for draw in range(-count // 4, count):
            state = move(state, rng, draw < 0)
            if draw >= 0:
                moments.add(state, 0.0, 2 * draw // count)
    deviation, stein, product = (moments.sums / moments.totals[:, None, None]).transpose(1, 0, 2)
    variance = np.maximum(system.readout.diagonal(frame.factor.covariance()) + product - deviation * stein, 1e-100)
    claimed = np.sqrt(point.level_variance + 1e-100)
    shift = (system.problem.readout @ (frame.mean - point.mean) + stein) / claimed
    stretch = 1.6 * (np.sqrt(variance) / claimed - 1)
    squared = np.where(claimed > 1e-12, shift[0] * shift[1] + stretch[0] * stretch[1], 0)
    return Audit(share, share < USABLE_SHARE, squared)
