"""The combinations of a design's columns that vanish on all its rows."""

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.linalg.cholesky import DENSE_SIZE, Cholesky

# A combination vanishes if its sum of squares is below this share of its parts'. That allows for rounded times.
VANISHES = 1e-5
# Among the coefficients alone only rounding counts: a calendar year is within `VANISHES` of a constant.
ROUNDING = 1e-13
FIRST_BLOCK = 8


def whitening(design: Sparse) -> tuple[Array, Array]:
    """Combinations of the columns that are orthonormal, and those that are zero. Together they are a basis."""
    gram = (design.T @ design).toarray()
    norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    null = values < ROUNDING * len(values)
    return vectors[:, ~null] / np.sqrt(values[~null]) / norms[:, None], vectors[:, null] / norms[:, None]


def dependences(effects: Sparse, covariates: Sparse, most: int) -> tuple[Array, Array]:
    """Columns (u, b) with E u + X b = 0 and u not zero. More than `most` are cut short, at one over that.

    The u are orthonormal once each column of E has length one. E may be wide, as long as E'E is sparse.
    """
    gram, root = sparse.csr_array(effects.T @ effects), whitening(covariates)[0]
    norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    shrink = sparse.diags_array(1 / norms)
    overlap = (effects.T @ covariates) @ root / norms[:, None]
    u = _null_space(sparse.csr_array(shrink @ gram @ shrink), overlap, most)
    return u / norms[:, None], -root @ (overlap.T @ u)


def _null_space(gram: Sparse, overlap: Array, most: int) -> Array:
    """Of G - W W'. A large one is found by inverse iteration on [[G, W], [W', I]], which is sparse."""
    size, border = overlap.shape

    def within(basis: Array) -> Array:
        explained = overlap.T @ basis
        values, vectors = np.linalg.eigh(basis.T @ (gram @ basis) - explained.T @ explained)
        return basis @ vectors[:, values < VANISHES][:, : most + 1]

    if size <= max(DENSE_SIZE, border):
        return within(np.eye(size))
    shifted = sparse.tril(gram + VANISHES * sparse.eye_array(size))
    lower = sparse.coo_array(sparse.block_array([[shifted, None], [overlap.T, sparse.eye_array(border)]]))
    factor = Cholesky(size + border, lower.row, lower.col).factor(lower.data)
    for width in (FIRST_BLOCK, min(most + 1, size)):
        basis = np.random.default_rng(0).standard_normal((size, width))
        for _ in range(3):
            basis = np.linalg.qr(factor.solve(np.vstack([basis, np.zeros((border, width))]))[:size])[0]
        if (found := within(basis)).shape[1] < width:
            break
    return found
