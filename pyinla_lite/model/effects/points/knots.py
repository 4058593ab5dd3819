"""New sites that are drawn one after another, from coarse to fine, each given its neighbours."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.model.effects.points.conditionals import Conditionals
from pyinla_lite.model.effects.points.kernel import Kernel
from pyinla_lite.model.effects.points.neighbours import nearest_earlier
from pyinla_lite.model.effects.structure import Map, Rows

# From which knot on, how many neighbours are the nearest of all, and how many the nearest at the knot's own scale,
# which see past a cluster of sites. The first knots reach furthest from the data, and all the rest follow them.
TIERS = ((0, 64, 32), (256, 20, 12), (4_096, 12, 8))
# A site is at a knot's scale if it lies this share as far from the coarser sites as the knot does.
FINER = 0.4
# Knots are regressed at thetas rounded to this, so that draws from a sampler share the work.
THETA_STEP = 0.05


def knot_neighbours(points: Array, order: Array, own_scales: Array, scales: Array) -> list[Array]:
    """For each tier of knots, which lie `scales` from all before them.

    The first `points` are the fitted sites, which have an `order` and `own_scales` among themselves.
    """
    fitted, ceiling, tiers = len(order), -np.minimum.accumulate(scales), []
    ends = [*(min(tier[0], len(scales)) for tier in TIERS[1:]), len(scales)]
    for (start, nearest, at_scale), end in zip(TIERS, ends, strict=True):
        if start >= end:
            break
        close, wider = nearest_earlier(points[: fitted + end], nearest, fitted + start), []
        while start < end:
            stop = min(ceiling.searchsorted(ceiling[start] / 1.5, "right"), end)
            coarse = order[: max(int((own_scales >= -FINER * ceiling[start]).sum()), 2 * at_scale)]
            seen = np.concatenate([coarse, fitted + np.arange(stop), [-1]])
            wider.append(seen[nearest_earlier(points[seen[:-1]], at_scale, len(coarse) + start)])
            start = stop
        found = np.sort(np.hstack([close, np.vstack(wider)]), axis=1)
        found[:, 1:][found[:, 1:] == found[:, :-1]] = -1
        found.sort(axis=1)
        tiers.append(found[:, (found >= 0).any(0)])
    return tiers


class Knots:
    """The last of `points`, each given its neighbours. Those that depend only on known ones are drawn together."""

    def __init__(self, kernel: Kernel, points: Array, tiers: list[Array], theta: Array) -> None:
        count = sum(map(len, tiers))
        self.size, self.fitted, self.centre = len(points), len(points) - count, theta
        depth, start, self.tiers = np.zeros(len(points) + 1, dtype=int), self.fitted, []
        for neighbours in tiers:
            for knot, near in enumerate(neighbours, start):
                depth[knot] = depth.take(near).max() + 1
            self.tiers.append(Conditionals(kernel, points, start + np.arange(len(neighbours)), neighbours))
            start += len(neighbours)
        depth = depth[self.fitted : -1]
        self.waves = np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[1:-1])
        self._regressions = lru_cache(maxsize=max(200_000 // count, 1))(self._regress)

    def _regress(self, steps: tuple[float, ...]) -> tuple[list[Sparse], Array]:
        weights, sds = zip(*(tier.at(self.centre + THETA_STEP * np.array(steps)) for tier in self.tiers), strict=True)
        rows = [Rows(np.maximum(tier.neighbours, 0), own) for tier, own in zip(self.tiers, weights, strict=True)]
        whole = sparse.vstack([own.matrix(self.size) for own in rows], format="csr")
        whole.eliminate_zeros()
        return [whole[wave] for wave in self.waves], np.concatenate(sds)

    def maps(self, theta: Array) -> tuple[Map, Map]:
        regressions, sds = self._regressions(tuple(np.rint((theta - self.centre) / THETA_STEP)))

        def follow(fitted: Array | float, innovations: Array | float, columns: int) -> Array:
            values = np.empty((self.size, columns))
            values[: self.fitted], values[self.fitted :] = fitted, innovations
            for wave, regression in zip(self.waves, regressions, strict=True):
                values[self.fitted + wave] += regression @ values
            return values[self.fitted :]

        return lambda levels: follow(levels, 0.0, levels.shape[1]), lambda z: follow(0.0, sds[:, None] * z, z.shape[1])
