"""A sparse precision with a dense border, exact linear constraints and no jitter.

The matrix is H = [[S, E], [E', F]]; the border holds the regression coefficients. S may be singular. Each pin
adds k (x_p - a)^2 to the quadratic form, with a new variable a in the border: that makes S definite, and
integrating a out gives back H exactly. The constraints A x = 0 are imposed by kriging. So the covariance is

    S^-1 - C C' + U U',

where C has a column for each constraint and U one for each variable of the border.
"""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.linalg.dense import inverse_root
from pyinla_lite.linalg.solver import Factor


class BorderedSolver:
    """Matrices are stored flat: the lower triangle of S on its pattern, then the last `border` columns by rows."""

    def __init__(self, size: int, border: int, rows: Array, cols: Array, constraints: Sparse, pins: Array) -> None:
        self.size, self.border, self.inner, self.entries = size, border, size - border, len(rows)
        self.sparse, self.pins = Cholesky(self.inner, rows, cols), pins
        diagonal = np.flatnonzero(rows == cols)
        self.pin_entries = diagonal[np.argsort(rows[diagonal])][pins]
        self.constraints = constraints.toarray()[:, : self.inner]
        self.constraint_log_det = inverse_root(self.constraints @ self.constraints.T)[1]
        self.noise_size = size + len(pins)

    def factor(self, storage: Array) -> "BorderedFactor":
        """Factorises in place: the storage is spoiled."""
        inner, border, free = self.inner, self.border, self.border + len(self.pins)
        values, columns = storage[: self.entries], storage[self.entries :].reshape(self.size, border)
        stiffness = values[self.pin_entries]
        stiffness[stiffness <= 0] = 1.0
        values[self.pin_entries] += stiffness
        factor = self.sparse.factor(values)
        sides, corner = np.zeros((inner, free + len(self.constraints))), np.zeros((free, free))
        pinned = np.arange(border, free)
        sides[:, :border], sides[self.pins, pinned], sides[:, free:] = columns[:inner], -stiffness, self.constraints.T
        corner[:border, :border], corner[pinned, pinned] = columns[inner:], stiffness
        solved = factor.solve(sides)
        gram = sides.T @ solved
        kriging, kriging_log_det = inverse_root(gram[free:, free:])
        overlap = kriging @ gram[free:, :free]
        root, log_det = inverse_root(corner - gram[:free, :free] + overlap.T @ overlap)
        mix = np.zeros(gram.shape)
        mix[:free, :free], mix[free:, :free], mix[free:, free:] = -root.T, kriging.T @ overlap @ root.T, kriging.T
        low_rank = np.zeros((self.size, len(mix)))
        np.matmul(solved, mix, out=low_rank[:inner])
        low_rank[inner:, :free] = root.T[:border]
        log_det += factor.log_det + kriging_log_det - self.constraint_log_det - np.log(stiffness).sum()
        return BorderedFactor(self, factor, low_rank, free, kriging, float(log_det))


@dataclass(frozen=True)
class BorderedFactor:
    """`low_rank` is [U, C], with `free` columns in U. `log_det` is that of H on the constrained subspace."""

    solver: BorderedSolver
    sparse: Factor
    low_rank: Array
    free: int
    kriging: Array
    log_det: float

    def solve(self, b: Array) -> Array:
        """The covariance times b."""
        inner, loadings = self.solver.inner, self.low_rank.T @ b
        loadings[self.free :] *= -1
        x = self.low_rank @ loadings
        x[:inner] += self.sparse.solve(b[:inner])
        return x

    def colour(self, z: Array) -> Array:
        """A draw from the Gaussian, from `noise_size` standard normals."""
        inner = self.solver.inner
        unconstrained = self.sparse.colour(z[:inner])
        x = self.low_rank @ np.concatenate([z[inner:], -self.kriging @ (self.solver.constraints @ unconstrained)])
        x[:inner] += unconstrained
        return x

    def colour_transposed(self, b: Array) -> Array:
        loadings = self.low_rank.T @ b
        pull = self.solver.constraints.T @ (self.kriging.T @ loadings[self.free :])
        return np.concatenate([self.sparse.colour_transposed(b[: self.solver.inner] - pull), loadings[: self.free]])

    def covariance(self) -> Array:
        """The covariance wherever the matrix is stored, in the same layout."""
        solver, left = self.solver, self.low_rank[: self.solver.inner]
        right = left.copy()
        right[:, self.free :] *= -1
        storage = np.empty(solver.entries + solver.size * solver.border)
        storage[: solver.entries] = self.sparse.inverse((left, right) if left.size else None)
        columns = storage[solver.entries :].reshape(solver.size, solver.border)
        np.matmul(self.low_rank, self.low_rank[solver.inner :].T, out=columns)
        return storage
