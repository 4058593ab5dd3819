"""Log determinants and mean variances of the proper autoregressions on a graph, as functions of rho."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.precisions.deferred import DeferredCholesky
from pyinla_lite.model.effects.precisions.piecewise import Piecewise
from pyinla_lite.model.effects.structure import Entries, entries

# Up to this many areas, one dense eigendecomposition is quicker than a few dozen sparse factorisations.
SPECTRAL = 400


class Blend:
    """The matrices (1 - rho) diag(base) + rho L, for a Laplacian L with `nullity` zero eigenvalues."""

    def __init__(self, base: Array, laplacian: Entries, nullity: int) -> None:
        self.base, self.laplacian, self.nullity = base, laplacian, nullity
        self.small = len(base) <= SPECTRAL

    def whitened(self) -> Array:
        rows, cols, values = self.laplacian
        matrix = np.zeros((len(self.base),) * 2)
        matrix[rows, cols] = values / np.sqrt(self.base[rows] * self.base[cols])
        return matrix

    @cached_property
    def _eigenvalues(self) -> Array:
        return np.linalg.eigvalsh(self.whitened())[self.nullity :]

    @cached_property
    def _lower(self) -> tuple[DeferredCholesky, Array, Array]:
        rows, cols, values = (part[self.laplacian[0] >= self.laplacian[1]] for part in self.laplacian)
        return DeferredCholesky(len(self.base), rows, cols), self.base[rows] * (rows == cols), values

    @cached_property
    def _constant(self) -> float:
        return float(np.log(self.base).sum())

    def regular_part(self, rho: float, gap: float) -> float:
        """The log determinant less nullity * log(gap), where gap = 1 - rho."""
        if self.small:
            return self._constant + np.log(np.maximum(gap + rho * self._eigenvalues, 1e-300)).sum()
        solver, base, laplacian = self._lower
        return solver.factor(gap * base + rho * laplacian).log_det - self.nullity * math.log(gap)

    def log_det(self) -> Callable[[float, float], float]:
        """The log determinant from rho and 1 - rho, quick enough to call many times."""
        if self.small:
            return lambda rho, gap: self.regular_part(rho, gap) + self.nullity * math.log(gap)
        # The matrix is positive definite from `low` to 1; on that logit, every singularity lies pi off the real line.
        rows, cols, values = self.laplacian
        low = -1 / max(2 * (values / self.base[rows])[rows == cols].max() - 1, 1.0)

        def exact(logit: float) -> float:
            gap = (1 - low) / (1 + math.exp(logit))
            return self.regular_part(1 - gap, gap)

        curve = Piecewise(exact, 14)
        return lambda rho, gap: curve.at(math.log(max(rho - low, 1e-300) / gap)) + self.nullity * math.log(gap)


class Traces:
    """From values of rho, the mean diagonal of W^m (D - rho W)^-1 for each m below `count`, along a last axis."""

    def __init__(self, blend: Blend, adjacency: sparse.csr_array, count: int) -> None:
        self._blend, self._adjacency, self._count = blend, adjacency, count
        self._curve = Piecewise(self._exact, 8)

    def _powers(self) -> list[sparse.csr_array]:
        powers = [sparse.eye_array(len(self._blend.base), format="csr")]
        for _ in range(1, self._count):
            powers.append(powers[-1] @ self._adjacency)
        return powers

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self._blend.whitened())
        values[: self._blend.nullity] = 0.0
        vectors /= np.sqrt(self._blend.base)[:, None]
        return values, np.column_stack([(vectors * (power @ vectors)).mean(axis=0) for power in self._powers()])

    @cached_property
    def _pattern(self) -> tuple[DeferredCholesky, Array, Array]:
        """A solver on a pattern that holds every power, and on it the Laplacian and what each trace takes."""
        powers, (rows, cols, values) = self._powers(), self._blend.laplacian
        laplacian = sparse.csr_array((values, (rows, cols)), shape=self._adjacency.shape)
        rows, cols, _ = entries(sparse.tril(sum(powers, self._adjacency)))
        taken = np.array([power[rows, cols] for power in powers]) * (2 - (rows == cols)) / laplacian.shape[0]
        both = np.array([self._blend.base[rows] * (rows == cols), laplacian[rows, cols]])
        return DeferredCholesky(laplacian.shape[0], rows, cols), both, taken

    def _exact(self, logit: float) -> Array:
        (solver, both, taken), gap = self._pattern, 2 / (1 + math.exp(logit))
        traces = taken @ solver.factor(np.array([gap, 1 - gap]) @ both).inverse()
        return np.concatenate([np.log(traces[:1]), traces[1:] / traces[0]])

    def __call__(self, rho: Array) -> Array:
        flat = np.clip(np.ravel(rho), -1 + 1e-12, 1 - 1e-12)
        if self._blend.small:
            values, loadings = self._spectrum
            traces = (1 / (1 - flat[:, None] + flat[:, None] * values)) @ loadings
        else:
            found = self._curve.over(np.log((1 + flat) / (1 - flat)))
            traces = np.exp(found[:, :1]) * np.column_stack([np.ones(len(flat)), found[:, 1:]])
        return traces.reshape(*np.shape(rho), self._count)
