"""The Kronecker product of two structures: interactions, replicates and correlated groups."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import join
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.patterns import distinct
from pyinla_lite.model.effects.precisions.conditioned import LevelDraws
from pyinla_lite.model.effects.precisions.growing import down, tall_growth
from pyinla_lite.model.effects.precisions.rotation import rotated
from pyinla_lite.model.effects.structure import Growth, Levels, Map, Rows, Structure, identity
from pyinla_lite.model.limits import MOST_ENTRIES, MOST_LEVELS

# So few constraints cost less than the wider pattern that rotating them away would bring.
FEW = 4
# Beside a grid of sites, a side with no more levels than this is drawn only where it is asked for.
SHORT = 2_000


def product(first: Structure, second: Structure) -> Structure:
    """Precision Q1 (x) Q2 over all pairs of levels, on the product of the two constrained subspaces."""
    _check_size(first, second)
    levels = crossed(first.levels, second.levels, partial(_growth, first, second), first.field.parameters.size)
    pair = [first, second]
    # Only one side may keep constraints; chains and small sides are the first to lose theirs.
    for side in sorted(range(2), key=lambda side: (not pair[side].chain, pair[side].field.size)):
        if _worth_rotating(pair[side], pair[1 - side]):
            pair[side] = rotated(pair[side])
    first, second = pair
    readout = None if first.readout is None and second.readout is None else _kron(first.reading(), second.reading())
    vague = None
    if first.vague is not None or second.vague is not None:
        vague = np.maximum.outer(*(np.zeros(s.field.size) if s.vague is None else s.vague for s in pair)).ravel()
    field, spread = _field(first.field, second.field), first.spread * second.spread
    resolutions = first.resolutions + second.resolutions
    return Structure(field, levels, readout, None, vague, spread=spread, resolutions=resolutions)


def _check_size(first: Structure, second: Structure) -> None:
    names = " by ".join(repr(name) for side in (first, second) for name in side.levels.labels.names)
    # The rank is the fewest nodes that a side can be left with.
    if first.field.rank * second.field.rank > MOST_LEVELS:
        size = first.field.size * second.field.size
        raise InputError(
            f"The effect of {names} has {size:,} levels; the limit is {MOST_LEVELS:,}. Use coarser groups."
        )
    if (entries := len(first.field.rows) * len(second.field.rows)) > MOST_ENTRIES:
        raise InputError(
            f"The effect of {names} has {entries:,} links between its levels; the limit is {MOST_ENTRIES:,}. Use "
            "coarser groups, or fewer sites."
        )


def _worth_rotating(side: Structure, other: Structure) -> bool:
    if side.free is not None or side.field.constraints is None:
        return side.free is not None
    many = side.field.constraints.shape[0] * other.field.size > FEW
    return other.field.constraints is not None or (many and (side.chain or side.field.size <= other.field.size))


def _kron(first: Sparse, second: Sparse) -> Sparse:
    if first.format == second.format == "csr" and all((np.diff(side.indptr) == 1).all() for side in (first, second)):
        # As for the terms of an intrinsic field, which run to millions of rows; this needs no sorting.
        shape = first.shape[0] * second.shape[0], first.shape[1] * second.shape[1]
        columns = _pairs(first.indices, second.indices, second.shape[1]).astype(np.int32)
        structure = np.outer(first.data, second.data).ravel(), columns, np.arange(shape[0] + 1, dtype=np.int32)
        return sparse.csr_array(structure, shape=shape)
    return sparse.csr_array(sparse.kron(first, second, format="csr"))


def _pairs(first: Array, second: Array, width: int) -> Array:
    return np.add.outer(first.astype(np.int64) * width, second).ravel()


def _field(first: Field, second: Field) -> Field:
    cut, width = first.parameters.size, second.size

    def weights(theta: Array) -> Array:
        return np.multiply.outer(first.weights(theta[:cut]), second.weights(theta[cut:])).ravel()

    def gradient(theta: Array, moments: Array) -> Array:
        one, two, table = theta[:cut], theta[cut:], moments.reshape(first.terms.shape[1], -1)
        slopes = np.empty(len(theta))
        if len(one):
            slopes[:cut] = second.rank * first.score(one, table @ second.weights(two) / second.rank)
        if len(two):
            slopes[cut:] = first.rank * second.score(two, first.weights(one) @ table / first.rank)
        return slopes

    field = Field(
        first.size * width,
        _pairs(first.rows, second.rows, width),
        _pairs(first.cols, second.cols, width),
        _kron(first.terms, second.terms),
        join(first.parameters, second.parameters),
        weights,
        lambda theta: second.rank * first.log_det(theta[:cut]) + first.rank * second.log_det(theta[cut:]),
        first.rank * second.rank,
        gradient=gradient,
        gaussian=first.gaussian and second.gaussian,
    )
    if first.constraints is not None:
        pins = _pairs(first.pins, np.arange(width), width)
        return replace(field, constraints=_kron(first.constraints, identity(width)), pins=pins)
    if second.constraints is not None:
        pins = _pairs(np.arange(first.size), second.pins, width)
        return replace(field, constraints=_kron(identity(first.size), second.constraints), pins=pins)
    return field


def paired_labels(first: pd.Index, second: pd.Index, cells: Array) -> pd.MultiIndex:
    """Of these cells among all pairs of labels, those of `second` running fastest."""
    levels, codes = [], []
    places = np.divmod(cells, len(second))
    for labels, place in zip((first, second), places, strict=True):
        several = isinstance(labels, pd.MultiIndex)
        levels += list(labels.levels) if several else [labels]
        codes += [code[place] for code in labels.codes] if several else [place]
    return pd.MultiIndex(levels, codes, names=[*first.names, *second.names], verify_integrity=False)


def _crossed_rows(first: Rows, second: Rows) -> tuple[Array, Array, Array | float]:
    """For each pair of a row's entries: the two codes, and the product of the factors."""
    left, right = np.divmod(np.arange(first.codes.shape[1] * second.codes.shape[1]), second.codes.shape[1])
    one, two = (
        np.broadcast_to(rows.factors, rows.codes.shape)[:, place] if np.ndim(rows.factors) else rows.factors
        for rows, place in ((first, left), (second, right))
    )
    return first.codes[:, left].astype(np.int64), second.codes[:, right], one * two


