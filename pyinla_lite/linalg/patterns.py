"""Index arithmetic on sparse patterns, done once so that each later use is one sparse product."""

from typing import TypeVar

import numpy as np

from pyinla_lite.arrays import Array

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
