"""Index arithmetic on sparse patterns, done once so that each later use is one sparse product."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse

Matrix = TypeVar("Matrix")


def lower_keys(rows: Array, cols: Array, size: int) -> Array:
    """One integer for each unordered pair; sorted keys list the lower triangle column by column."""
    return np.minimum(rows, cols).astype(np.int64) * size + np.maximum(rows, cols)


def sorted_set(values: Array) -> Array:
    """np.unique, which in NumPy 2.3 and later hashes integers and is several times as slow."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values


def distinct(keys: Array, limit: int) -> tuple[Array, Array]:
    """The sorted distinct keys, all below `limit`, and the position of each key among them."""
    if limit > 8 * len(keys) + 10_000:
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(limit, dtype=bool)
    seen[keys] = True
    found = np.flatnonzero(seen)
    position = np.empty(limit, dtype=np.int32)
    position[found] = np.arange(len(found))
    return found, position[keys]


def row_width(matrix: Sparse) -> int:
    """The number of entries in each row, if all rows have as many, as those of a design mostly do; otherwise zero."""
    counts = np.diff(matrix.indptr)
    return int(counts[0]) if len(counts) and (counts == counts[0]).all() else 0


def beside(pieces: Sequence[Sparse]) -> Sparse:
    """Matrices with the same rows, side by side."""
    firsts = pointer(np.array([own.shape[1] for own in pieces]))
    filled = [(own, first) for own, first in zip(pieces, firsts, strict=False) if own.nnz]
    if not filled or not all(row_width(own) for own, _ in filled):
        return sparse.hstack(pieces, format="csr")
    shape = pieces[0].shape[0], int(firsts[-1])
    data = np.hstack([own.data.reshape(shape[0], -1) for own, _ in filled])
    starts = pointer(np.full(shape[0], data.shape[1]))
    indices = np.hstack([own.indices.reshape(shape[0], -1) + first for own, first in filled], dtype=starts.dtype)
    return sparse.csr_array((data.ravel(), indices.ravel(), starts), shape)


def row_pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """For two CSR index pointers, the positions of every pair of entries that share a row, row by row."""
    counts = np.diff(left)
    partners = np.repeat(np.diff(right), counts)
    return np.repeat(np.arange(left[-1]), partners), ranges(np.repeat(right[:-1], counts), partners)


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of range(start, start + length)."""
    ends = np.cumsum(lengths, dtype=np.int64)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - lengths), lengths)


def pointer(counts: Array) -> Array:
    """The CSR index pointer of rows with these numbers of entries."""
    total = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    return total.astype(np.int32 if total[-1] < 2**31 else np.int64)


def with_data(template: Matrix, data: Array) -> Matrix:
    """A sparse matrix with the template's pattern, made without the constructor's checks."""
    matrix = object.__new__(type(template))
    vars(matrix).update(vars(template), data=data)
    return matrix


def by_row(values: Array, like: Array) -> Array:
    """`values`, shaped to scale the rows of a vector or a matrix."""
    return values if like.ndim == 1 else values[:, None]
