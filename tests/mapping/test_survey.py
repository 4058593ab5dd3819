"""The survey's rows and their places."""

import geopandas
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyinla_lite as il
from pyinla_lite.errors import BiasWarning
from tests.mapping.country import UTM, districts, prepared, survey


def as_points(table):
    shapes = geopandas.points_from_xy(table["lon"], table["lat"], crs=4326)
    return geopandas.GeoDataFrame(table.drop(columns=["lon", "lat"]), geometry=shapes)


def in_utm():
    points = as_points(survey()).to_crs(UTM)
    return survey().drop(columns=["lon", "lat"]).assign(x=points.geometry.x, y=points.geometry.y)


def saved(name, **options):
    table = as_points(survey()).to_crs(UTM) if name.endswith(("shp", "gpkg")) else survey()
    table.to_file(name) if hasattr(table, "to_file") else table.to_csv(name, index=False, **options)
    return name


FORMS = {
    "csv": lambda: {"table": saved("survey.csv", sep=";", decimal=",")},
    "dhs": lambda: {"table": survey().rename(columns={"lon": "LONGNUM", "lat": "LATNUM"})},
    "points": lambda: {"table": as_points(survey()).to_crs(3857)},
    "shapefile": lambda: {"table": saved("survey.shp")},
    "geopackage": lambda: {"table": saved("survey.gpkg")},
    "utm": lambda: {"table": in_utm(), "crs": "32736"},
    "both": lambda: {"table": in_utm().join(survey()[["lon", "lat"]]), "crs": UTM},
    "repeated index": lambda: {"table": survey().set_axis([0] * 50)},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_survey_gives_the_same_table(form):
    table = prepared(**FORMS[form](), districts=districts(), resolution=20).survey.table
    assert_allclose(table[["longitude", "latitude", "response", "trials"]], survey(), atol=1e-7)


def swapped():
    return survey().rename(columns={"lon": "lat", "lat": "lon"})


FAULTS = {
    "seem to be swapped: 50 of the 50": lambda: {"table": swapped()},
    "seem to be swapped there": lambda: {"table": swapped().assign(lat=lambda own: own["lat"] + 70)},
    'Give x="lon" and y="lat"': lambda: {"x": "lat", "y": "lon"},
    "not a longitude and a latitude in row 3": lambda: {"table": survey().replace(survey()["lat"][3], -999)},
    "look like longitudes and latitudes": lambda: {"crs": UTM},
    "not longitudes and latitudes. Name their": lambda: {"table": in_utm()},
    'perhaps crs="EPSG:32736"': lambda: {"table": in_utm(), "districts": districts().to_crs(UTM)},
    "No point of the survey lies in the districts": lambda: {"table": survey().assign(lat=-survey()["lat"])},
    "No point of the survey lies": lambda: {"table": in_utm(), "crs": 32737},
    "does not say what its coordinate": lambda: {"table": as_points(survey()).set_crs(None, allow_override=True)},
    "geometry is not a point": lambda: {"table": districts().assign(positive=1, examined=2)},
    "could be degrees or lengths": lambda: {
        "table": survey().rename(columns={"lon": "x", "lat": "y"}),
        "districts": None,
    },
    "'UTM' is no coordinate system": lambda: {"crs": "UTM"},
    "'positive' is above the number of trials": lambda: {"table": survey().assign(examined=5)},
    "4 distinct places": lambda: {"table": survey().iloc[[0, 1, 2, 3, 3, 3]]},
    "such as 0.2 for 20%": lambda: {"above": 20},
    'trials= belongs to family="binomial"': lambda: {"family": "poisson"},
    "at= needs time=": lambda: {"at": 2020},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(il.InputError, match=message):
        prepared(**{"districts": districts()} | FAULTS[message]())


@pytest.mark.parametrize("projected", [False, True])
def test_rows_without_a_place_are_left_out_and_counted(projected):
    table, names = (in_utm(), ["x", "y"]) if projected else (survey(), ["lon", "lat"])
    table.loc[[2, 3], names], table.loc[4, names], table.loc[5, names[0]] = 0, 5.7e-14, np.nan
    table.loc[6, "positive"], table.loc[7, ["positive", "examined"]] = np.nan, 0
    with pytest.warns(il.InputWarning) as caught:
        inputs = prepared(table, crs=UTM if projected else None, districts=districts(), resolution=20)
    assert [own.category for own in caught] == [il.InputWarning, BiasWarning]
    assert "(at (0, 0)): 2, 3, 4." in str(caught[1].message)
    assert inputs.account["rows"].tolist() == [50, 1, 1, 1, 3, 44]
    assert inputs.account["cases"].iloc[1:].sum() == inputs.account["cases"].iloc[0] == table["positive"].sum()


@pytest.mark.parametrize("shapes", [districts(), None], ids=["districts", "alone"])
@pytest.mark.parametrize("place", [(-13.5, 33.0), (33.0, 13.5)], ids=["swapped", "sign"])
def test_one_row_in_the_wrong_place_is_named(shapes, place):
    table = survey()
    table.loc[9, ["lon", "lat"]] = place
    with pytest.warns(il.InputWarning, match="Rows 9 lie"):
        prepared(table, districts=shapes, resolution=50)


def test_kilometres_given_as_metres_are_queried():
    with pytest.warns(BiasWarning, match="not where that system is used"):
        prepared(in_utm().assign(x=lambda own: own["x"] / 1000, y=lambda own: own["y"] / 1000), crs=UTM)


def test_a_survey_may_reach_beyond_the_districts():
    assert len(prepared(districts=districts().iloc[:1], resolution=10).survey.table) == 50
