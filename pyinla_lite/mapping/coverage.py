"""How much of each cell of a grid a polygon covers, exactly.

Each edge is cut at the grid's lines. A piece then adds its signed height times the width to its right, in its own cell
and in every later cell of its row, and around a closed ring these sum to the area inside (Green's theorem).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.files.grids import Grid

CELLS_AT_ONCE = 1_000_000
# Less than this share of a cell is the rounding of a border that follows the grid's lines.
SLIVER = 1e-7


class Covered(NamedTuple):
    """Parts of cells: the position of the middle of each, and how much of a whole cell the polygon covers in it."""

    columns: Array
    rows: Array
    shares: Array


def _edges(shape: Any) -> tuple[Array, Array]:
    """Their starts and ends, with outer rings running one way and holes the other."""
    import shapely

    rings, parts = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    outer = np.diff(parts, prepend=-1) > 0
    points, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    turned = (shapely.is_ccw(rings) == outer)[ring[first]]
    return points[first + turned], points[first + ~turned]


def _cut(starts: Array, ends: Array, lines: Array, axis: int) -> tuple[Array, Array]:
    """The edges in pieces, of which none crosses a line."""
    a, b = starts[:, axis], ends[:, axis]
    low, high = lines.searchsorted(np.minimum(a, b), "right"), lines.searchsorted(np.maximum(a, b), "left")
    counts = np.maximum(high - low, 0) + 1
    edge, last = np.repeat(np.arange(len(a)), counts), np.cumsum(counts) - 1
    step = np.arange(len(edge)) - (last - counts + 1)[edge]
    line = lines.take(np.where(a[edge] < b[edge], low[edge] + step, high[edge] - 1 - step), mode="clip")
    stop = (line - a[edge]) / np.where(a == b, 1, b - a)[edge]
    stop[last] = 1
    start, span = np.where(step == 0, 0, np.roll(stop, 1)), (ends - starts)[edge]
    return starts[edge] + start[:, None] * span, starts[edge] + stop[:, None] * span


def _areas(starts: Array, ends: Array, across: Array, down: Array) -> Array:
    """(rows, columns), between these lines."""
    within = (np.maximum(starts[:, 1], ends[:, 1]) > down[0]) & (np.minimum(starts[:, 1], ends[:, 1]) < down[-1])
    starts, ends = _cut(*_cut(starts[within], ends[within], down, 1), across, 0)
    (x, y), height = (starts + ends).T / 2, ends[:, 1] - starts[:, 1]
    row, line = down.searchsorted(y) - 1, across.searchsorted(x)
    used = (row >= 0) & (row < len(down) - 1) & (line < len(across))
    cell, shape = (row * len(across) + line)[used], (len(down) - 1, len(across))
    own = np.bincount(cell, height[used] * (across[line[used]] - x[used]), shape[0] * shape[1]).reshape(shape)
    later = np.bincount(cell, height[used], shape[0] * shape[1]).reshape(shape)
    return own[:, 1:] + later[:, :-1].cumsum(1) * np.diff(across)


def _lines(low: float, high: float, count: int, cuts: Array | int) -> Array:
    first, last = max(int(np.floor(low)), 0), min(int(np.ceil(high)), count)
    if isinstance(cuts, int):
        return np.arange(first * cuts, last * cuts + 1) / cuts
    return np.union1d(np.arange(first, last + 1.0), cuts[(cuts > first) & (cuts < last)])


def covered(shape: Any, grid: Grid, cuts: tuple[Array, Array] | int = 1) -> Iterator[Covered]:
    """The cells that a polygon from `grid.drawn` covers, some rows at a time.

    `cuts` divides them: into so many parts each way, or at further lines between columns and between rows.
    """
    left, top, right, bottom = shape.bounds
    if not np.isfinite(shape.bounds).all():
        return
    by_columns, by_rows = (cuts, cuts) if isinstance(cuts, int) else cuts
    across, down = _lines(left, right, grid.shape[1], by_columns), _lines(top, bottom, grid.shape[0], by_rows)
    if min(len(across), len(down)) < 2:
        return
    edges, least = _edges(shape), SLIVER * min(shape.area, 1.0)
    for strip in blocks(len(down) - 1, len(across), CELLS_AT_ONCE):
        lines = down[strip.start : strip.stop + 1]
        areas = _areas(*edges, across, lines)
        row, column = np.nonzero(areas > least)
        if len(row):
            yield Covered(
                (across[column] + across[column + 1]) / 2, (lines[row] + lines[row + 1]) / 2, areas[row, column]
            )
