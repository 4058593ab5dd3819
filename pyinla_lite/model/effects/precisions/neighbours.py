"""The matrices that areal effects take from a graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.determinants import Blend
from pyinla_lite.model.effects.levels import area_levels
from pyinla_lite.model.effects.precisions.intrinsic import pinned_inverse
from pyinla_lite.model.effects.precisions.rotation import rotated
from pyinla_lite.model.effects.structure import Entries, Levels, Structure

# A connected part of up to this many areas is rotated, unless it is the largest.
SMALL_PART = 64


@dataclass(frozen=True)
class Besag:
    """The intrinsic CAR: its precision, the log of its generalised determinant, and each area's variance."""

    matrix: Entries
    log_det: float
    variances: Array


@dataclass(frozen=True)
class Neighbours:
    """A graph, and the rows of a table on it."""

    graph: Graph
    levels: Levels

    @classmethod
    def read(cls, context: Context, name: str) -> "Neighbours":
        graph = context.graph(name)
        return cls(graph, area_levels(context.data, name, graph))

    @property
    def size(self) -> int:
        return len(self.graph)

    @cached_property
    def degrees(self) -> Array:
        return np.diff(self.graph.adjacency.indptr)

    @cached_property
    def counts(self) -> Array:
        """The diagonal of D, with one for an island, which makes its effect standard normal."""
        return np.maximum(self.degrees, 1).astype(float)

    @cached_property
    def parts(self) -> Array:
        return self.graph.parts

    @cached_property
    def pins(self) -> Array:
        """One area of each connected part that is not an island."""
        first = np.unique(self.parts, return_index=True)[1]
        return first[self.degrees[first] > 0]

    def less_adjacency(self, diagonal: Array) -> Entries:
        """diag(diagonal) - W, the diagonal first."""
        areas, others = np.arange(self.size), self.graph.adjacency.indices
        rows = np.concatenate([areas, np.repeat(areas, self.degrees)])
        return rows, np.concatenate([areas, others]), np.concatenate([diagonal, np.full(len(others), -1.0)])

    def autoregression(self) -> Blend:
        """D - rho W, as (1 - rho) D + rho (D - W)."""
        return Blend(self.counts, self.less_adjacency(self.counts), len(self.pins))

    def besag(self, scale: bool) -> Besag:
        """D - W; with `scale`, such that the geometric mean of the variances is one in each part."""
        rows, cols, values = matrix = self.less_adjacency(self.counts)
        parts, sizes, linked = self.parts, np.bincount(self.parts), self.degrees > 0
        variances, sums, log_det = pinned_inverse(self.size, matrix, self.pins, linked[:, None] / sizes[parts, None])
        variances = variances - 2 * sums[:, 0] + (np.bincount(parts, sums[:, 0]) / sizes)[parts]
        logs = np.bincount(parts, np.log(variances)) / sizes * scale
        factors = np.exp(logs)[parts]
        log_det += np.log(sizes).sum() + logs @ (sizes - 1)
        return Besag((rows, cols, values * factors[rows]), float(log_det), variances / factors)

    def sums(self, offset: int = 0) -> dict[str, Any]:
        """The rank, constraints and pins of a field whose last nodes, from `offset`, sum to zero in each part."""
        rank = offset + self.size - len(self.pins)
        if not len(self.pins):
            return {"rank": rank}
        areas = np.flatnonzero(self.degrees)
        areas = areas[np.argsort(self.parts[areas], kind="stable")]
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.parts)[self.parts[self.pins]])])
        shape = len(self.pins), offset + self.size
        constraints = sparse.csr_array((np.ones(len(areas)), offset + areas, starts), shape=shape)
        return {"rank": rank, "constraints": constraints, "pins": offset + self.pins}


def without_small_parts(structure: Structure) -> Structure:
    """The structure with the constraints of a graph's small parts rotated away, where it has more than a few."""
    constraints = structure.field.constraints
    if constraints is None or constraints.shape[0] <= 3:
        return structure
    sizes = np.diff(constraints.indptr)
    small = (sizes <= SMALL_PART) & (np.arange(len(sizes)) != sizes.argmax())
    return rotated(structure, small) if small.any() else structure
