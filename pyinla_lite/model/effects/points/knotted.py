"""A field over many sites and several times, where most sites are seen once, as in a series of surveys.

Only the knots, and the sites that are seen again, have a level at every time. A site that is seen once has one level:
the interpolation of the knots at its time, plus a node of its own for the variance that interpolation leaves out.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import STEP
from pyinla_lite.model.effects.points.conditionals import Conditionals
from pyinla_lite.model.effects.points.sites import DistinctSites
from pyinla_lite.model.effects.precisions.product import paired_labels
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import Growth, Levels, Map, Rows, Structure, identity


def seen_once(sites: DistinctSites, times: Levels) -> Array:
    """For each site, the only level of `times` that its rows have, or -1."""
    found = np.full(len(sites.places), -1)
    if times.rows.codes.shape[1] == 1 and np.all(times.rows.factors == 1):
        own = times.rows.codes[:, 0]
        found[sites.codes] = own
        found[sites.codes[found[sites.codes] != own]] = -1
    return found


def with_single_visits(
    table: Structure, sites: DistinctSites, times: Structure, visits: Array, given: Conditionals, side: int
) -> Structure:
    """`table` crosses `times` with the sites that are not among `given.own`, which are its first or second `side`.

    visits: for each site, its time if it is one of those, and -1 if it is in the table.
    """
    kept, single, width, size = np.flatnonzero(visits < 0), given.own, len(times.levels), len(table.levels)
    own = slice(times.field.parameters.size, None) if side else slice(given.kernel.parameters.size)
    other = slice(own.start) if side else slice(own.stop, None)

    def cell(site: Array, time: Array, height: int) -> Array:
        return time * height + site if side else site * width + time

    weights = given.at(given.kernel.parameters.start)[0]
    cells = cell(kept.searchsorted(given.neighbours), visits[single, None], len(kept))
    reading, interpolation = table.reading(), Rows(cells, weights).matrix(size)
    readout = sparse.block_array([[reading, None], [interpolation @ reading, identity(len(single))]], format="csr")
    # The levels are listed as those of the whole table would be, without the cells that it lacks.
    whole = cell(kept[:, None], np.arange(width), len(visits))
    listed = np.concatenate([np.sort(whole, axis=None), cell(single, visits[single], len(visits))])
    order = np.argsort(listed)
    listed, rank = listed[order], np.argsort(order)
    pair = (times.levels.labels, sites.labels) if side else (sites.labels, times.levels.labels)

    def locate(new: pd.DataFrame, theta: Array | None = None) -> tuple[Rows, Growth]:
        site = sites.find(new)[1]
        time = times.levels.place(new, None if theta is None else theta[other])[0].codes[:, 0]
        known = (site >= 0) & (time < width) & (visits[site] == time)
        rows, growth = Rows(np.zeros((0, 1), dtype=int)), Growth()
        if not known.all():
            rows, growth = table.levels.place(new[~known], theta)
        codes, factors = (np.zeros((len(new), rows.codes.shape[1]), dtype=kind) for kind in (np.int32, float))
        codes[~known] = np.append(rank[:size], len(rank) + np.arange(growth.count))[rows.codes]
        codes[known, 0] = listed.searchsorted(cell(site[known], time[known], len(visits)))
        factors[~known], factors[known, 0] = rows.factors, 1.0

        def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
            mean, noise = growth.maps(theta, rng, draws)
            return lambda levels: mean(levels[rank[:size]]), noise

        return Rows(codes, factors), replace(growth, maps=maps)

    rows = Rows(listed.searchsorted(cell(sites.codes, times.levels.rows.codes[:, 0], len(visits)))[:, None])
    levels = Levels(paired_labels(*pair, listed), rows, locate, locate)
    variances = Remembered(lambda theta: times.spread**2 * given.errors(weights, theta))
    return replace(
        table, field=_extended(table.field, variances, own, len(single)), levels=levels, readout=readout[order]
    )


def _extended(field: Field, variances: Remembered[Array], own: slice, count: int) -> Field:
    """The field followed by independent nodes, whose variances depend on its hyperparameters `own`."""
    nodes = field.size + np.arange(count)

    def gradient(theta: Array, moments: Array) -> Array:
        slopes, at = field.score(theta, moments[:-count]), theta[own]
        excess = moments[-count:] / variances(at) - 1
        for j, step in enumerate(10 * STEP * np.eye(len(at))):
            slopes[own][j] += excess @ np.log(variances(at + step) / variances(at - step)) / (40 * STEP)
        return slopes

    held = field.constraints
    return replace(
        field,
        size=field.size + count,
        rows=np.concatenate([field.rows, nodes]),
        cols=np.concatenate([field.cols, nodes]),
        terms=sparse.csr_array(sparse.block_diag([field.terms, identity(count)], "csr")),
        weights=lambda theta: np.concatenate([field.weights(theta), 1 / variances(theta[own])]),
        log_det=lambda theta: field.log_det(theta) - np.log(variances(theta[own])).sum(),
        rank=field.rank + count,
        constraints=None if held is None else held @ identity(field.size, field.size + count),
        gradient=gradient,
    )
