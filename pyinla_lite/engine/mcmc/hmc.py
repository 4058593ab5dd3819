"""Hamiltonian Monte Carlo: on the whitened field z; and on many hyperparameters, with either z or x held still."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.tuning import StepSize
from pyinla_lite.engine.mcmc.whitening import ConditionalGaussian, GaussianAt, State

QUARTER_TURN = math.pi / 2  # It gives an independent draw where the approximation is exact.
# For a `StepSize`. Leapfrog steps do best at about 0.8; the length gives way only if the remainder costs far more.
LATENT_STEP, THETA_STEP, THETA_LENGTH = (0.5, 0.8, QUARTER_TURN), (0.1, 0.8, 1.0), (2.0, 0.55, 2.0)
MOST_LATENT_STEPS, MOST_THETA_STEPS = 24, 12  # They bound a draw's cost; each step in theta takes a factorisation.
FAILED_PATH, FINER = -2, 4  # A path with a lower log ratio is run again, in so many times the steps.
DIVERGED, POOR_PATH = 200, -3  # A theta about to overflow; and a leapfrog error that swamps the remainder.
DENSE_METRIC = 60  # Learning correlations can double the effective draws, but costs the cube of the dimension.
TRANSIENT, LEAST_INFORMATION = 0.25, 0.25  # The share of a window that is dropped; and a floor that bounds the scales.


@dataclass
class SplitHMC:
    """Moves z at fixed theta, with the Gaussian part as an exact rotation (Shahbaba and others 2014).

    A path that meets a wall of the likelihood is tried again in shorter steps. To keep that reversible, it counts only
    if the longer steps would also have failed on the way back (delayed rejection: Green and Mira 2001).
    """

    step: StepSize = field(default_factory=lambda: StepSize(*LATENT_STEP))
    length: float = QUARTER_TURN

    def __call__(self, state: State, rng: np.random.Generator, adapt: bool) -> State:
        momentum = rng.standard_normal(len(state.z))
        if state.gaussian.system.likelihood.quadratic:
            return end if (end := state.gaussian.state(momentum)).remainder > -np.inf else state
        steps, angle = self.step.path(self.length, MOST_LATENT_STEPS, rng)
        end, _, coarse = _rotate(state, momentum, steps, angle)
        if self.step.accept(coarse, rng, adapt):
            return end
        if coarse > FAILED_PATH:
            return state
        end, last, fine = _rotate(state, momentum, FINER * steps, angle / FINER)
        if fine == -np.inf or (back := _rotate(end, -last, steps, angle)[2]) > FAILED_PATH:
            return state
        return end if np.log(rng.random()) < fine + math.log(math.expm1(back) / math.expm1(coarse)) else state


def _rotate(state: State, momentum: Array, steps: int, angle: float) -> tuple[State, Array, float]:
    """The end of a path, its momentum there, and the log of the acceptance ratio."""
    cos, sin, force = math.cos(angle), math.sin(angle), state.force()
    before = state.remainder - 0.5 * (state.z @ state.z + momentum @ momentum)
    for _ in range(steps):
        momentum = momentum + 0.5 * angle * force
        state, momentum = state.gaussian.state(cos * state.z + sin * momentum), cos * momentum - sin * state.z
        if state.remainder == -np.inf:
            break
        force = state.force()
        momentum += 0.5 * angle * force
    after = state.remainder - 0.5 * (state.z @ state.z + momentum @ momentum)
    return state, momentum, float(after - before) if np.isfinite(after) else -np.inf


@dataclass
class Hamiltonian:
    """Leapfrog paths in theta, under a metric that is learnt from the thetas and gradients seen in warm-up.

    `root` whitens theta: a matrix, or a vector for a diagonal one.
    """

    root: Array
    step: StepSize = field(default_factory=lambda: StepSize(*THETA_STEP))
    length: StepSize = field(default_factory=lambda: StepSize(*THETA_LENGTH))
    seen: list[tuple[Array, Array]] = field(default_factory=list)

    def path(
        self, theta: Array, slope: Array, gradient: Callable[[Array], Array | None], rng: np.random.Generator
    ) -> tuple[Array, float, float]:
        """The end of a path, the kinetic energy lost on it, and the part of the log ratio that is the leapfrog's error.

        Both figures are minus infinity where a gradient failed.
        """
        times = np.multiply if self.root.ndim == 1 else np.matmul
        steps, size = self.step.path(self.length.value, MOST_THETA_STEPS, rng)
        momentum, kick = rng.standard_normal(len(theta)), 0.5 * size * times(self.root.T, slope)
        kinetic, first_kick = momentum @ momentum, kick @ kick
        for _ in range(steps):
            momentum += kick
            theta = theta + size * times(self.root, momentum)
            found = gradient(theta) if np.abs(theta).max() < DIVERGED else None
            if found is None or not np.isfinite(found).all():
                return theta, -np.inf, -np.inf
            kick = 0.5 * size * times(self.root.T, found)
            momentum += kick
        return theta, 0.5 * float(kinetic - momentum @ momentum), 0.5 * float(first_kick - kick @ kick)

    def learn(self, from_thetas: bool) -> None:
        """The geometric mean of cov(theta) and the inverse of cov(gradient), which for a Gaussian are equal."""
        thetas, slopes = np.array(self.seen[int(TRANSIENT * len(self.seen)) :]).transpose(1, 0, 2)
        self.seen, self.step.count = [], 0
        if not from_thetas:
            self.root = 1 / np.sqrt(np.mean(slopes**2, axis=0) + LEAST_INFORMATION)
            return
        scale = np.sqrt(np.sqrt((thetas.var(0) + 1e-8) / (slopes.var(0) + 1e-8)))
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
            last[:] = filter(None, [gaussian_at(theta)])
            return last[0].gradient() if last else None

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
        self.length.accept(log_ratio - error, rng, adapt and error > POOR_PATH)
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
