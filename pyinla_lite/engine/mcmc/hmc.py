"""Hamiltonian moves of many hyperparameters: one with the field integrated out, and one with it held still."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.metropolis import GaussianAt
from pyinla_lite.engine.mcmc.tuning import StepSize
from pyinla_lite.engine.mcmc.whitening import ConditionalGaussian, State

# Up to this many hyperparameters, their correlations are learnt as well as their scales.
DENSE_METRIC = 60


@dataclass
class Hamiltonian:
    """Leapfrog paths in theta, under a metric that is learnt from the thetas and gradients seen in warm-up.

    `root` whitens theta: a matrix, or a vector for a diagonal one.
    """

    root: Array
    most_steps: int
    step: StepSize = field(default_factory=lambda: StepSize(0.1, 0.8, 1.0))
    length: StepSize = field(default_factory=lambda: StepSize(2.0, 0.55, 2.0))
    seen: list[tuple[Array, Array]] = field(default_factory=list)

    def path(
        self, theta: Array, slope: Array, gradient: Callable[[Array], Array | None], rng: np.random.Generator
    ) -> tuple[Array, float, float]:
        """The end of a path, the kinetic energy lost on it, and the part of the log ratio that is the leapfrog's error.

        Both figures are minus infinity where a gradient failed.
        """
        times = np.multiply if self.root.ndim == 1 else np.matmul
        steps, size = self.step.path(self.length.value, self.most_steps, rng)
        momentum, kick = rng.standard_normal(len(theta)), 0.5 * size * times(self.root.T, slope)
        kinetic, first_kick = momentum @ momentum, kick @ kick
        for _ in range(steps):
            momentum += kick
            theta = theta + size * times(self.root, momentum)
            found = gradient(theta) if np.abs(theta).max() < 200 else None
            if found is None or not np.isfinite(found).all():
                return theta, -np.inf, -np.inf
            kick = 0.5 * size * times(self.root.T, found)
            momentum += kick
        return theta, 0.5 * float(kinetic - momentum @ momentum), 0.5 * float(first_kick - kick @ kick)

    def learn(self, from_thetas: bool) -> None:
        """The geometric mean of cov(theta) and the inverse of cov(gradient), which for a Gaussian are equal."""
        thetas, slopes = np.array(self.seen[len(self.seen) // 4 :]).transpose(1, 0, 2)
        self.seen, self.step.count = [], 0
        if not from_thetas:
            self.root = 1 / np.sqrt(np.mean(slopes**2, axis=0) + 0.25)
            return
        scale = ((thetas.var(0) + 1e-8) / (slopes.var(0) + 1e-8)) ** 0.25
        if len(scale) > DENSE_METRIC:
            self.root = scale
            return
        spread, steepness = (np.atleast_2d(np.cov(v.T)) for v in (thetas / scale, slopes * scale))
        ridge = len(scale) / len(thetas) * (np.diag(spread.diagonal()) + 1e-6 * np.eye(len(scale)))
        half = _power(steepness + ridge, 0.5)
        mean = np.linalg.solve(half, np.linalg.solve(half, _power(half @ (spread + ridge) @ half, 0.5)).T)
        self.root = scale[:, None] * _power(mean, 0.5)


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** power) @ vectors.T


class NonCentredHMC(Hamiltonian):
    """Follows the gradient of the Gaussian's evidence, with z fixed; the exact density decides acceptance."""

    def __call__(self, state: State, gaussian_at: GaussianAt, rng: np.random.Generator, adapt: bool) -> State:
        last: list[ConditionalGaussian] = []

        def gradient(theta: Array) -> Array | None:
            gaussian = gaussian_at(theta)
            last[:] = [gaussian] if gaussian else []
            return gaussian.gradient() if gaussian else None

        slope = state.gaussian.gradient()
        if adapt:
            self.seen.append((state.gaussian.theta, slope))
        _, lost, error = self.path(state.gaussian.theta, slope, gradient, rng)
        # The step size answers for the error of the leapfrog; the length, for the remainder that the path ignores.
        self.step.accept(error, rng, adapt)
        if lost == -np.inf:
            return state
        trial = last[0].state(state.z)
        log_ratio = trial.log_density - state.log_density + lost
        self.length.accept(log_ratio - error, rng, adapt and error > -3)
        return trial if np.log(rng.random()) < log_ratio else state


class CentredHMC(Hamiltonian):
    """Follows the prior alone, with x fixed. It suits the mixing variables of single levels, and is cheap."""

    def __call__(self, state: State, gaussian_at: GaussianAt, rng: np.random.Generator, adapt: bool) -> State:
        system, x, theta = state.gaussian.system, state.x, state.gaussian.theta
        free, family = theta[: system.family.start], theta[system.family]
        moments = system.prior.moments(None, x, x)

        def gradient(own: Array) -> Array | None:
            try:
                return system.prior.score(np.append(own, family), moments)[: len(own)]
            except np.linalg.LinAlgError:
                return None

        def log_density(gaussian: ConditionalGaussian) -> float:
            return gaussian.precision.log_scale - 0.5 * x @ (gaussian.precision.matrix @ x)

        slope = system.prior.score(theta, moments)[: len(free)]
        if adapt:
            self.seen.append((free, slope))
        end, lost, _ = self.path(free, slope, gradient, rng)
        gaussian = gaussian_at(np.append(end, family)) if lost > -np.inf else None
        log_ratio = -np.inf if gaussian is None else log_density(gaussian) - log_density(state.gaussian) + lost
        return gaussian.locate(x, rng) if self.step.accept(log_ratio, rng, adapt) and gaussian else state
