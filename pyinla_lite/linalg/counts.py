"""How many entries each column of a Cholesky factor has, without computing the factor (Gilbert, Ng and Peyton 1994)."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.supernodes import parents, postorder

# Beyond this many entries in a pattern, counting is quicker than a trial factorisation.
MANY_ENTRIES = 200_000


def column_counts(size: int, rows: Array, cols: Array) -> Array:
    """For a pattern in the order of elimination, with its diagonal.

    A row of the factor is the union of the tree's paths from its entries up to its diagonal. So each entry adds one
    to itself and all above it, less one from where its path meets that of the entry before it.
    """
    parent = np.array(parents(size, rows, cols))
    post, below = postorder(parent.tolist())
    above = np.empty(size, dtype=int)
    above[post[:size]] = post[parent]
    late, early = np.divmod(np.sort(post[np.maximum(rows, cols)] * size + post[np.minimum(rows, cols)]), size)
    pairs = np.flatnonzero(late[1:] == late[:-1])
    meetings = _largest_between(above, early[pairs], early[pairs + 1])
    gains = np.bincount(early, minlength=size + 1) - np.bincount(np.r_[meetings, above], minlength=size + 1)
    totals = np.r_[0, np.cumsum(gains)]
    return (totals[post + 1] - totals[post + 1 - below])[:size]


def _largest_between(values: Array, starts: Array, stops: Array) -> Array:
    """max(values[start:stop]), from two overlapping runs whose length is a power of two."""
    found, powers = np.empty(len(starts), dtype=int), np.frexp(stops - starts)[1] - 1
    for power in range(powers.max(initial=-1) + 1):
        own, length = np.flatnonzero(powers == power), 2**power
        found[own] = np.maximum(values[starts[own]], values[stops[own] - length])
        values = np.maximum(values[:-length], values[length:])
    return found
