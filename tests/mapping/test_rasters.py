"""Covariates at the survey's points and on the pixels."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

import pyinla_lite as il
from pyinla_lite.errors import BiasWarning
from pyinla_lite.files import rasters
from pyinla_lite.study.log import Log
from tests.mapping.country import COLUMNS, UTM, districts, prepared, rain, survey, write_raster

IN_UTM = {"step": 2000, "west": 380_000, "north": 8_572_000, "crs": UTM, "shape": (96, 120)}
TO_UTM = Transformer.from_crs(4326, UTM, always_xy=True)


def test_points_take_their_cell_across_systems_with_the_files_scale_and_offset(monkeypatch):
    monkeypatch.setattr(rasters, "TILE", 16)
    path = write_raster("heat.tif", np.random.default_rng(0).integers(0, 900, (96, 120), "int16"), **IN_UTM)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = [0.02], [-273.15]
        stored = np.ravel(list(dataset.sample(zip(*TO_UTM.transform(survey()["lon"], survey()["lat"]), strict=True))))
    inputs = prepared(covariates=path, districts=districts())
    assert_allclose(inputs.survey.table["heat"], 0.02 * stored - 273.15)
    assert inputs.pixels.grid.crs.to_epsg() == 32736


def test_bands_are_named_and_chosen():
    path = write_raster("2020 climate.tif", lambda lon, lat: np.array([lon, lat, lon * lat]))
    assert list(prepared(covariates=path).sources) == [f"raster_2020_climate_{k}" for k in (1, 2, 3)]
    with rasterio.open(path, "r+") as dataset:
        dataset.descriptions = "east", "north", "both"
    with rasterio.open(path) as dataset:
        assert list(prepared(covariates=dataset).sources) == ["east", "north", "both"]
    for given in ({"up": f"{path}:2"}, [f"up={path}:north"]):
        table = prepared(covariates=given).pixels.table
        assert_allclose(table["up"], table["latitude"])
    with pytest.raises(il.InputError, match="no band 'rain'. Its bands are 'east'"):
        prepared(covariates=f"{path}:rain")
    with pytest.raises(il.InputError, match="name 'east' is taken"):
        prepared(covariates=[path, path])


def test_a_finer_raster_is_averaged_and_its_classes_are_counted():
    rng = np.random.default_rng(0)
    amounts, codes = rng.normal(size=(45, 60)), rng.choice(np.uint8([10, 50]), (45, 60))
    files = [write_raster(name, own, 0.1 / 3) for name, own in (("fine.tif", amounts), ("cover.tif", codes))]
    inputs = prepared(covariates=[write_raster("rain.tif", rain), *files], categorical="cover", districts=districts())
    assert_allclose(inputs.pixels.table["fine"], amounts.reshape(15, 3, 20, 3).mean((1, 3)).ravel())
    assert_array_equal(inputs.pixels.table["cover"], np.median(codes.reshape(15, 3, 20, 3), (1, 3)).ravel())
    assert inputs.terms.text == "rain + fine + C(cover)"


def test_classes_are_queried_unless_declared_and_one_that_the_survey_lacks_is_random():
    path = write_raster(
        "cover.tif", lambda lon, lat: np.uint8(1 + (lon > 33) + 5 * ((lon > 33.98) & (lat < -14))), 0.02
    )
    with pytest.warns(il.InputWarning, match='give categorical="cover"'):
        prepared(covariates=path)
    assert prepared(covariates=path, categorical="cover").terms.text == "iid(cover)"
    with rasterio.open(path, "r+") as dataset:
        dataset.write_colormap(1, {1: (0, 90, 0, 255), 2: (90, 0, 0, 255), 7: (0, 0, 90, 255)})
    assert prepared(covariates=path).terms.text == "iid(cover)"
    with pytest.raises(il.InputError, match="does not hold classes"):
        prepared(covariates=write_raster("rain.tif", rain), categorical="rain")


def test_rasters_that_do_not_line_up_are_resampled_with_a_warning():
    files = [write_raster("rain.tif", rain), write_raster("east.tif", lambda x, _: x, **IN_UTM)]
    with pytest.warns(il.InputWarning, match="east.tif .* does not line up with rain.tif"):
        table = prepared(covariates=files, districts=districts()).pixels.table
    assert_allclose(table["east"], TO_UTM.transform(table["longitude"], table["latitude"])[0], atol=1000)
    prepared(covariates=files, districts=districts(), resolution=12)
    shifted = write_raster("shifted.tif", rain, west=31.95, shape=(15, 21))
    with pytest.warns(il.InputWarning, match="does not line up"):
        prepared(covariates=[files[0], shifted], districts=districts())
    rounded = write_raster("rounded.tif", lambda lon, lat: lon * lat, 0.1 + 1e-9, west=31.8 - 1e-8, shape=(16, 24))
    prepared(covariates=[files[0], rounded], districts=districts())


def lake(lon, lat):
    return (np.abs(lon - 33.5) < 0.4) & (np.abs(lat + 13.4) < 0.3)


@pytest.mark.parametrize("marked", ["flag", "nan", "mask", -9999, -32768, -3.4e38, 65535])
def test_no_data_is_known_however_it_is_marked(marked):
    number = {"flag": 7, "nan": np.nan, "mask": 0}.get(marked, marked)
    flag = {"nodata": 7} if marked == "flag" else {}
    path = write_raster("rain.tif", lambda *at: np.float32(np.where(lake(*at), number, rain(*at))), 0.05, **flag)
    if marked == "mask":
        with rasterio.open(path, "r+") as dataset:
            dataset.write_mask(dataset.read(1) != 0)
    with pytest.warns(il.InputWarning) as caught:
        inputs = prepared(survey(200), covariates=path, districts=districts())
    said, table = "\n".join(str(own.message) for own in caught), inputs.survey.table
    assert ("taken for no data" in said) == (marked in (-9999, -32768, 65535))
    assert "take the nearest value" in said and "rows (no data in rain.tif)" in said
    assert any(own.category is BiasWarning and "most of all in Northeast" in str(own.message) for own in caught)
    assert_allclose(table["rain"], rain(table["longitude"], table["latitude"]), atol=0.4)
    assert inputs.account["rows"].tolist() == [200, 200 - len(table), len(table)] and len(table) < 200
    assert not lake(inputs.pixels.table["longitude"], inputs.pixels.table["latitude"]).any()


def test_no_data_that_is_blended_or_is_an_ordinary_number_is_queried():
    values = np.random.default_rng(0).uniform(285, 305, (15, 20))
    values[:, :6] = 0
    with pytest.warns(BiasWarning, match="holds 0, far from all its other values"):
        prepared(covariates=write_raster("kelvin.tif", values))
    values[:, :6] = np.linspace(-9999, -100, 6)
    with pytest.warns(il.InputWarning) as caught:
        prepared(covariates=write_raster("kelvin.tif", values))
    assert "holds -9999 in 15 cells" in str(caught[0].message) and "from -8019.2 to" in str(caught[0].message)


def test_ordinary_values_are_not_taken_for_no_data():
    values = np.random.default_rng(0).integers(-120, 300, (15, 20)).astype("int16")
    values[0, :2] = -99, 255
    assert len(prepared(covariates=write_raster("height.tif", values), districts=districts()).pixels.table) == 300
    mask = write_raster("urban.tif", lambda lon, _: np.uint8(255 * (lon > 33)))
    assert set(prepared(covariates=mask).pixels.table["urban"]) == {0, 255}


def test_a_raster_that_was_clipped_to_the_border_leaves_no_blank():
    disc = districts().iloc[:1].set_geometry([shapely.Point(33, -13.75).buffer(0.7)], crs=4326)
    path = write_raster("rain.tif", lambda x, y: np.where(np.hypot(x - 33, y + 13.75) < 0.7, rain(x, y), np.nan))
    inside = survey(200).query("(lon - 33) ** 2 + (lat + 13.75) ** 2 < 0.36")
    pixels = prepared(inside, covariates=path, districts=disc).pixels
    assert pixels.weights.sum() == pytest.approx(pixels.totals.sum())


def test_a_covariate_far_outside_its_range_in_the_survey_is_a_serious_warning():
    path = write_raster("travel.tif", lambda lon, lat: np.exp(4 * (lon - 32)))
    west, log = survey(100).query("lon < 33"), Log()
    with pytest.warns(BiasWarning, match="travel runs from .* reaches 2441"):
        prepared(west, covariates=path, districts=districts())
    prepared(survey(100).query("lon < 33.2"), log, covariates=path, districts=districts(), formula="np.log(travel)")
    assert not any("extrapolates" in note for note in log.notes)


FAULTS = {
    "does not overlap the districts": {"west": 12},
    "does not say what its coordinate system is": {"crs": None},
    "which is no longitude and latitude": IN_UTM | {"crs": "EPSG:4326"},
    "has no data at": {"shape": (15, 4)},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_raster_in_the_wrong_place_is_refused(message):
    with pytest.raises(il.InputError, match=message):
        prepared(covariates=write_raster("rain.tif", rain, **FAULTS[message]), districts=districts())


def test_a_file_without_a_system_takes_that_of_the_survey_if_it_is_named():
    path = write_raster("rain.asc", lambda *at: np.float32(rain(*at)), crs=None, driver="AAIGrid")
    table = prepared(covariates=path, crs=4326).pixels.table
    assert_allclose(table["rain"], rain(table["longitude"], table["latitude"]), rtol=1e-6)


def test_what_is_no_raster_is_refused(tmp_path):
    whole = (tmp_path / write_raster("rain.tif", rain, 0.01)).read_bytes()
    for name, content in {"text.tif": b"rain", "short.tif": whole[: len(whole) // 2]}.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(il.InputError, match=f"Cannot read {name} as a raster"):
            prepared(covariates=name)
    for given, message in (("absent.tif", "no file absent.tif"), (np.ones((3, 3)), "path of its file")):
        with pytest.raises(il.InputError, match=message):
            prepared(covariates=given)
    with pytest.raises(il.InputError, match="red, green and blue"):
        prepared(covariates=write_raster("photo.tif", np.ones((3, 15, 20), "uint8")))


def test_a_formula_may_use_only_what_every_pixel_has():
    path = write_raster("rain.tif", lambda lon, lat: np.where(lon > 33.96, 0, rain(lon, lat)), 0.02)
    for formula, message in {
        "rain + examined": "uses 'examined'",
        "np.log(rain)": "cannot be used on every pixel",
        "matern(longitude, latitude)": "lonlat=True",
    }.items():
        with pytest.raises(il.InputError, match=message):
            prepared(covariates=path, formula=formula)


def test_a_resolution_in_another_unit_is_refused_with_one_that_fits():
    for wrong, word in ((0.005, "many"), (5000, "few")):
        with pytest.raises(il.InputError, match=f"too {word}. .* in km, such as resolution=0.5"):
            prepared(districts=districts(), resolution=wrong)


def test_without_rasterio_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(il.InputError, match="pip install rasterio"):
        il.map_survey(survey(), **COLUMNS)


def test_a_fit_with_a_field_loads_no_library_of_maps():
    table = "pandas.DataFrame({'k': [1, 4, 2], 'x': [0, 1, 2], 'y': [0, 2, 1]})"
    code = f"import sys, pandas, pyinla_lite as il; il.fit('k ~ matern(x, y)', {table}, 'poisson'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"rasterio", "pyproj", "shapely", "geopandas", "pyinla_lite.mapping"} & set(loaded)
