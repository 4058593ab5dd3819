"""Maps in the frame of a grid: its pixels, points and districts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.files.coordinates import LONLAT
from pyinla_lite.files.grids import Grid
from pyinla_lite.plots.maps import as_paths, paint

# Borders are drawn to within this share of the map's longer side.
DETAIL = 1 / 1500


def cell_sides(grid: Grid) -> Array:
    """The width and the height of the middle cell, in km."""
    return np.linalg.norm(grid.steps(np.array([grid.shape[1] / 2]), np.array([grid.shape[0] / 2]))[..., 0], axis=1)


@dataclass(frozen=True, eq=False)
class Surface:
    """The axes have the grid's own coordinates, so that users can add to them."""

    ax: Any
    grid: Grid

    def _shapes(self, polygons: Any) -> Array:
        import shapely

        drawn = shapely.simplify(self.grid.drawn(polygons.to_numpy(), polygons.crs), DETAIL * max(self.grid.shape))
        return shapely.transform(drawn, lambda cells: np.column_stack(self.grid.place(*cells.T)))

    def image(self, values: Array, scale: Any) -> None:
        from matplotlib.transforms import Affine2D

        rows, columns = self.grid.shape
        shown = self.ax.imshow(values, scale.cmap, scale.norm, interpolation="nearest", extent=(0, columns, rows, 0))
        shown.set_transform(Affine2D(np.vstack([self.grid.affine, [0, 0, 1]])) + self.ax.transData)

    def ground(self, values: Array) -> None:
        """A pale backdrop where the surface has values."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap

        self.image(values, ScalarMappable(cmap=ListedColormap(["#eeeeee"])))

    def dots(self, lon: Array, lat: Array, values: Array, sizes: Array, scale: Any) -> None:
        """Their areas follow `sizes`, and the smallest lie on top."""
        if not len(lon):
            return
        order = np.argsort(-sizes, kind="stable")
        x, y = self.grid.place(*self.grid.position(lon[order], lat[order], LONLAT))
        areas = np.clip(6000 / len(lon), 1, 30) * np.clip(sizes / np.median(sizes), 0.25, 4)[order]
        look = {"edgecolors": "#333333", "linewidths": 0.2 * (len(lon) < 3000), "rasterized": len(lon) > 1000}
        self.ax.scatter(x, y, areas, values[order], cmap=scale.cmap, norm=scale.norm, zorder=3, **look)

    def fill(self, polygons: Any, values: Array, scale: Any) -> None:
        paint(self.ax, self._shapes(polygons), values, scale)

    def borders(self, levels: Sequence[Any]) -> None:
        """The larger the areas, the heavier their lines."""
        from matplotlib.collections import PathCollection

        for polygons in levels:
            width = min(0.8, 2.5 / len(polygons) ** 0.5)
            look = {"facecolor": "none", "edgecolor": "#333333", "linewidth": width, "rasterized": len(polygons) > 300}
            self.ax.add_collection(PathCollection(as_paths(self._shapes(polygons)), **look))

    def finish(self) -> None:
        rows, columns = self.grid.shape
        x, y = self.grid.place(np.array([0, columns, columns, 0]), np.array([0, 0, rows, rows]))
        margin = 0.015 * max(np.ptp(x), np.ptp(y))
        self.ax.set(xlim=(x.min() - margin, x.max() + margin), ylim=(y.min() - margin, y.max() + margin))
        self.ax.set_aspect(1 / np.cos(np.radians(y.mean())) if self.grid.crs.is_geographic else 1)
        self.ax.set_axis_off()
