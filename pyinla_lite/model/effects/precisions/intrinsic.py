"""Marginal variances and determinants of singular precisions, under the generalised inverse."""

import numpy as np
from scipy.linalg import lapack

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.model.effects.structure import Entries

# Up to this size, setting up a sparse factorisation costs more than a dense one takes.
DENSE = 150


def pinned_inverse(size: int, matrix: Entries, pins: Array, vectors: Array) -> tuple[Array, Array, float]:
    """With G the inverse of the matrix without `pins`, and zero on them: diag(G), G @ vectors and log det(G^-1).

    The generalised inverse is PGP, where P projects off the null space (Rue and Held 2005, section 3.2).
    """
    loose = np.ones(size, dtype=bool)
    loose[pins] = False
    rows, cols, values = matrix
    keep = loose[rows] & loose[cols] & (rows >= cols)
    keys = np.concatenate([rows[keep].astype(np.int64) * size + cols[keep], pins.astype(np.int64) * (size + 1)])
    values, vectors = np.concatenate([values[keep], np.ones(len(pins))]), vectors * loose[:, None]
    if size <= DENSE:
        root = np.linalg.cholesky(np.bincount(keys, values, size * size).reshape(size, size))
        inverse = lapack.dtrtri(root, lower=True)[0]
        return (inverse**2).sum(axis=0) * loose, inverse.T @ (inverse @ vectors), 2 * np.log(root.diagonal()).sum()
    pattern, entry = np.unique(keys, return_inverse=True)
    rows, cols = np.divmod(pattern, size)
    factor = Cholesky(size, rows, cols).factor(np.bincount(entry, values))
    return factor.inverse()[rows == cols] * loose, factor.solve(vectors), factor.log_det
