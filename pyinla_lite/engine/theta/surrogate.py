"""A cheap stand-in for log p(theta | y): the sum of the axis profiles, plus a Gaussian process for the rest.

The process lives on the profiles' normal scores u, in which long tails are short, and is fitted to both values
and exact gradients. Far from every point it fades, which leaves the profiles' safe tails.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.profiles import Profile
from pyinla_lite.engine.theta.search import Located
from pyinla_lite.linalg.dense import lower_root

MOST_EQUATIONS = 3000


def radial(a: Array, b: Array, length: float) -> Array:
    """exp(-|a_i - b_j|^2 / 2 length^2), for points in rows."""
    kernel = a @ (b.T / length**2)
    kernel -= np.einsum("ij,ij->i", a, a)[:, None] / (2 * length**2)
    kernel -= np.einsum("ij,ij->i", b, b) / (2 * length**2)
    return np.exp(kernel, out=kernel)


def even_normals(count: int, dimensions: int) -> Array:
    """Evenly spread standard normals, in opposite pairs, from multiples of the roots of the primes."""
    primes = [n for n in range(2, 8 * dimensions + 2) if all(n % k for k in range(2, int(n**0.5) + 1))]
    steps = np.r_[0.5 / (count // 2), np.sqrt(primes[: dimensions - 1])]
    half = special.ndtri(np.clip(np.outer(np.arange(count // 2) + 0.5, steps) % 1, 1e-9, 1 - 1e-9))
    return np.vstack([half, -half])


@dataclass(frozen=True)
class Cloud:
    """Weighted thetas (one to a row) that stand for the posterior, with their normal scores.

    log_density is that of theta, and score_density that of the scores, in which long tails count for their mass.
    """

    thetas: Array
    scores: Array
    weights: Array
    log_density: Array
    score_density: Array
    log_evidence: float

    def spread(self) -> tuple[Array, Array]:
        """The mean of the scores, and the root of their covariance."""
        mean = self.weights @ self.scores
        centred = self.scores - mean
        return mean, np.linalg.cholesky((centred.T * self.weights) @ centred + 0.02 * np.eye(len(mean)))


class Surrogate:
    """`earlier`, the same surrogate on fewer points, narrows the search for the kernel's length and amplitude."""

    length: float
    amplitude: float
    coefficients: Array

    def __init__(
        self,
        centre: Located,
        axes: Array,
        profiles: list[Profile],
        points: Sequence[Located],
        earlier: "Surrogate | None" = None,
    ) -> None:
        self.origin, self.top, self.axes, self.profiles = centre.theta, centre.log_density, axes, profiles
        self.size = size = len(profiles)
        floor, positions = 12 + size, self._positions(np.array([point.theta for point in points]))
        (scores, along), drop = self._on_profiles(positions), self.top - np.array([p.log_density for p in points])
        # A point below the floor says only that it is low, and that only where the profiles do not say so.
        kept = np.flatnonzero((drop < floor) | (along > 4 - floor))[-(MOST_EQUATIONS // (size + 1)) :]
        usable, positions, self.scores, along = [points[k] for k in kept], positions[kept], scores[kept], along[kept]
        deep, drop = drop[kept] >= floor, np.minimum(drop[kept], floor)
        pulls = np.array([point.gradient for point in usable]) @ axes
        gradients = pulls.copy()
        for j, (profile, z) in enumerate(zip(profiles, positions.T, strict=True)):
            gradients[:, j] += (profile.bend(z)[1] * pulls).sum(1) * profile.bent - profile.at(z)[1]
            gradients[:, j] *= profile.stretch_at(self.scores[:, j])
        gradients[deep] = 0
        targets = np.concatenate([-drop - along, gradients.T.ravel()])
        self.ceiling = float((-drop - along).max()) + 1
        self.unexplained = float(np.abs(gradients[drop < 5]).max(initial=0))
        # Far down, the residual is large and matters little, so it is trusted less; else it would ring in the bulk.
        noise = 0.01 + 0.01 * np.maximum(drop - 3.5 - size / 2, 0) ** 2
        rough = np.abs(drop + along) + np.linalg.norm(gradients, axis=1)
        noise += 0.15 * rough * np.clip((drop - 2.5 - size / 2) / 3, 0, 1)
        noise = np.concatenate([noise, np.tile(np.where(deep, 100, 2.5 * noise), size)]) ** 2
        # Large systems are slow to factorise, and by then the length has settled.
        search = earlier is None or len(earlier.coefficients) < 600
        length, amplitude = (earlier.length, earlier.amplitude) if earlier else (2.5 * max(size / 4, 1) ** 0.5, 1.0)
        self.length, self.amplitude, self.coefficients = self._fit(targets, noise, length, amplitude, search)

    def _fit(
        self, targets: Array, noise: Array, length: float, amplitude: float, search: bool
    ) -> tuple[float, float, Array]:
        """A short greedy search of the marginal likelihood. The amplitude is rescaled by each trial's own fit."""

        def trial(length: float, amplitude: float) -> tuple[float, float, float, Array, float]:
            matrix = self._kernel(length, amplitude)
            matrix.flat[:: len(matrix) + 1] += noise
            root = lower_root(matrix.T, overwrite=True)
            solution = lapack.dpotrs(root, targets, lower=1)[0]
            signal = solution @ (targets - noise * solution)
            freedom = np.maximum(1 - noise / root.diagonal() ** 2, 0).sum()
            better = float(np.clip(amplitude * np.sqrt(max(signal, 0) / (freedom + 1e-9)), 0.1, 100))
            misfit = targets @ solution + 2 * np.log(root.diagonal()).sum()
            return misfit, length, amplitude, amplitude**2 * solution, better

        best = trial(length, amplitude)
        if not 0.8 < best[4] / amplitude < 1.25:
            best = min(best, trial(length, best[4]), key=lambda found: found[0])
        for factor in (1 / 1.35, 1.35) if search else ():
            for _ in range(1 if len(targets) > 700 else 3):
                if not 1.3 < best[1] * factor < 12:
                    break
                other = trial(best[1] * factor, np.clip(best[2] * factor**2.5, 0.1, 100))
                if other[0] >= best[0]:
                    break
                best = other
            if best[1] != length:
                break
        return best[1:4]

    def _kernel(self, length: float, amplitude: float) -> Array:
        """The covariance of the values at the points, then of each derivative in turn."""
        count, size = self.scores.shape
        value = amplitude**2 * radial(self.scores, self.scores, length)
        factors = np.ones((size + 1, count, count))
        factors[1:] = (self.scores.T[:, :, None] - self.scores.T[:, None]) / length**2
        signs = np.r_[1, -np.ones(size)][:, None, None]
        kernel = np.empty((size + 1, count, size + 1, count))
        np.multiply((signs * factors * value)[:, :, None], factors.transpose(1, 0, 2), out=kernel)
        for j in range(1, size + 1):
            kernel[j, :, j] += value / length**2
        return kernel.reshape((size + 1) * count, -1)

    def _positions(self, thetas: Array) -> Array:
        """Along each axis, measured from the ridges of the earlier ones."""
        positions = np.linalg.solve(self.axes, (thetas - self.origin).T).T
        for j, profile in enumerate(self.profiles):
            if profile.bent:
                positions -= profile.bend(positions[:, j])[0]
        return positions

    def _on_profiles(self, positions: Array) -> tuple[Array, Array]:
        pairs = list(zip(self.profiles, positions.T, strict=True))
        return np.column_stack([p.score(z) for p, z in pairs]), np.sum([p.at(z)[0] for p, z in pairs], axis=0)

    def locate(self, thetas: Array) -> tuple[Array, Array]:
        """The normal scores, and the sum of the profiles."""
        return self._on_profiles(self._positions(thetas))

    def residual(self, scores: Array) -> Array:
        count = len(self.scores)
        slopes = self.coefficients[count:].reshape(-1, count).T / self.length**2
        levels = self.coefficients[:count] - np.einsum("ij,ij->i", slopes, self.scores)
        parts = radial(scores, self.scores, self.length) @ np.column_stack([levels, slopes])
        # A process can ring where it has no points, so it may not rise far above anything that was seen.
        return np.minimum(parts[:, 0] + np.einsum("ij,ij->i", parts[:, 1:], scores), self.ceiling)

    def log_density(self, thetas: Array) -> Array:
        scores, along = self.locate(thetas)
        return self.top + along + self.residual(scores)

    def weigh(self, scores: Array, log_proposal: Array) -> tuple[Array, Array, Array]:
        """For scores drawn with that density: the thetas, the surrogate there, and the log importance weights."""
        positions, log_density = np.zeros(scores.shape), self.top + self.residual(scores)
        log_weights = np.linalg.slogdet(self.axes)[1] - log_proposal
        for j, profile in enumerate(self.profiles):
            z, log_slope = profile.position(scores[:, j])
            positions[:, j] += z
            if profile.bent:
                positions += profile.bend(z)[0]
            log_density += profile.at(z)[0]
            log_weights += log_slope
        return self.origin + positions @ self.axes.T, log_density, log_weights + log_density

    def cloud(self, count: int, guide: Cloud | None = None) -> Cloud:
        """Importance sampling from a widened Gaussian in the scores, fitted to `guide` where there is one."""
        mean, root = guide.spread() if guide else (np.zeros(self.size), np.eye(self.size))
        normals, root = even_normals(count, self.size), root * (1 + 0.6 / self.size**0.5)
        log_proposal = -0.5 * (np.einsum("ij,ij->i", normals, normals) + self.size * np.log(2 * np.pi))
        scores = mean + normals @ root.T
        thetas, log_density, log_weights = self.weigh(scores, log_proposal - np.log(root.diagonal()).sum())
        weights = np.exp(log_weights - log_weights.max())
        evidence = log_weights.max() + np.log(weights.mean())
        return Cloud(thetas, scores, weights / weights.sum(), log_density, log_weights + log_proposal, float(evidence))
