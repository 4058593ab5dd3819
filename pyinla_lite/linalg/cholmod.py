"""The CHOLMOD solver, with the selected inverse computed from its factor."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.linalg import sksparse
from pyinla_lite.linalg.counts import MANY_ENTRIES, column_counts
from pyinla_lite.linalg.dense import log_det_of, lower_inverse
from pyinla_lite.linalg.multifrontal import dominant_values
from pyinla_lite.linalg.patterns import by_row, lower_keys, pointer, with_data
from pyinla_lite.linalg.solver import LowRank
from pyinla_lite.linalg.supernodes import Tree

CROWDED = 20  # With more entries for each column, a trial factorisation is slow even in a small pattern.


class CholmodSolver:
    name, dense_work = "cholmod", 0.0

    def __init__(self, size: int, rows: Array, cols: Array, ordering: str = "amd") -> None:
        self.size, self.rows, self.cols = size, rows, cols
        self.by_column = np.argsort(lower_keys(rows, cols, size), kind="stable")
        values = dominant_values(size, rows, cols)[self.by_column]
        structure = values, rows[self.by_column].astype(np.int32), pointer(np.bincount(cols, minlength=size))
        self.template = sparse.csc_matrix(structure, shape=(size, size))
        with sksparse.failures():
            self.analysis = sksparse.analyse(self.template, ordering)
        self.rank = np.argsort(self.analysis.order)
        large = len(rows) > min(MANY_ENTRIES, CROWDED * size) or ordering != "amd"
        self.counts = column_counts(size, self.rank[rows], self.rank[cols]) if large else np.diff(self.fill.indptr)

    @property
    def operations(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())

    @cached_property
    def fill(self) -> sparse.csc_matrix:
        with sksparse.failures():
            return self.analysis.factor(self.template).lower()

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.size, self.rows, self.cols, self.analysis.order, self.counts)

    @cached_property
    def panels(self) -> tuple[Array, Array]:
        """Where each entry of CHOLMOD's factor lies among the supernodes' panels, and where each panel starts."""
        tree = self.tree
        moved = tree.rank[self.analysis.order]
        rows, cols = moved[self.fill.indices], np.repeat(moved, self.counts)
        owner, widths = tree.owner[cols].astype(np.int64), np.diff(tree.bounds).astype(np.int64)
        heights = np.array([len(node.front) for node in tree.nodes])
        keys = np.concatenate([s * self.size + node.front.astype(np.int64) for s, node in enumerate(tree.nodes)])
        within = keys.searchsorted(owner * self.size + rows) - pointer(heights)[owner]
        starts = pointer(heights * widths)
        return starts[owner] + within * widths[owner] + cols - tree.bounds[owner], starts

    def factor(self, values: Array, single: bool = False) -> "CholmodFactor":
        with sksparse.failures():
            return CholmodFactor(self, self.analysis.factor(with_data(self.template, values.take(self.by_column))))


class CholmodFactor:
    def __init__(self, solver: CholmodSolver, numeric: sksparse.Numeric) -> None:
        self.solver, self.numeric, self.log_det = solver, numeric, log_det_of(numeric.pivots)
        self.scale = 1 / np.sqrt(numeric.pivots)

    def solve(self, b: Array) -> Array:
        return self.numeric.solve(np.asfortranarray(b)) if b.size else b

    def colour(self, z: Array) -> Array:
        return self.numeric.backward(np.asfortranarray(z * by_row(self.scale, z)))[self.solver.rank]

    def colour_transposed(self, b: Array) -> Array:
        return self.numeric.forward(np.asfortranarray(b[self.solver.analysis.order])) * by_row(self.scale, b)

    def inverse(self, plus: LowRank = None) -> Array:
        tree, (places, starts) = self.solver.tree, self.solver.panels
        panels = np.zeros(starts[-1])
        with sksparse.failures():
            panels[places] = self.numeric.lower().data
        scale = self.scale[self.solver.rank[tree.order]][:, None]
        blocks = []
        for node, start, stop in zip(tree.nodes, starts[:-1].tolist(), starts[1:].tolist(), strict=True):
            panel = panels[start:stop].reshape(len(node.front), -1)
            width = panel.shape[1]
            unit = lower_inverse(panel[:width], unit=True)
            blocks.append((unit * scale[node.columns], panel[width:] @ unit))
        return tree.inverse(blocks, plus)
