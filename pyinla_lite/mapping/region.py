"""The area that is mapped, and its grid of pixels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import BiasWarning, InputError, warn
from pyinla_lite.files.coordinates import LONLAT, as_crs, mean_longitude, moved, moved_shapes, near
from pyinla_lite.files.grids import KM_PER_DEGREE, SAME_EDGE, Grid
from pyinla_lite.files.rasters import Band
from pyinla_lite.mapping.coverage import Covered, covered
from pyinla_lite.mapping.districts import Districts
from pyinla_lite.mapping.placing import span
from pyinla_lite.mapping.survey import SurveyRows

# Of the rectangle around the region.
MOST_CELLS, USUAL_CELLS, FEWEST_CELLS = 25_000_000, 40_000, 9
# Without districts, the map reaches this share of the survey's width beyond it; or it is the whole of a raster
# that is no more than this many times as large.
MARGIN, LARGEST_RASTER = 0.05, 6
OVERLAP = 0.01


@dataclass(frozen=True, eq=False)
class Region:
    """The districts' polygons, or without districts one polygon around the survey."""

    shapes: Array
    crs: Any
    districts: Districts | None

    @classmethod
    def of(cls, districts: Districts | None, survey: SurveyRows, raster: Band | None) -> "Region":
        import shapely

        if districts is not None:
            return cls(districts.shapes, districts.crs, districts)
        lon, lat = survey.lonlat
        hull = shapely.multipoints(np.column_stack([near(lon, mean_longitude(lon)), lat])).convex_hull
        hull = shapely.clip_by_rect(hull.buffer(max(MARGIN * hull.length / np.pi, 1e-6)), -540, -90, 540, 90)
        around = cls(np.array([hull]), as_crs(LONLAT, ""), None)
        if (
            raster is None
            or not raster.grid.size <= LARGEST_RASTER * raster.grid.drawn(around.shapes, LONLAT)[0].envelope.area
        ):
            return around
        rows, columns = raster.grid.shape
        corners = raster.grid.place(np.array([0, columns, columns, 0]), np.array([0, 0, rows, rows]))
        return cls(np.array([shapely.Polygon(np.column_stack(corners))]), raster.grid.crs, None)

    @cached_property
    def outline(self) -> tuple[Array, Array]:
        """The longitudes and latitudes of points around it."""
        import shapely

        hulls = shapely.convex_hull(shapely.get_parts(self.shapes))
        lon, lat = shapely.get_coordinates(moved_shapes(hulls, self.crs, LONLAT)).T
        return near(lon, mean_longitude(lon)), lat

    @property
    def middle(self) -> tuple[Array, Array, str]:
        lon, lat = self.outline
        return np.array([lon.min() + lon.max()]) / 2, np.array([lat.min() + lat.max()]) / 2, LONLAT

    def require_overlap(self, band: Band) -> None:
        import shapely

        rows, columns = band.grid.shape
        drawn = band.grid.drawn(self.shapes, self.crs)
        drawn = drawn[np.isfinite(shapely.bounds(drawn)).all(1)]
        if not shapely.intersects(drawn, shapely.box(0, 0, columns, rows)).any():
            corners = band.grid.place(np.array([0, columns, columns, 0]), np.array([0, 0, rows, rows]), LONLAT)
            raise InputError(
                f"{band} does not overlap the {'districts' if self.districts else 'survey'}. It spans "
                f"{span(*corners)}, against {span(*self.outline)}. Check that it is the right file, the coordinate "
                "systems of both, and that no x and y are swapped."
            )


def round_km(km: float) -> float:
    power = 10 ** np.floor(np.log10(km))
    return float(power * max(step for step in (1, 2, 2.5, 5) if step * power <= km * (1 + 1e-9)))


def _own_lattice(region: Region, crs: Any, km: float | None) -> Grid:
    """One cell of a north-up grid whose lines fall on multiples of its step."""
    lon, lat = region.outline
    if km is None:
        km = round_km(KM_PER_DEGREE * np.sqrt(np.ptp(lon) * np.ptp(lat) * np.cos(np.radians(lat.mean())) / USUAL_CELLS))
    # 1 km is 30 seconds of arc, as in most published rasters.
    step = km / 120 if crs.is_geographic else km * 1000 / crs.axis_info[0].unit_conversion_factor
    x, y = (np.round(own[0] / step) * step for own in moved(*region.middle, crs))
    return Grid(np.array([[step, 0, x], [0, -step, y]]), (1, 1), crs)


def choose_grid(region: Region, raster: Band | None, km: float | None) -> Grid:
    """The raster's cells over the region; or, at a resolution or without a raster, new cells in the same system."""
    import shapely

    if raster is None or km is not None:
        lattice = _own_lattice(region, region.crs if raster is None else raster.grid.crs, km)
    else:
        column, row = raster.grid.position(*region.middle)
        # About the region's own middle, so that a region across the raster's seam stays in one piece.
        lattice = raster.grid.window(range(int(row[0]), int(row[0]) + 1), range(int(column[0]), int(column[0]) + 1))
    left, top, right, bottom = shapely.total_bounds(lattice.drawn(region.shapes, region.crs))
    if not np.isfinite([left, top, right, bottom]).all():
        raise InputError(f"Part of the map has no place in the coordinate system of {raster}. Save that in another.")
    rows, columns = (
        range(int(np.floor(low + SAME_EDGE)), max(int(np.ceil(high - SAME_EDGE)), int(np.floor(low + SAME_EDGE)) + 1))
        for low, high in ((top, bottom), (left, right))
    )
    grid, size = lattice.window(rows, columns), lattice.cell_km(*region.middle)
    if not FEWEST_CELLS <= grid.size <= MOST_CELLS:
        fitting = round_km(np.sqrt((right - left) * (bottom - top) / USUAL_CELLS) * size)
        raise InputError(
            f"With {f'the cells of {raster}' if km is None else 'that resolution'}, the map would be "
            f"{len(columns):,} by {len(rows):,} pixels of {size:.3g} km, which is too "
            f"{'few' if grid.size < FEWEST_CELLS else 'many'}. Give the side of a pixel in km, such as "
            f"resolution={fitting:g}."
        )
    return grid


def shares_of_pixels(region: Region, grid: Grid) -> Sparse:
    """(polygons, cells of the grid): how much of each cell each polygon covers."""
    import shapely

    cells, shares = [], []
    for shape in grid.drawn(region.shapes, region.crs):
        parts = list(covered(shape, grid))
        if not parts:
            # It lies within rounding of the grid's rim.
            x, y = np.clip(shapely.get_coordinates(shape.centroid), 0, np.subtract(grid.shape[::-1], 1)).T
            parts = [Covered(x, y, np.array([shape.area]))]
        columns, rows, own = map(np.concatenate, zip(*parts, strict=True))
        cells.append(rows.astype(np.int32) * grid.shape[1] + columns.astype(np.int32))
        shares.append(own)
    starts = np.cumsum([0, *map(len, cells)])
    found = sparse.csr_array((np.concatenate(shares), np.concatenate(cells), starts), (len(cells), grid.size))
    if (twice := np.maximum(found.sum(0) - 1, 0).sum() / found.sum()) > OVERLAP:
        warn(
            f"The districts overlap: {twice:.0%} of their area is counted twice in the larger areas and in the figure "
            "for all together. Keep the polygons of one level only, and group them with level=.",
            BiasWarning,
        )
    return found
