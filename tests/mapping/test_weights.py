"""Shares of cells and of people, against shapely's intersections."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from pyproj import CRS, Geod

import pyinla_lite as il
from pyinla_lite.errors import BiasWarning
from pyinla_lite.files.grids import Grid
from pyinla_lite.mapping import coverage
from pyinla_lite.study.log import Log
from tests.mapping import country
from tests.mapping.country import cell_boxes, districts, prepared, rain, write_raster


@pytest.mark.parametrize("seed", range(12))
def test_the_share_of_each_cell_is_that_of_an_intersection(seed, monkeypatch):
    monkeypatch.setattr(coverage, "CELLS_AT_ONCE", 20)
    rng = np.random.default_rng(seed)
    # Half of them have corners and edges on the grid's lines. All reach beyond the grid, and most have holes.
    points = rng.uniform(-2, 11, (14, 2)).round(0 if seed % 2 else 9)
    pieces = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.Polygon(points))))
    shape = shapely.union_all(pieces[shapely.area(pieces) > 0]).difference(shapely.Point(4, 4).buffer(1.3))
    grid, found = Grid(np.eye(2, 3), (7, 9), CRS(32631)), np.zeros((7, 9))
    cuts = [1, 3, (rng.uniform(0, 9, 5), rng.uniform(0, 7, 4))][seed % 3]
    for columns, rows, shares in coverage.covered(shape.reverse() if seed > 5 else shape, grid, cuts):
        np.add.at(found, (rows.astype(int), columns.astype(int)), shares)
    assert_allclose(
        found.ravel(), shapely.area(shapely.intersection(cell_boxes(grid.affine, (7, 9)), shape)), atol=1e-6
    )


def people_by_intersection(path, inputs):
    """(districts, pixels)."""
    with rasterio.open(path) as dataset:
        counts, crs = dataset.read(1, masked=True).filled(0).ravel(), dataset.crs.to_wkt()
        cells = geopandas.GeoSeries(cell_boxes(dataset.transform, dataset.shape), crs=crs).to_crs(4326).to_numpy()
    grid, tree = inputs.pixels.grid, shapely.STRtree(cells)
    pixels, found = cell_boxes(grid.affine, grid.shape)[inputs.pixels.table.index], []
    for district in districts().geometry:
        pieces = shapely.intersection(pixels, district)
        piece, cell = tree.query(pieces)
        shares = shapely.area(shapely.intersection(pieces[piece], cells[cell])) / shapely.area(cells[cell])
        found.append(np.bincount(piece, shares * counts[cell], len(pixels)))
    return np.array(found)


GRIDS = {
    "same": ({}, 1e-7),
    "finer": ({"step": 0.025}, 1e-7),
    "coarser": ({"step": 0.5}, 1e-7),
    "shifted": ({"step": 0.07, "west": 31.97, "north": -12.96, "shape": (24, 31)}, 1e-7),
    "south up": ({"transform": rasterio.Affine(0.07, 0, 31.97, 0, 0.07, -14.55), "shape": (24, 31)}, 1e-7),
    "projected": ({"step": 8000, "west": 380_000, "north": 8_572_000, "crs": country.UTM, "shape": (24, 30)}, 0.05),
    "turned": ({"transform": rasterio.Affine(0.08, 0.02, 31.3, 0.02, -0.08, -13.1), "shape": (28, 36)}, 0.05),
}


@pytest.mark.parametrize(("layout", "tolerance"), GRIDS.values(), ids=GRIDS)
def test_people_on_any_grid_are_summed_into_the_districts_pixels(layout, tolerance):
    path = write_raster("people.tif", lambda x, _: np.random.default_rng(0).lognormal(3, 1.5, x.shape), **layout)
    inputs = prepared(covariates=write_raster("rain.tif", rain), population=path, districts=districts())
    found, expected = inputs.pixels.weights.toarray(), people_by_intersection(path, inputs)
    assert_allclose(found.sum(1), expected.sum(1), rtol=min(tolerance, 2e-3))
    assert (np.abs(found - expected).sum(1) < tolerance * expected.sum(1)).all()
    assert (found[1] > 0).sum() == 1


@pytest.mark.parametrize("crs", [4326, 32736, 3857])
def test_without_people_the_weights_are_areas_on_the_ground(crs):
    inputs = prepared(districts=districts().segmentize(0.05).to_crs(crs), resolution=10)
    sphere = Geod(a=6371008.8, b=6371008.8)
    expected = [abs(sphere.geometry_area_perimeter(own.normalize())[0]) / 1e6 for own in districts().segmentize(0.05)]
    assert_allclose(inputs.pixels.totals, expected, rtol=1e-3)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_country_across_the_date_line_is_one_piece(west):
    def wrapped(lon):
        return (lon + 147 + 180) % 360 - 180

    halves = [shapely.box(179, -14.5, 180, -13), shapely.box(-180, -14.5, -179, -13)]
    shapes = geopandas.GeoDataFrame({"name": ["Islands"]}, geometry=[shapely.MultiPolygon(halves)], crs=4326)
    world = {"step": 0.25, "west": west, "shape": (6, 1440)}
    east = write_raster("east.tif", lambda lon, _: lon % 360 + 0.01, **world)
    people = write_raster("people.tif", lambda lon, _: np.ones_like(lon), **world)
    table = country.survey().assign(lon=lambda own: wrapped(own["lon"]))
    pixels = prepared(table, districts=shapes, covariates=east, population=people).pixels
    assert pixels.grid.shape == (6, 8) and pixels.totals == pytest.approx([48])
    assert_allclose(pixels.table["east"], pixels.table["longitude"] % 360 + 0.01)


def ones(lon, lat):
    return np.ones_like(lon)


def test_a_district_without_people_is_named():
    people = write_raster("people.tif", lambda lon, lat: 1.0 * (np.hypot(lon - 32.45, lat + 13.35) > 0.15))
    with pytest.warns(il.InputWarning, match="'Town' have no people"):
        prepared(population=people, districts=districts())


def test_a_population_that_ends_within_the_districts_is_a_serious_warning():
    people = write_raster("people.tif", ones, 0.02, shape=(75, 75))
    with pytest.warns(BiasWarning, match="does not reach all of 'Northeast', 'Southeast'"):
        prepared(population=people, districts=districts(), covariates=write_raster("rain.tif", rain))


def test_a_gap_in_the_population_is_a_warning_unless_it_marks_only_settlements():
    gap = write_raster("gap.tif", lambda lon, lat: np.where((lon > 33.3) & (lat < -14), np.nan, 1), 0.02)
    with pytest.warns(il.InputWarning, match="no data in much of 'Southeast'"):
        prepared(population=gap, districts=districts())
    settled = write_raster("settled.tif", lambda lon, lat: np.where(np.sin(200 * lon) > 0.5, 1, np.nan), 0.01)
    assert prepared(population=settled, districts=districts()).pixels.totals.all()


def test_an_unflagged_number_is_no_people_and_another_negative_one_is_refused():
    def people(number):
        return write_raster("people.tif", lambda lon, lat: np.where((lon > 33.9) & (lat > -13.1), number, 10.0))

    with pytest.warns(il.InputWarning, match="holds -99999 in 1 "):
        assert prepared(population=people(-99999), districts=districts()).pixels.totals.sum() == pytest.approx(2990)
    with pytest.raises(il.InputError, match="holds -7 within the map"):
        prepared(population=people(-7), districts=districts())


def test_a_population_needs_one_band_and_counts():
    bands = write_raster("ages.tif", np.ones((2, 15, 20)) * [[[1.0]], [[3.0]]])
    with pytest.raises(il.InputError, match='population="ages.tif:1"'):
        prepared(population=bands)
    assert prepared(population="ages.tif:2").pixels.totals == pytest.approx([900])
    with pytest.warns(il.InputWarning, match="holds a density"):
        prepared(population=write_raster("population_density.tif", ones))


def test_namesakes_in_two_regions_are_two_districts():
    shapes = districts().assign(district=["Mill", "Town", "Ford", "Lake", "Mill"])
    levels = prepared(districts=shapes, level="district,region", resolution=20).region.districts.levels
    assert list(levels["district"].labels) == ["Ford", "Lake", "Mill (East)", "Mill (West)", "Town"]
    row = shapely.box(32 + np.arange(10) / 5, -14.5, 32.2 + np.arange(10) / 5, -13)
    far = geopandas.GeoDataFrame({"name": [*"ABCDEFGHI", "A"]}, geometry=row, crs=4326)
    with pytest.warns(il.InputWarning, match="share the labels 'A'"):
        prepared(districts=far, level="name", resolution=20)


def test_faulty_polygons_are_repaired_queried_or_refused():
    bow = shapely.Polygon([(32, -14.5), (34, -13), (34, -14.5), (32, -13)])
    areas = [
        prepared(districts=geopandas.GeoSeries([own], crs=4326), resolution=20, table=inside).pixels.totals
        for inside in [country.survey(200).query("abs(lon - 33) * 0.75 > abs(lat + 13.75)")]
        for own in (bow, bow.envelope)
    ]
    assert areas[0] == pytest.approx(areas[1] / 2, rel=1e-3)
    shapes = districts()
    with pytest.warns(BiasWarning, match="districts overlap"):
        prepared(districts=shapes.set_geometry([*shapes.geometry[:4], bow.envelope]), resolution=20)
    for wrong in (None, shapely.Point(33, -14)):
        with pytest.raises(il.InputError, match="no polygon in row 5"):
            prepared(districts=shapes.set_geometry([*shapes.geometry[:4], wrong]))
    with pytest.raises(il.InputError, match="does not say what its coordinate system is"):
        prepared(districts=shapes.set_crs(None, allow_override=True))
    for wrong in (shapes.set_crs(32736, allow_override=True), shapes.to_crs(32736).set_crs(4326, allow_override=True)):
        with pytest.raises(il.InputError, match="longitudes and latitudes. Save it again"):
            prepared(districts=wrong)


def test_people_whom_the_outer_border_cuts_off_are_counted_in_a_note():
    path, log = write_raster("people.tif", lambda x, _: np.full(x.shape, 1000.0), **GRIDS["shifted"][0]), Log()
    prepared(log=log, covariates=write_raster("rain.tif", rain), population=path, districts=districts())
    with rasterio.open(path) as dataset:
        cells = cell_boxes(dataset.transform, dataset.shape)
    shares = shapely.area(shapely.intersection(cells, shapely.union_all(districts().geometry))) / shapely.area(cells)
    assert any(f" {1000 * (1 - shares[shares > 0]).sum():,.0f} of their people" in note for note in log.notes)
