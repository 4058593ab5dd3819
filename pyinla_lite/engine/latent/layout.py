"""Where each entry of the posterior precision is stored, and the maps between those entries and the rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.linalg.patterns import lower_keys, pointer, ranges, row_pairs, row_width, sorted_set

PAIRS_AT_ONCE = 500_000  # More would only take memory.
LONG = 300  # With so many rows for each entry of a row, a step for each pair of entries costs next to nothing.
# Beyond so many, a search within each column beats one through all the keys; SciPy bisects from a tenth of its entries.
MANY_PLACES, LARGE_SHARE = 5_000, 0.11


class Layout:
    """The storage of `BorderedSolver`, for a pattern that holds the diagonal and the given symmetric (rows, cols)."""

    def __init__(self, size: int, border: int, pairs: Iterable[tuple[Array, Array]]) -> None:
        self.size, self.border, self.inner = size, border, size - border
        keys = [np.arange(self.inner, dtype=np.int64) * (size + 1)]
        for rows, cols in pairs:
            inside = (rows < self.inner) & (cols < rows)
            keys.append(lower_keys(rows[inside], cols[inside], size))
        self.keys = sorted_set(np.concatenate(keys))
        self.cols, self.rows = (own.astype(np.int32) for own in np.divmod(self.keys, size))
        self.entries, self.diagonal = len(self.keys), np.flatnonzero(self.rows == self.cols)
        self._starts = np.pad(self.diagonal, (0, border))
        self.length = self.entries + size * border
        self._column_places: dict[bytes, Array] = {}

    def place(self, rows: Array, cols: Array) -> Array:
        low, high = np.minimum(rows, cols).astype(np.int64), np.maximum(rows, cols)
        # Each column begins at the diagonal, so only the other entries of the sparse part take a search.
        bordering = high >= self.inner
        places = np.where(bordering, low * self.border + high + (self.entries - self.inner), self._starts.take(low))
        inside = np.flatnonzero(~bordering & (low != high))
        if len(inside) > max(MANY_PLACES, self.entries * LARGE_SHARE):
            places[inside] = self._numbered[low[inside], high[inside]]
        else:
            places[inside] = self.keys.searchsorted(low[inside] * self.size + high[inside])
        return places

    @cached_property
    def _numbered(self) -> Sparse:
        """Each entry's place, by column."""
        starts = pointer(np.bincount(self.cols, minlength=self.inner))
        structure = np.arange(self.entries, dtype=starts.dtype), self.rows.astype(starts.dtype, copy=False), starts
        return sparse.csr_array(structure, shape=(self.inner,) * 2)

    def columns(self, storage: Array) -> Array:
        """The border's columns, as a view."""
        return storage[self.entries :].reshape(self.size, self.border)

    def column_places(self, nodes: Array) -> Array:
        """(size, nodes): the places of these whole columns."""
        if (key := nodes.tobytes()) not in self._column_places:
            rows, cols = np.repeat(np.arange(self.size), len(nodes)), np.tile(nodes, self.size)
            self._column_places[key] = self.place(rows, cols).reshape(self.size, -1)
        return self._column_places[key]

    def symmetrise(self, storage: Array) -> None:
        """Turn sums over ordered pairs, as `Product.accumulate` leaves them, into the entries of the matrix."""
        storage *= 0.5
        storage[self.diagonal] *= 2
        corner = self.columns(storage)[self.inner :]
        corner += corner.T


@dataclass(frozen=True)
class Design:
    """A design matrix whose full columns, which meet every node in the layout, are kept apart for BLAS."""

    thin: Sparse
    full: Array
    full_columns: Array

    @classmethod
    def split(cls, matrix: Sparse, full_columns: Array) -> "Design":
        if not len(full_columns):
            return cls(matrix, np.zeros((matrix.shape[0], 0)), full_columns)
        thin = matrix.copy()
        thin.data[np.isin(thin.indices, full_columns)] = 0
        thin.eliminate_zeros()
        return cls(thin, np.asfortranarray(matrix[:, full_columns].toarray()), full_columns)

    @cached_property
    def thin_t(self) -> sparse.csc_array:
        return self.thin.T

    def take(self, rows: Array | slice) -> "Design":
        return Design(self.thin[rows], np.asfortranarray(self.full[rows]), self.full_columns)

    def dot(self, x: Array) -> Array:
        product = self.thin @ x
        if self.full.size:
            product += self.full @ x[self.full_columns]
        return product

    def transposed(self, g: Array) -> Array:
        product = self.thin_t @ g
        if self.full.size:
            product[self.full_columns] += self.full.T @ g
        return product


