"""Rules for expectations under a standard normal, and small matrices that come one for each row."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from pyinla_lite.arrays import Array

# Arrays of this many elements stay in the processor's cache.
BLOCK = 60_000


@cache
def normal_rule(count: int, dimensions: int = 1) -> tuple[Array, Array]:
    """Nodes (dimensions, count^dimensions) and weights. Many nodes go on an even grid, which copes with a cliff."""
    if count > 30:
        nodes = np.linspace(-8, 8, count)
        weights = np.exp(-0.5 * nodes**2)
    else:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    index = np.indices((count,) * dimensions).reshape(dimensions, -1)
    return nodes[index], (weights / weights.sum())[index].prod(0)


def blocks(rows: int, width: int, size: int = BLOCK) -> Iterator[slice]:
    """Runs of rows such that `width` numbers for each come to about `size`."""
    step = max(size // max(width, 1), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def normalise(log_values: Array, weights: Array) -> tuple[Array, Array]:
    """For (nodes, rows): log sum_k weight_k exp(value_k), and each node's share of that sum."""
    top = log_values.max(0)
    shares = np.exp(log_values - top)
    shares *= weights[:, None]
    total = shares.sum(0)
    shares /= total
    return top + np.log(total), shares


def row_roots(matrices: Array) -> Array:
    """The Cholesky factors of (K, K, rows) covariances, which may be singular."""
    root = np.zeros(matrices.shape)
    for j in range(len(matrices)):
        rest = matrices[j:, j] - np.einsum("akn,kn->an", root[j:, :j], root[j, :j]) if j else matrices[:, 0]
        root[j, j] = np.sqrt(np.maximum(rest[0], 1e-6 * matrices[j, j] + 1e-10))
        root[j + 1 :, j] = rest[1:] / root[j, j]
    return root


def invert_roots(root: Array) -> Array:
    """The inverses of (K, K, rows) lower triangles."""
    inverse = np.zeros(root.shape)
    for j in range(len(root)):
        inverse[j, j] = 1 / root[j, j]
        if j:
            inverse[j, :j] = -np.einsum("kn,kan->an", root[j, :j], inverse[:j, :j]) * inverse[j, j]
    return inverse


def at_nodes(mean: Array, root: Array, nodes: Array) -> Array:
    """(K, nodes, rows): mean + root z, for each row and node z."""
    eta = root[:, 0, None] * nodes[0, :, None]
    for k in range(1, len(nodes)):
        eta[k:] += root[k:, k, None] * nodes[k, :, None]
    eta += mean[:, None]
    return eta
