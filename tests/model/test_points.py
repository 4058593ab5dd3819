"""A GeoDataFrame of points as the table, in the fit and in new rows."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")
UTM = 32736


def points(count=20, seed=0):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(32, 34, count), rng.uniform(-14, -13, count)
    shapes = geopandas.points_from_xy(lon, lat, crs=4326)
    return geopandas.GeoDataFrame({"z": np.sin(3 * lon) + rng.normal(0, 0.1, count), "n": 1}, geometry=shapes)


def with_columns(frame):
    return frame.assign(x=frame.geometry.x, y=frame.geometry.y)


def plain(frame):
    return pd.DataFrame(with_columns(frame).drop(columns="geometry"))


def fitted(table, term="matern(x, y)"):
    return il.fit(f"z ~ {term}", table, il.Gaussian(sd=0.1), method="eb")


@pytest.mark.parametrize(
    ("term", "given", "used"), [("matern(x, y)", UTM, UTM), ("x + matern(x, y, lonlat=True)", 3857, 4326)]
)
@pytest.mark.parametrize("columns", [False, True])
def test_points_in_any_system_are_predicted_where_they_lie(term, given, used, columns, tmp_path):
    table = with_columns(points().to_crs(used)) if columns else points().to_crs(given)
    fit, reference, new = fitted(table, term), fitted(plain(points().to_crs(used)), term), points(5, 1)
    expected = reference.predict(plain(new.to_crs(used)), seed=1, draws=200)
    fit.save(tmp_path / "fit.npz")
    for own in (fit, il.load(tmp_path / "fit.npz")):
        for rows in (
            new,
            new.to_crs(32735),
            with_columns(new),
            with_columns(new.to_crs(3857)),
            plain(new.to_crs(used)),
        ):
            assert_frame_equal(own.predict(rows, seed=1, draws=200), expected, atol=2e-3)
    totals = (own.poststratify(rows, "n", seed=1) for own, rows in ((fit, new), (reference, plain(new.to_crs(used)))))
    assert_frame_equal(*totals, atol=2e-3)
    assert list(new.columns) == ["z", "n", "geometry"] and not table.attrs


def test_degrees_are_never_silently_a_plane():
    for term in ("matern(x, y)", "exponential(lon, lat)", "interaction(matern(x, y), iid(n))"):
        with pytest.raises(il.InputError, match="lonlat=True"):
            fitted(points(), term)
    for table in (
        with_columns(points()),
        with_columns(points()).to_crs(UTM),
        points().set_crs(None, allow_override=True),
    ):
        with pytest.warns(il.InputWarning, match="lie in a plane"):
            fitted(table)


def test_the_names_must_show_which_coordinate_is_which():
    with pytest.raises(il.InputError, match="in that order"):
        fitted(points(), "matern(lat, lon, lonlat=True)")
    with pytest.raises(il.InputError, match="only one of the columns"):
        fitted(points().to_crs(UTM).assign(y=1.0))


def test_new_points_that_cannot_be_placed_are_refused_or_queried():
    known, unknown, new = fitted(points().to_crs(UTM)), fitted(plain(points().to_crs(UTM))), points(5, 1)
    with pytest.raises(il.InputError, match="new points have no known coordinate system"):
        known.predict(new.set_crs(None, allow_override=True))
    with pytest.raises(il.InputError, match="fitted points have no known coordinate system"):
        unknown.predict(new)
    with pytest.raises(il.InputError, match="not the coordinates of their points"):
        known.predict(with_columns(new.to_crs(3857)).to_crs(32735))
    for fit, rows in ((unknown, with_columns(new)), (known, plain(new))):
        with pytest.warns(il.InputWarning, match="in degrees and the other not"):
            fit.predict(rows)


def test_a_fitted_table_that_was_rescaled_forgets_its_system():
    table = fitted(points().to_crs(UTM)).data
    table[["x", "y"]] /= 1000
    with pytest.raises(il.InputError, match="fitted points have no known"):
        fitted(table).predict(points(5, 1))