class Product:
    """For designs A and B, the linear map from a symmetric S to diag(A S B'), and its transpose w -> A'WB."""

    def __init__(self, layout: Layout, left: Design, right: Design, pairs: Sparse | None = None) -> None:
        self.layout, self.left, self.right = layout, left, right
        self.pairs = _pair_map(layout, left.thin, right.thin) if pairs is None else pairs
        self.pairs_t = self.pairs.T
        self.full = right.full_columns - layout.inner
        self.places = layout.column_places(right.full_columns) if (self.full < 0).any() else None
        # Where the designs are one, the two mixed terms are equal.
        self.mixed = [(left, right, 2.0)] if left is right else [(left, right, 1.0), (right, left, 1.0)]
        self.mixed = [term for term in self.mixed if term[1].full.size]

    def diagonal(self, covariance: Array) -> Array:
        result = self.pairs @ covariance
        if self.mixed:
            columns = self.layout.columns(covariance)[:, self.full] if self.places is None else covariance[self.places]
            for thin, full, times in self.mixed:
                partial = thin.thin @ (times * columns)
                if full is self.right and self.left.full.size:
                    partial += self.left.full @ columns[self.left.full_columns]
                result += np.einsum("ij,ij->i", partial, full.full)
        return result

    def accumulate(self, weights: Array) -> Array:
        storage = self.pairs_t @ weights
        for thin, full, times in self.mixed:
            weighted = np.multiply(full.full, weights[:, None], order="C")
            columns = times * (thin.thin_t @ weighted)
            if full is self.right and self.left.full.size:
                columns[self.left.full_columns] += self.left.full.T @ weighted
            if self.places is None:
                self.layout.columns(storage)[:, self.full] += columns
            else:
                np.add.at(storage, self.places.ravel(), columns.ravel())
        return storage


def _pair_map(layout: Layout, left: Sparse, right: Sparse) -> Sparse:
    """(rows, storage): each product of two entries of a row, at the place of its two columns."""
    if all(0 < row_width(own) < own.shape[0] / LONG for own in (left, right)):
        return _even_pair_map(layout, left, right)
    counts = np.diff(left.indptr).astype(np.int64)
    starts = pointer(counts * (counts + 1) // 2 if left is right else counts * np.diff(right.indptr))
    places, products = np.empty(starts[-1], dtype=starts.dtype), np.empty(starts[-1])
    step = max(PAIRS_AT_ONCE, layout.entries // 3)
    cuts = np.unique(np.r_[0, starts.searchsorted(np.arange(step, starts[-1], step)), len(counts)])
    for first, last in zip(cuts[:-1], cuts[1:], strict=True):
        own = left.indptr[first : last + 1]
        if left is right:
            entries = np.arange(own[0], own[-1])
            later = np.repeat(own[1:], np.diff(own)) - entries
            a, b = np.repeat(entries, later), ranges(entries, later)
        else:
            a, b = row_pairs(own - own[0], right.indptr[first : last + 1])
            a += own[0]
        span = slice(starts[first], starts[last])
        places[span] = layout.place(left.indices.take(a), right.indices.take(b))
        np.multiply(left.data.take(a), right.data.take(b), out=products[span])
        if left is right:
            products[span] *= 1 + (a != b)
    return sparse.csr_array((products, places, starts), shape=(len(counts), layout.length))


def _even_pair_map(layout: Layout, left: Sparse, right: Sparse) -> Sparse:
    """The same where all rows have as many entries, so that no pair needs an index of its own."""
    rows = left.shape[0]
    (columns, values), (others, factors) = (
        [own.reshape(rows, -1) for own in (matrix.indices, matrix.data)] for matrix in (left, right)
    )
    pairs = [(a, b) for a in range(columns.shape[1]) for b in range(a if left is right else 0, others.shape[1])]
    starts = pointer(np.full(rows, len(pairs)))
    places, products = np.empty((rows, len(pairs)), starts.dtype), np.empty((rows, len(pairs)))
    for block in blocks(rows, len(pairs), PAIRS_AT_ONCE):
        for k, (a, b) in enumerate(pairs):
            places[block, k] = layout.place(columns[block, a], others[block, b])
            twice = left is right and a != b
            np.multiply(values[block, a], (1 + twice) * factors[block, b], out=products[block, k])
    return sparse.csr_array((products.ravel(), places.ravel(), starts), shape=(rows, layout.length))
