"""A grid of cells on the earth. A position on it is (column, row), in cells from its first corner."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.files.coordinates import LONLAT, moved, moved_shapes, near, same_crs, shapes_near

KM_PER_DEGREE = 111.195
# Edges that are this close, in cells, are one edge: files round the size of a cell.
SAME_EDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Grid:
    """`affine` is (2, 3): from (column, row, 1) to (x, y) in `crs`. `shape` is (rows, columns)."""

    affine: Array
    shape: tuple[int, int]
    crs: Any

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def upright(self) -> bool:
        return self.affine[0, 1] == self.affine[1, 0] == 0

    def place(self, columns: Any, rows: Any, crs: Any = None) -> tuple[Array, Array]:
        """The coordinates of positions, in the grid's system or in `crs`."""
        x, y = (a * columns + b * rows + c for a, b, c in self.affine)
        return (x, y) if crs is None else moved(x, y, self.crs, crs)

    def centres(self, cells: Array) -> tuple[Array, Array]:
        """The positions of cells that are numbered row by row."""
        return cells % self.shape[1] + 0.5, cells // self.shape[1] + 0.5

    @cached_property
    def _middle(self) -> float:
        return float(self.place(self.shape[1] / 2, self.shape[0] / 2)[0])

    def _position(self, x: Array, y: Array) -> tuple[Array, Array]:
        x, y = x - self.affine[0, 2], y - self.affine[1, 2]
        with np.errstate(invalid="ignore"):
            columns, rows = (a * x + b * y for a, b in np.linalg.inv(self.affine[:, :2]))
        return columns, rows

    def position(self, x: Array, y: Array, crs: Any) -> tuple[Array, Array]:
        x, y = moved(x, y, crs, self.crs)
        with np.errstate(invalid="ignore"):
            return self._position(near(x, self._middle) if self.crs.is_geographic else x, y)

    def holds(self, columns: Array, rows: Array) -> Array:
        return (columns >= 0) & (columns < self.shape[1]) & (rows >= 0) & (rows < self.shape[0])

    def drawn(self, shapes: Array, crs: Any) -> Array:
        """Polygons with positions for their coordinates."""
        import shapely

        own = moved_shapes(shapes, crs, self.crs)
        own = shapes_near(own, self._middle) if self.crs.is_geographic else own
        return shapely.transform(own, lambda xy: np.column_stack(self._position(xy[:, 0], xy[:, 1])))

    def window(self, rows: range, columns: range) -> "Grid":
        """It may reach beyond this grid."""
        corner = self.place(columns.start, rows.start)
        return Grid(np.column_stack([self.affine[:, :2], corner]), (len(rows), len(columns)), self.crs)

    def steps(self, columns: Array, rows: Array) -> Array:
        """(2, 2, positions): the km east and north that one column, and one row, span there."""
        ends = [self.place(columns + a, rows + b, LONLAT) for a, b in ((-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5))]
        lon, lat = np.transpose(ends, (1, 0, 2))
        east = near(lon[1::2] - lon[::2], 0) * np.cos(np.radians(lat.mean(0)))
        return KM_PER_DEGREE * np.stack([east, lat[1::2] - lat[::2]], axis=1)

    def areas(self, cells: Array) -> Array:
        """In square km."""
        (a, b), (c, d) = self.steps(*self.centres(cells))
        return np.abs(a * d - b * c)

    def cell_km(self, x: Array, y: Array, crs: Any) -> float:
        """The longer side of the cell at a place."""
        return float(np.linalg.norm(self.steps(*self.position(x, y, crs)), axis=1).max())

    def edges_on(self, other: "Grid") -> tuple[Array, Array] | None:
        """The positions on `other` of this grid's lines between columns and between rows; None unless parallel."""
        if not (self.upright and other.upright and same_crs(self.crs, other.crs)):
            return None
        x, y = self.place(np.arange(self.shape[1] + 1), 0)[0], self.place(0, np.arange(self.shape[0] + 1))[1]
        x = x + (near(self._middle, other._middle) - self._middle if self.crs.is_geographic else 0)
        columns, rows = other._position(x, 0 * x)[0], other._position(0 * y, y)[1]
        return _snapped(columns), _snapped(rows)

    def lines_up_with(self, other: "Grid") -> bool:
        """Whether the cells of one are the same as those of the other, or are whole blocks of them."""
        if np.array_equal(self.affine[:, :2], other.affine[:, :2]) and same_crs(self.crs, other.crs):
            corner = np.array(other.position(*self.place(np.zeros(1), np.zeros(1)), self.crs))
            return not (_snapped(corner) % 1).any()
        both = self.edges_on(other), other.edges_on(self)
        return any(edges is not None and not (np.concatenate(edges) % 1).any() for edges in both)


def _snapped(positions: Array) -> Array:
    return np.where(np.abs(positions - positions.round()) < SAME_EDGE, positions.round(), positions)
