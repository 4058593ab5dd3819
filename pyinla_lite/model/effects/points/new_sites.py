"""Any number of new sites, drawn jointly at a cost that is linear in their number.

Some of them, spread evenly, are knots: new levels, each drawn given its neighbours among the fitted sites and the
earlier knots. The rest are interpolated, and take what interpolation leaves out from a small pool of independent
levels. So a grid is a sparse design on a bounded number of levels, and any run of its rows can be drawn alone.
"""

from collections.abc import Callable

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.points.conditionals import interpolate, runs
from pyinla_lite.model.effects.points.kernel import Kernel
from pyinla_lite.model.effects.points.knots import FINER, Knots, knot_neighbours
from pyinla_lite.model.effects.points.neighbours import (
    coarse_to_fine,
    search_tree,
    spread_evenly,
    untied,
)
from pyinla_lite.model.effects.points.remainders import POOL, Remainders
from pyinla_lite.model.effects.structure import Growth, Map, Rows

# A knot for every so many sites, within these bounds. Each is held for every draw, and for every time or group.
SITES_FOR_A_KNOT, FEWEST_KNOTS, MOST_KNOTS = 4, 4_000, 40_000
# Each of the other sites has so many neighbours, of which so many may be closer to each other than the knots are.
INTERPOLATED_FROM, FROM_A_CROWD = 14, 4


def new_sites(kernel: Kernel, fitted: Array, sites: Array, theta: Array, copies: float) -> tuple[Rows, Growth]:
    """A row for each of `sites`. Interpolation is best at `theta`. `copies` is how often each site is asked for."""
    points = kernel.geometry.points(np.concatenate([fitted, sites]))
    search, size = untied(points), len(fitted)
    count = max(min(len(sites) // SITES_FOR_A_KNOT, int(MOST_KNOTS / copies)), FEWEST_KNOTS)
    candidates = size + spread_evenly(search[size:], 2 * count)
    order, scales = coarse_to_fine(search[candidates], search_tree(search[:size]).query(search[candidates])[0], count)
    anchors = np.concatenate([np.arange(size), candidates[order]])
    ranked, own_scales = coarse_to_fine(search[:size])
    knots = Knots(kernel, points[anchors], knot_neighbours(search[anchors], ranked, own_scales, scales), theta)
    rest = np.setdiff1d(np.arange(size, len(points)), anchors[size:], assume_unique=True)

    width = INTERPOLATED_FROM + 2 if len(rest) else 1
    codes, factors = np.zeros((len(sites), width), dtype=np.int32), np.zeros((len(sites), width))
    codes[anchors[size:] - size], factors[anchors[size:] - size, 0] = np.arange(size, len(anchors))[:, None], 1.0
    if not len(rest):
        return Rows(codes, factors), Growth(len(order), len(order), lambda theta, rng, draws: knots.maps(theta), True)

    nearest = _interpolator(search[anchors], ranked[own_scales < FINER * scales[-1]], width - 2)
    sds = np.empty(len(rest))
    for run in runs(len(rest), width // 2):
        own = rest[run]
        codes[own - size, :-2] = near = nearest(search[own])
        factors[own - size, :-2], sds[run] = interpolate(kernel, points, np.vstack([anchors[near].T, own]), theta)
    remainders = Remainders(kernel, points, rest, anchors, Rows(codes, factors), size, theta)
    drawn = remainders.rows(search[rest], sds, 2 * scales[-1])
    codes[rest - size, -2:], factors[rest - size, -2:] = len(anchors) + drawn.codes, drawn.factors

    def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
        (mean, noise), scale = knots.maps(theta), remainders.scale(theta)
        return (
            lambda levels: np.vstack([mean(levels), np.zeros((POOL, levels.shape[1]))]),
            lambda z: np.vstack([noise(z[:-POOL]), scale * z[-POOL:]]),
        )

    return Rows(codes, factors), Growth(len(order) + POOL, len(order) + POOL, maps, True)


def _interpolator(anchors: Array, crowded: Array, count: int) -> Callable[[Array], Array]:
    """What finds a site's nearest anchors. Only a few may be `crowded` ones, or a cluster would hide all the others."""
    spaced = np.setdiff1d(np.arange(len(anchors)), crowded)
    trees, few = [search_tree(anchors[own]) for own in (spaced, crowded)], min(FROM_A_CROWD, len(crowded))

    def nearest(points: Array) -> Array:
        gaps, near = trees[0].query(points, count)
        near = spaced[near]
        if few:
            closer, others = trees[1].query(points, np.arange(few, 0, -1), distance_upper_bound=gaps.max())
            near[:, -few:] = np.where(closer < gaps[:, -few:], crowded.take(others, mode="clip"), near[:, -few:])
        return near

    return nearest
