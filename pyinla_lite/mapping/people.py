"""How many of each district's people live in each pixel. They are summed, never interpolated."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse, spatial

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.coordinates import LONLAT
from pyinla_lite.files.grids import Grid
from pyinla_lite.files.rasters import Band, BandReader, read_bands
from pyinla_lite.mapping.coverage import covered
from pyinla_lite.mapping.region import Region
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.mapping.screening import screened
from pyinla_lite.study.log import Log

# Where the grids are not parallel, cells are divided into about so many parts in all, and so many to a pixel's side.
PARTS, PARTS_ACROSS = 4_000_000, (3, 32)
# Shares of a district's area. A raster with no data in more than `SETTLED` of all the area marks only settlements.
BEYOND, HOLE, SETTLED = 0.05, 0.25, 0.3
# The share of the people beyond the outer border that is worth a note. Over so many cells, it cannot be reached.
CUT_OFF, MANY_CELLS = 0.02, 1_000_000


def population_band(request: MapRequest) -> Band | None:
    if request.population is None:
        return None
    first, *others = read_bands(request.population, request.crs)
    if others:
        raise InputError(
            f"{first.file} has the bands {examples(own.name for own in (first, *others))}. Name the one that "
            f'counts the people, as in population="{first}".'
        )
    if re.search(r"density|(^|_)pd_", first.file.stem.lower()):
        warn(
            f"By its name, {first} holds a density, but population= takes the number of people in each cell. If it "
            "does, the districts' populations are wrong, and so are the weights where cells differ in area."
        )
    return first


def _nearest_own(columns: Array, rows: Array, own: Array, grid: Grid) -> Array:
    """Which of the district's `own` cells holds each position, or else lies nearest."""
    cells = np.where(grid.holds(columns, rows), np.floor(rows) * grid.shape[1] + np.floor(columns), -1)
    found = own.searchsorted(cells).clip(max=len(own) - 1)
    if (astray := own[found] != cells).any():
        tree = spatial.KDTree(np.column_stack(grid.centres(own)), balanced_tree=False, compact_nodes=False)
        found[astray] = tree.query(np.column_stack([columns[astray], rows[astray]]))[1]
    return found


def _parts(shape: Any, reader: BandReader, cuts: Any) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The position of each part of a cell in a polygon, its share of the cell, and the whole cell's people."""
    for columns, rows, shares in covered(shape, reader.band.grid, cuts):
        across, down = columns.astype(np.intp), rows.astype(np.intp)
        window = reader.values(range(down.min(), down.max() + 1), range(across.min(), across.max() + 1))
        people = window[down - down.min(), across - across.min()]
        if (people < -0.5).any():
            raise InputError(
                f"{reader.band} holds {np.nanmin(people):g} within the map, which is no number of people. If that "
                "stands for no data, set it as the file's no-data value."
            )
        yield columns, rows, shares, people


def people_in_pixels(band: Band, region: Region, grid: Grid, shares: Sparse, log: Log) -> Sparse:
    """Like `shares`, which says where each polygon lies. People are spread evenly within their own cell."""
    region.require_overlap(band)
    band = screened(band, *band.grid.position(*region.outline, LONLAT)).band
    coarser = band.grid.cell_km(*region.middle) / grid.cell_km(*region.middle)
    across = np.clip(np.sqrt(PARTS / shares.nnz), *PARTS_ACROSS)
    cuts = grid.edges_on(band.grid) or int(np.ceil(across * coarser))
    found, (reached, known) = np.zeros(shares.nnz), np.zeros((2, len(region.shapes)))
    shapes = band.grid.drawn(region.shapes, region.crs)
    with band.open() as reader:
        for k, shape in enumerate(shapes):
            own = slice(shares.indptr[k], shares.indptr[k + 1])
            for columns, rows, share, people in _parts(shape, reader, cuts):
                reached[k] += share.sum()
                known[k] += share[~np.isnan(people)].sum()
                some = people > 0
                positions = grid.position(*band.grid.place(columns[some], rows[some]), band.grid.crs)
                pixels = _nearest_own(*positions, shares.indices[own], grid)
                found[own] += np.bincount(pixels, (share * people)[some], own.stop - own.start)
        cut_off = _cut_off(shapes, reader) if region.districts is not None and reached.sum() < MANY_CELLS else 0.0
    if not found.any():
        raise InputError(f"{band} has no people within the map. Check that it is the right file, and the right band.")
    if cut_off > CUT_OFF * found.sum():
        log.note(
            f"The outer border cuts cells of {band}, and {cut_off:,.0f} of their people count as beyond it: "
            f"{cut_off / found.sum():.0%} as many as within. On a coast they live on the land, so those districts' "
            "populations are too low. A finer raster has fewer such people."
        )
    _check_cover(band, region, np.array([shape.area for shape in shapes]), reached, known, log)
    return sparse.csr_array((found, shares.indices, shares.indptr), shares.shape)


def _cut_off(shapes: Any, reader: BandReader) -> float:
    """The people of the cells that the polygons touch, who are counted in none of them."""
    parts = [np.array(part) for shape in shapes for part in _parts(shape, reader, 1)]
    columns, rows, shares, people = np.hstack([np.zeros((4, 0)), *parts])
    _, first, cell = np.unique(rows * reader.band.grid.shape[1] + columns, return_index=True, return_inverse=True)
    return float(np.nansum(people[first] * np.maximum(1 - np.bincount(cell, shares), 0)))


def _check_cover(band: Band, region: Region, whole: Array, reached: Array, known: Array, log: Log) -> None:
    """The areas are those of each polygon, of its part within the raster, and of its part with data."""
    if region.districts is None:
        return
    level = region.districts.finest
    whole, reached, known = map(level.total, (whole, reached, known))
    # A raster that was clipped to the same border may lack a rim of half a cell.
    rim = 2 * np.sqrt(whole)
    if (beyond := ~(whole - reached <= BEYOND * whole + np.minimum(rim, whole / 2))).any():
        warn(
            f"{band} does not reach all of {examples(level.labels[beyond])}. Their figures are those of the people "
            "within it. Use a raster that covers every district.",
            BiasWarning,
        )
    empty = 1 - known.sum() / reached.sum()
    if empty < SETTLED and (holes := reached - known > HOLE * reached + rim).any():
        warn(
            f"{band} has no data in much of {examples(level.labels[holes])}, which is taken to mean that nobody lives "
            "there. Unless that is water or wilderness, their figures leave people out."
        )
    elif empty > BEYOND:
        log.note(f"{band} has no data in {empty:.0%} of the districts' area, which is taken to have no people.")
