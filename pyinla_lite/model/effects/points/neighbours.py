"""Putting points in order from coarse to fine, and finding each one's nearest among those before it."""

import numpy as np
from scipy.spatial import KDTree

from pyinla_lite.arrays import Array

# Each round of the ordering takes points that are this much closer together than those of the last.
SHRINK = 0.8
# As a share of the points' extent: far above rounding, and far below any distance that matters.
JITTER = 1e-8


def scrambled(count: int) -> Array:
    """Numbers in [0, 1) that look random but are a fixed sequence, since a saved fit must find them on any machine."""
    steps = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift in (29, 32):
        steps = (steps ^ (steps >> np.uint64(shift))) * np.uint64(0xBF58476D1CE4E5B9)
    return (steps >> np.uint64(11)) / 2.0**53


def untied(points: Array) -> Array:
    """Moved a little, so that rounding never decides which of a lattice's points are nearest."""
    extent = np.ptp(points, axis=0).max() or 1.0
    return points - points.min(0) + JITTER * extent * scrambled(points.size).reshape(points.shape)


def search_tree(points: Array) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def cell_keys(points: Array, side: float) -> Array:
    """A number for each point's cell in a lattice."""
    multipliers = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 1], dtype=np.uint64)
    return (points / side).astype(np.uint64) @ multipliers[-points.shape[1] :]


def one_in_each_cell(points: Array, side: float) -> Array:
    """The first point in each occupied cell of a lattice, in their own order."""
    return np.sort(np.unique(cell_keys(points, side), return_index=True)[1])


def spread_evenly(points: Array, count: int) -> Array:
    """At least `count` of the points, and not many times more, such that none of the others is far from one."""
    extent = np.ptp(points, axis=0).max()
    side = extent / count**0.5
    while len(points) > 4 * count and side > JITTER * extent:
        if len(chosen := one_in_each_cell(points, side)) >= count:
            return chosen
        side *= min((len(chosen) / count) ** 0.5, SHRINK)
    return np.arange(len(points))


def coarse_to_fine(points: Array, gaps: Array | None = None, most: int | None = None) -> tuple[Array, Array]:
    """Nearly the order in which each point is the farthest from all before it (Guinness 2018); and those distances.

    gaps: each point's distance from others that come before them all. most: how many points are wanted.
    """
    if gaps is None:
        centre = np.linalg.norm(points - 0.999 * points.mean(0), axis=1).argmin()
        gaps = np.linalg.norm(points - points[centre], axis=1)
        gaps[centre] = 2 * gaps.max() + 1e-300
    left, gaps, most = np.arange(len(points)), gaps.copy(), min(most or len(points), len(points))
    order, scales = [], []
    while len(points) - len(left) < most:
        widest = gaps[left].max()
        chosen = left[gaps[left] >= SHRINK * widest]
        chosen = chosen[np.argsort(-gaps[chosen], kind="stable")]
        if widest > 0:
            chosen = chosen[one_in_each_cell(points[chosen], SHRINK * widest / 2)]
            chosen = chosen[_apart(points[chosen], SHRINK * widest)]
        order.append(chosen)
        scales.append(gaps[chosen])
        gaps[chosen] = -1.0
        left = left[gaps[left] >= 0]
        nearest = search_tree(points[chosen]).query(points[left], distance_upper_bound=widest)[0]
        gaps[left] = np.minimum(gaps[left], nearest)
    return np.concatenate(order)[:most], np.concatenate(scales)[:most]


def _apart(points: Array, radius: float) -> Array:
    """A mask of points no two of which are within `radius`, the earlier going first. Each of the rest is near one."""
    early, late = search_tree(points).query_pairs(radius, output_type="ndarray").T
    kept, undecided = np.zeros(len(points), dtype=bool), np.ones(len(points), dtype=bool)
    while undecided.any():
        free = undecided.copy()
        free[late] = False
        kept |= free
        undecided &= ~free
        undecided[late[free[early]]] = False
        both = undecided[early] & undecided[late]
        early, late = early[both], late[both]
    return kept


def nearest_before(points: Array, own: Array, limits: Array, count: int) -> Array:
    """For each point in `own`, the `count` nearest among the first `limits`, which ascend; -1 for too few."""
    found, start = np.full((len(own), count), -1, dtype=np.int32), 0
    while start < len(own):
        stop = limits.searchsorted(limits[start] + max(limits[start] // 3, count), "right")
        size = max(limits[stop - 1], 1)
        tree, rows, asked = search_tree(points[:size]), np.arange(start, stop), count + count // 2 + 2
        while len(rows):
            near = tree.query(points[own[rows]], min(asked, size))[1].reshape(len(rows), -1)
            allowed = near < limits[rows, None]
            rank = allowed.cumsum(1)
            row, column = np.nonzero(allowed & (rank <= count))
            found[rows[row], rank[row, column] - 1] = near[row, column]
            rows, asked = rows[rank[:, -1] < np.minimum(count, limits[rows])], 2 * asked
        start = stop
    return found


def nearest_earlier(points: Array, count: int, first: int) -> Array:
    """For each point from `first` on, the nearest among all before it."""
    own = np.arange(first, len(points))
    return nearest_before(points, own, own, count)
