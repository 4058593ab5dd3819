"""LAPACK on the whole matrix, for those that are small or nearly full."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.solver import LowRank

FEW = 30  # The interpreter takes so many logarithms before NumPy has started.
# Up to these sizes, solving for the identity beats OpenBLAS's own inverse of a triangle: in single precision threefold.
BY_SOLVING, BY_SOLVING_IF_SINGLE = 200, 500


def lower_root(matrix: Array, overwrite: bool = False) -> Array:
    """The Cholesky factor, from the lower triangle."""
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    root, info = potrf(matrix, lower=1, clean=1, overwrite_a=overwrite)
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


def log_det_of(pivots: Array) -> float:
    """The log of a product of pivots, which must all be positive and finite."""
    if len(pivots) <= FEW:
        total = sum(math.log(pivot) if pivot > 0 else math.nan for pivot in pivots.tolist())
    else:
        total = float(np.log(pivots, dtype=float).sum()) if pivots.min() > 0 else math.nan
    if not math.isfinite(total):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return total


def inverse_root(matrix: Array) -> tuple[Array, float]:
    """The inverse of the Cholesky factor, and the log determinant of the matrix."""
    if not len(matrix):
        return matrix, 0.0
    root = lower_root(matrix)
    return lower_inverse(root), 2 * log_det_of(root.diagonal())


def lower_inverse(lower: Array, unit: bool = False) -> Array:
    """Of a lower triangle with zeros above it; with `unit`, its diagonal is taken as ones."""
    single = lower.dtype == np.float32
    if len(lower) > (BY_SOLVING_IF_SINGLE if single else BY_SOLVING):
        inverse = (lapack.strtri if single else lapack.dtrtri)(lower, lower=1, unitdiag=unit)[0]
        if unit:
            np.fill_diagonal(inverse, 1)
        return inverse
    identity = np.eye(len(lower), dtype=lower.dtype, order="F")
    return (blas.strsm if single else blas.dtrsm)(1, lower, identity, lower=1, diag=unit, overwrite_b=1)


class DenseSolver:
    name, dense_work = "lapack", 0.0

    def __init__(self, size: int, rows: Array, cols: Array) -> None:
        self.size, self.positions = size, cols.astype(np.intp) * size + rows

    def factor(self, values: Array, single: bool = False) -> "DenseFactor":
        matrix = np.zeros(self.size * self.size)
        matrix[self.positions] = values
        return DenseFactor(lower_root(matrix.reshape(self.size, self.size).T), self.positions)


class DenseFactor:
    def __init__(self, root: Array, positions: Array) -> None:
        self.root, self.positions, self.log_det = root, positions, 2 * log_det_of(root.diagonal())

    def solve(self, b: Array) -> Array:
        return lapack.dpotrs(self.root, b, lower=1)[0] if b.size else b

    def colour(self, z: Array) -> Array:
        return lapack.dtrtrs(self.root, z, lower=1, trans=1)[0] if z.size else z

    def colour_transposed(self, b: Array) -> Array:
        return lapack.dtrtrs(self.root, b, lower=1)[0] if b.size else b

    def inverse(self, plus: LowRank = None) -> Array:
        if not self.root.size:
            return np.zeros(0)
        full = lapack.dpotri(self.root, lower=1)[0].T
        if plus is not None:
            full += plus[0] @ plus[1].T
        return full.take(self.positions)
