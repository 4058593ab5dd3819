"""Checking a user's precision matrix, and finding the subspace on which it is proper."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.model.effects.structure import entries

SPECTRAL = 1000
# An eigenvalue below this share of the largest is zero.
SINGULAR = 1e-13


def checked_matrix(matrix: Any, size: int) -> Sparse:
    try:
        result = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The custom precision must be a matrix of numbers, not a {type(matrix).__name__}.") from None
    if result.shape != (size, size):
        raise InputError(f"The custom precision has shape {result.shape}, but there are {size} labels. Give one a row.")
    if not np.isfinite(result.data).all():
        raise InputError("The custom precision has missing or infinite entries. Write 0 where there is no link.")
    if abs(result - result.T).max() > 1e-8 * abs(result).max():
        raise InputError("The custom precision is not symmetric. Give both of its triangles.")
    return sparse.csr_array((result + result.T) / 2)


def as_rows(vectors: Any, size: int, keyword: str) -> Array | None:
    if vectors is None:
        return None
    try:
        rows = np.atleast_2d(np.asarray(vectors.toarray() if sparse.issparse(vectors) else vectors, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{keyword}= takes a matrix of numbers, with one column for each label.") from None
    if not rows.size:
        return np.zeros((0, size))
    if rows.shape[1:] != (size,) or not np.isfinite(rows).all():
        raise InputError(f"{keyword}= needs {size} finite numbers in each row, one for each label; got {rows.shape}.")
    return rows


@dataclass(frozen=True)
class Subspace:
    """The rank, constraints and pins of a field, and the improper directions that the constraints leave."""

    attributes: dict[str, Any]
    free: Sparse | None

    @classmethod
    def find(cls, probes: list[Sparse], null_space: Array | None, constraints: Array | None) -> "Subspace":
        """From the precision at a few values of its hyperparameters."""
        size = probes[0].shape[0]
        null = _null_space(probes[0]) if null_space is None else _orthonormal(null_space)
        pins = np.sort(linalg.qr(null, pivoting=True, mode="r")[1][: len(null)]) if len(null) else np.zeros(0, int)
        for matrix in probes:
            if np.abs(matrix @ null.T).max(initial=0) > 1e-8 * abs(matrix).max():
                raise InputError(
                    "The null space of the custom precision changes with its hyperparameters, or is not the one in "
                    "null_space=. Each of its vectors must give zero when the matrix multiplies it."
                )
            _require_definite(matrix, pins)
        held = null if constraints is None else _orthonormal(constraints)
        free = null
        if len(held) and len(null):
            _, overlap, turn = np.linalg.svd(held @ null.T)
            free = turn[(overlap > 1e-8).sum() :] @ null
        rank = size - len(held) - len(free)
        if rank < 1:
            raise InputError("Nothing is left of the custom effect: its matrix is zero, or all of it is constrained.")
        attributes = {"rank": rank, "constraints": sparse.csr_array(held) if len(held) else None, "pins": pins}
        return cls(attributes, sparse.csr_array(free) if len(free) else None)


def _orthonormal(rows: Array) -> Array:
    return linalg.orth(rows.T).T if len(rows) else rows


def _null_space(matrix: Sparse) -> Array:
    from scipy.sparse.csgraph import connected_components

    if matrix.shape[0] <= SPECTRAL:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return vectors.T[np.abs(values) <= SINGULAR * np.abs(values).max()]
    parts = connected_components(matrix, directed=False)[1]
    level = np.bincount(parts, np.abs(matrix.sum(axis=1))) <= SINGULAR * np.bincount(parts, matrix.diagonal())
    return (parts == np.flatnonzero(level)[:, None]) / np.sqrt(np.bincount(parts)[parts])


def _require_definite(matrix: Sparse, pins: Array) -> None:
    size, largest = matrix.shape[0], abs(matrix).max()
    added = np.where(np.isin(np.arange(size), pins), largest or 1.0, 1e-300)
    rows, cols, values = entries(sparse.tril(matrix + sparse.diags_array(added)))
    try:
        factor, vector = Cholesky(size, rows, cols).factor(values), np.sin(1.0 + np.arange(size))
        # Two steps of inverse iteration show a singular matrix that rounding let through.
        vector = factor.solve(vector)
        definite = np.linalg.norm(factor.solve(vector / np.linalg.norm(vector))) * largest < 1e15
    except np.linalg.LinAlgError:
        definite = False
    if not definite:
        raise InputError(
            "The custom precision is not positive semidefinite, or has a null space that was not found. Check its "
            "signs; if it is intrinsic, give the vectors of its null space as the rows of null_space=."
        )
