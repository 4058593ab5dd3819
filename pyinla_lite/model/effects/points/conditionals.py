"""Each of many points given a few neighbours: small regressions, solved side by side.

Arrays have the points on their last axis, so that every step of a factorisation is one vector operation.
"""

from collections.abc import Iterator

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.patterns import lower_keys
from pyinla_lite.model.effects.points.kernel import NUGGET, Kernel

NUMBERS_AT_ONCE, FEWEST_POINTS = 200_000, 256


def runs(count: int, width: int) -> Iterator[slice]:
    length = max(NUMBERS_AT_ONCE // width**2, FEWEST_POINTS)
    return (slice(start, min(start + length, count)) for start in range(0, count, length))


def factorise(matrices: Array) -> Array:
    """Cholesky factors in place of the lower triangles of (width, width, points)."""
    for j in range(len(matrices)):
        column = matrices[j:, j]
        column -= np.einsum("ikn,kn->in", matrices[j:, :j], matrices[j, :j])
        # No conditional variance is below the nugget but by rounding.
        column[0] = np.sqrt(np.maximum(column[0], NUGGET / 2))
        column[1:] /= column[0]
    return matrices


def forward(roots: Array, b: Array) -> Array:
    """L^-1 b, in place."""
    for j in range(len(b)):
        b[j] = (b[j] - np.einsum("kn,kn->n", roots[j, :j], b[:j])) / roots[j, j]
    return b


def backward(roots: Array, b: Array) -> Array:
    """L'^-1 b, in place."""
    for j in reversed(range(len(b))):
        b[j] = (b[j] - np.einsum("kn,kn->n", roots[j + 1 : len(b), j], b[j + 1 :])) / roots[j, j]
    return b


def regression(roots: Array) -> tuple[Array, Array]:
    """Of the last variable on the others: the weights (neighbours, points), and the sd that they leave."""
    return backward(roots, roots[-1, :-1].copy()), roots[-1, -1]


class Conditionals:
    """The points `own`, each given its row of `neighbours`, in which -1 is nobody.

    rows, cols: the distinct pairs of points that meet, which many regressions share.
    entries: (width, width, own): where each of a regression's pairs lies among those; the point itself comes last.
    """

    def __init__(self, kernel: Kernel, points: Array, own: Array, neighbours: Array) -> None:
        self.kernel, self.own, self.neighbours = kernel, own, neighbours
        members, size = np.vstack([neighbours.T, own]), len(points)
        a, b = np.tril_indices(len(members))
        # Two more pairs stand for nobody: with another, and with itself.
        keys = np.where(
            (members[a] < 0) | (members[b] < 0), size**2 + (a == b)[:, None], lower_keys(members[a], members[b], size)
        )
        pairs, found = np.unique(np.append(keys, [size**2, size**2 + 1]), return_inverse=True)
        self.entries = np.empty((len(members), *members.shape), dtype=np.int32)
        self.entries[a, b] = self.entries[b, a] = found[:-2].reshape(keys.shape)
        self.cols, self.rows = np.divmod(pairs[:-2], size)
        self.distances = kernel.geometry.between(points, self.rows, self.cols)
        self.diagonal = np.flatnonzero(self.rows == self.cols)

    def correlations(self, theta: Array) -> Array:
        values = np.append(self.kernel.correlation(self.distances, theta), [0.0, 1.0])
        values[self.diagonal] += NUGGET
        return values

    def runs(self) -> Iterator[tuple[slice, Array]]:
        """A few of the points at a time, with their entries."""
        return ((run, self.entries[..., run].astype(np.intp)) for run in runs(len(self.own), len(self.entries)))

    def at(self, theta: Array) -> tuple[Array, Array]:
        """The weights (own, neighbours), and the sds that they leave."""
        values, weights, sds = self.correlations(theta), np.empty(self.neighbours.shape), np.empty(len(self.own))
        for run, entries in self.runs():
            weights.T[:, run], sds[run] = regression(factorise(values.take(entries)))
        return weights, sds

    def errors(self, weights: Array, theta: Array) -> Array:
        """The variance of each point about these weights, which need not be the best at this theta."""
        values, found = self.correlations(theta), np.empty(len(self.own))
        for run, entries in self.runs():
            contrast = np.vstack([weights[run].T, np.full(run.stop - run.start, -1.0)])
            found[run] = np.einsum("an,an->n", np.einsum("abn,bn->an", values.take(entries), contrast), contrast)
        return np.maximum(found, NUGGET)


def interpolate(kernel: Kernel, points: Array, members: Array, theta: Array) -> tuple[Array, Array]:
    """As `Conditionals.at`, for one theta only. `members` is (width, points), with the point itself last."""
    a, b = np.tril_indices(len(members), -1)
    matrices, each = np.empty((len(members), *members.shape)), np.arange(len(members))
    local = points[members].reshape(members.size, -1)
    numbers = np.arange(members.size).reshape(members.shape)
    matrices[a, b] = kernel.correlation(kernel.geometry.between(local, numbers[a], numbers[b]), theta)
    matrices[each, each] = 1 + NUGGET
    weights, sds = regression(factorise(matrices))
    return weights.T, sds