def crossed(
    first: Levels, second: Levels, grow: Callable[[Growth, Growth, Array], Growth] | None = None, cut: int = 0
) -> Levels:
    """All pairs of levels. Where either side can grow, `grow` takes both growths and the new cells that are needed.

    The first `cut` of theta then belong to the first side.
    """
    height, width = len(first), len(second)

    def locate(new: pd.DataFrame, theta: Array | None = None) -> tuple[Rows, Growth]:
        one, two = (None, None) if theta is None else (theta[:cut], theta[cut:])
        (rows, longer), (columns, wider) = first.place(new, one), second.place(new, two)
        i, j, factors = _crossed_rows(rows, columns)
        codes, unseen = i * width + j, (i >= height) | (j >= width)
        if grow is None or not unseen.any():
            return Rows(codes, factors), Growth()
        # New cells are numbered as `_growth` lays them out: beside the fitted table, then below it.
        i, j = i[unseen], j[unseen].astype(np.int64)
        j += i * wider.count + np.where(i < height, -width, (i - height) * width)
        cells, place = distinct(j, (height + longer.count) * (width + wider.count))
        codes[unseen] = height * width + place
        interpolated = longer.interpolated or wider.interpolated
        return Rows(codes, factors), replace(grow(longer, wider, cells), interpolated=interpolated)

    i, j, factors = _crossed_rows(first.rows, second.rows)
    labels = paired_labels(first.labels, second.labels, np.arange(height * width))
    return Levels(labels, Rows(i * width + j, factors), locate, grow and locate)


def _across(linear: Map, table: Array) -> Array:
    return down(linear, table.swapaxes(0, 1)).swapaxes(0, 1)


def _growth(first: Structure, second: Structure, longer: Growth, wider: Growth, cells: Array) -> Growth:
    """A new level of one side has that side's innovation, spread over the other side as its prior would."""
    height, width, cut = len(first.levels), len(second.levels), first.field.parameters.size
    for tall, (own, short) in enumerate([(longer, width + wider.count), (wider, height + longer.count)]):
        if own.interpolated and short <= SHORT and first.field.gaussian and second.field.gaussian:
            beside = np.divmod(cells, max(wider.count, 1))
            below = np.divmod(cells - height * wider.count, width + wider.count)
            i, j = np.where(below[0] < 0, [beside[0], width + beside[1]], [height + below[0], below[1]])
            return tall_growth((first, second), (longer, wider), (i, j), tall)
    columnwise = LevelDraws(first) if wider.count else None
    rowwise = LevelDraws(second) if longer.count else None
    shapes = [
        (columnwise.normals if columnwise else 0, wider.normals),
        (longer.normals, rowwise.normals if rowwise else 0),
        (longer.normals, wider.normals),
    ]
    ends = np.cumsum([a * b for a, b in shapes])

    def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
        mean_down, noise_down = longer.maps(theta[:cut], rng, draws)
        mean_across, noise_across = wider.maps(theta[cut:], rng, draws)

        def pick(beside: Array, below: Array) -> Array:
            return np.concatenate([part.reshape(-1, part.shape[2]) for part in (beside, below)])[cells]

        def mean(levels: Array) -> Array:
            table = levels.reshape(height, width, -1)
            beside = _across(mean_across, table)
            return pick(beside, down(mean_down, np.concatenate([table, beside], axis=1)))

        def noise(z: Array) -> Array:
            count = z.shape[1]
            side, foot, corner = (p.reshape(*s, count) for p, s in zip(np.split(z, ends[:2]), shapes, strict=True))
            beside, below = np.zeros((height, 0, count)), np.zeros((0, width + wider.count, count))
            if columnwise:
                beside = _across(noise_across, down(columnwise.at(theta[:cut]), side))
            if rowwise:
                foot = _across(rowwise.at(theta[cut:]), foot)
                corner = _across(mean_across, foot) + _across(noise_across, corner)
                below = down(noise_down, np.concatenate([foot, corner], axis=1))
                if columnwise:
                    below[:, width:] += down(mean_down, beside)
            return pick(beside, below)

        return mean, noise

    return Growth(len(cells), int(ends[-1]), maps)
