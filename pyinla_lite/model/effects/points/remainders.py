"""What interpolation leaves out at each site of a grid, as two entries on a pool of independent levels.

One entry is the site's own, and the other is shared by a cell of sites, since nearby remainders are correlated and a
total would otherwise be too certain. Far sites that meet in the pool do so with unrelated signs, which cancel.
"""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.points.conditionals import Conditionals
from pyinla_lite.model.effects.points.kernel import Kernel
from pyinla_lite.model.effects.points.neighbours import cell_keys, scrambled, search_tree
from pyinla_lite.model.effects.structure import Rows

POOL = 2_048
# So many sites stand for all, each with at most so many partners.
SAMPLE, PARTNERS = 300, 400


class Remainders:
    """Of the points `rest`. Row `point - first` of `rows` interpolates a point from `anchors`, but for two entries."""

    def __init__(
        self, kernel: Kernel, points: Array, rest: Array, anchors: Array, rows: Rows, first: int, theta: Array
    ) -> None:
        self.kernel, self.points, self.rest, self.theta = kernel, points, rest, theta
        self.sample = np.unique((scrambled(SAMPLE) * len(rest)).astype(int))
        own = rest[self.sample]
        self.weights = np.asarray(rows.factors)[own - first, :-2]
        self.given = Conditionals(kernel, points, own, anchors[rows.codes[own - first, :-2]])
        self.variance = self.given.errors(self.weights, theta).sum()

    def scale(self, theta: Array) -> float:
        """How many times as large the remainders are at this theta."""
        return float(np.sqrt(self.given.errors(self.weights, theta).sum() / self.variance))

    def rows(self, search: Array, sds: Array, side: float) -> Rows:
        """For sites at `search` whose remainders have these sds, in cells of this side."""
        cells = np.unique(cell_keys(search, side + 1e-300), return_inverse=True)[1]
        share, half = self._shared(search, sds, cells, side), POOL // 2
        turn = np.empty(len(cells), dtype=int)
        turn[np.argsort(cells, kind="stable")] = np.arange(len(cells))
        signs = np.sign(scrambled(2 * len(cells)) - 0.5).reshape(2, -1)
        factors = np.column_stack([np.sqrt(1 - share) * signs[0], np.sqrt(share) * signs[1, cells]])
        return Rows(np.column_stack([turn % half, half + cells % half]), factors * sds[:, None])

    def _shared(self, search: Array, sds: Array, cells: Array, side: float) -> float:
        """The correlation within a cell that gives a sum over many sites the variance that it should have."""
        own, between = self.sample, self.kernel.geometry.between
        gaps, near = search_tree(search).query(search[own], PARTNERS, distance_upper_bound=1.5 * side)
        partner = np.isfinite(gaps) & (near != own[:, None])
        near = np.where(partner, near, 0)
        members = np.column_stack([self.given.neighbours, self.given.own])
        apart = between(self.points, members[:, :, None], self.rest[near][:, None])
        contrast = np.column_stack([-self.weights, np.ones(len(own))])
        covariance = np.einsum("na,nap->np", contrast, self.kernel.correlation(apart, self.theta))
        together = (sds[own, None] * sds[near])[partner & (cells[near] == cells[own, None])].sum()
        return float(np.clip(covariance[partner].sum() / (together + 1e-300), 0, 1))
