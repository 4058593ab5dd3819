"""The SciPy solver: SuperLU's ordering, and a multifrontal Cholesky factorisation in LAPACK."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.branches import Runner, in_turn, on_each
from pyinla_lite.linalg.counts import MANY_ENTRIES, column_counts
from pyinla_lite.linalg.dense import inverse_root
from pyinla_lite.linalg.solver import LowRank
from pyinla_lite.linalg.supernodes import Tree

AT_ONCE = 2**16  # Values that are rounded together, within the cache.
MANY_SIDES = 4  # A solve for fewer is mostly the interpreter's work, which threads cannot share.
MOST_PLACES = 2_000_000  # Where the updates have no more entries, their places are kept: 16 MB.
SPARE = 2**29  # A double has 29 more bits than a single.


def dominant_values(size: int, rows: Array, cols: Array) -> Array:
    """A positive definite matrix on the pattern, in whose factor nothing cancels."""
    degree = np.bincount(rows, minlength=size) + np.bincount(cols, minlength=size)
    return np.where(rows == cols, degree[rows] - 1.5, -1.0)


def superlu_tree(size: int, rows: Array, cols: Array) -> Tree:
    """Supernodes under a minimum degree ordering. That is slow on nearly full rows, so they are simply put last."""
    degree = np.bincount(rows, minlength=size) + np.bincount(cols, minlength=size)
    full = degree > 10 * np.sqrt(size)
    thin, inside = np.flatnonzero(~full), ~(full[rows] | full[cols])
    order, counts = np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    if len(thin):
        number = np.cumsum(~full, dtype=np.int32) - 1
        first, second = number[rows[inside]], number[cols[inside]]
        lower = sparse.csc_array((dominant_values(len(thin), first, second), (first, second)))
        options = {"SymmetricMode": True}
        whole = (lower + lower.T).tocsc()
        if len(first) > MANY_ENTRIES:
            # A factorisation that drops everything still finds the order.
            rank = spilu(whole, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
            counts = column_counts(len(thin), rank[first], rank[second])
        else:
            factors = splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
            rank, counts = factors.perm_c, np.diff(factors.L.indptr)
        order = thin[np.argsort(rank)]
    last = np.flatnonzero(full)
    return Tree(size, rows, cols, np.r_[order, last], np.r_[counts + len(last), np.arange(len(last), 0, -1)])


def _rounded_at_random(values: Array, dither: Array) -> Array:
    """To single precision, up or down so as to be right on average, and the same way each time.

    A prior repeats one weight thousands of times. Rounded to the nearest, all those errors would pull the same way.
    """
    result = np.empty(len(values), np.float32)
    for start in range(0, len(values), AT_ONCE):
        bits = values[start : start + AT_ONCE].astype(float).view(np.int64)
        bits += dither[: len(bits)]
        bits &= -SPARE
        result[start : start + AT_ONCE] = bits.view(float)
    return result


class MultifrontalSolver:
    name = "scipy"

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.dense_work = float(sum(len(node.front) ** 3 - len(node.below) ** 3 for node in tree.nodes) / 3)
        self._places: dict[int, Array] = {}
        self._keeps_places = sum(len(node.below) ** 2 for node in tree.nodes) <= MOST_PLACES

    @cached_property
    def _dither(self) -> Array:
        return np.random.default_rng(0).integers(SPARE, size=min(self.tree.entries, AT_ONCE))

    def factor(self, values: Array, single: bool = False) -> "MultifrontalFactor":
        tree, values = (
            self.tree,
            _rounded_at_random(values, self._dither) if single else values.astype(float, copy=False),
        )
        blocks: list[Any] = [None] * len(tree.nodes)
        fronts: dict[int, Array] = {}
        log_det = 0.0
        for part, passed in on_each(lambda branch: self._eliminate(branch, values, blocks, {}), tree.branches):
            log_det += part
            for s, front in passed.items():
                fronts[s] = np.add(front, fronts[s], out=front) if s in fronts else front
        return MultifrontalFactor(tree, blocks, log_det + self._eliminate(tree.trunk, values, blocks, fronts)[0])

    def _eliminate(
        self, part: list[int], values: Array, blocks: list, fronts: dict[int, Array]
    ) -> tuple[float, dict[int, Array]]:
        """Fills in these nodes' blocks, and gives their share of the log determinant and the fronts left open.

        Only lower triangles are meaningful; each front passes its Schur complement up to its parent.
        """
        nodes, log_det = self.tree.nodes, 0.0
        for s in part:
            node = nodes[s]
            width, front = node.width, fronts.pop(s, None)
            panel = np.zeros((len(node.front), width), values.dtype)
            panel.put(node.places, values.take(node.entries))
            if front is not None:
                panel += front[:, :width]
            root, own = inverse_root(panel[:width])
            lower = panel[width:] @ root.T
            blocks[s] = root, lower @ root
            log_det += own
            if node.parent >= 0:
                update = lower @ lower.T
                if front is not None:
                    update -= front[width:, width:]
                side = len(nodes[node.parent].front)
                if node.parent not in fronts:
                    fronts[node.parent] = np.zeros((side, side), values.dtype)
                self._subtract(fronts[node.parent], s, update)
        return log_det, fronts

    def _subtract(self, front: Array, s: int, update: Array) -> None:
        """A child's update from its parent's front: by blocks where its rows lie in long runs, and else one by one."""
        if (child := self.tree.nodes[s]).runs is None:
            if (places := self._places.get(s)) is None:
                places = ((child.within_parent * len(front))[:, None] + child.within_parent).ravel()
                if self._keeps_places:
                    self._places[s] = places
            np.subtract.at(front.reshape(-1), places, update.reshape(-1))
            return
        for k, (rows, down) in enumerate(child.runs):
            for cols, across in child.runs[: k + 1]:
                block = front[down, across]
                block -= update[rows, cols]


def _runner(sides: Array) -> Runner:
    return on_each if sides.size >= MANY_SIDES * len(sides) else in_turn


class MultifrontalFactor:
    def __init__(self, tree: Tree, blocks: list[tuple[Array, Array]], log_det: float) -> None:
        self.tree, self.blocks, self.log_det = tree, blocks, log_det
        self.dtype = blocks[0][0].dtype

    def _forward(self, b: Array) -> Array:
        tree, (shared, belows) = self.tree, self.tree.apart
        work = b.astype(self.dtype, copy=False).take(np.concatenate([tree.order, shared]), 0)

        def ascend(part: list[int]) -> None:
            for s in part:
                own, (root, multipliers) = work[tree.nodes[s].columns], self.blocks[s]
                work[belows[s]] -= multipliers @ own
                own[...] = root @ own

        if tree.branches:
            work[tree.size :] = 0
            _runner(work)(ascend, tree.branches)
            work[shared] += work[tree.size :]
        ascend(tree.trunk)
        return work[: tree.size]

    def _backward(self, work: Array) -> Array:
        def descend(part: list[int]) -> None:
            for s in reversed(part):
                node, (root, multipliers) = self.tree.nodes[s], self.blocks[s]
                own = work[node.columns]
                np.subtract(root.T @ own, multipliers.T @ work.take(node.below, 0), out=own)

        descend(self.tree.trunk)
        _runner(work)(descend, self.tree.branches)
        return work.take(self.tree.rank, 0)

    def solve(self, b: Array) -> Array:
        return self._backward(self._forward(b)).astype(float, copy=False)

    def colour(self, z: Array) -> Array:
        return self._backward(z.astype(self.dtype, order="C")).astype(z.dtype, copy=False)

    def colour_transposed(self, b: Array) -> Array:
        return self._forward(b).astype(float, copy=False)

    def inverse(self, plus: LowRank = None) -> Array:
        return self.tree.inverse(self.blocks, plus)
