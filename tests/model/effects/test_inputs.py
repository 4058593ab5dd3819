"""Labels, the order of times, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyinla_lite as il
from pyinla_lite.priors import PC, Uniform, Wishart
from tests.model.effects import dense

DATA = dense.table()


def bind(effect, **columns):
    return effect.bind(dense.context(pd.DataFrame(columns)))


@pytest.mark.parametrize(
    ("values", "steps"),
    [
        ([2001, 2002, 2005], [0, 1, 4]),
        ([1990, 2000, 2005], [0, 2, 3]),
        (["9", "10", "12"], [0, 1, 3]),
        ([2020.0, 2020.083, 2020.25], [0, 1, 3]),
        ([0.0, 0.3, 1.0, 1.5], [0, 0.6, 2, 3]),
        (["<1", "1-4", "5-9", "10-14", "20-24", "25+"], [0, 1, 2, 3, 5, 6]),
        (["0-39 years", "40-44 years", "45 years and over"], [0, 1, 2]),
        (["[0,5)", "[5,10)", "[15,20)"], [0, 1, 3]),
        (["1974-78", "1979-84", "1985-89"], [0, 1, 2]),
        (["1995-99", "2000-04", "2010-14"], [0, 1, 3]),
        (["1999/00", "2000/01", "2002/03"], [0, 1, 3]),
        (["2020-11", "2020-12", "2021-02"], [0, 1, 3]),
        (["2020-01", "2021-02", "2021-03"], [0, 13, 14]),
        (["2020Q3", "2020Q4", "2021Q2"], [0, 1, 3]),
        (["2020-01-06", "2020-01-13", "2020-02-03"], [0, 1, 4]),
        (["week 9", "week 10", "week 12"], [0, 1, 3]),
        (pd.to_datetime(["2020-01-31", "2020-02-29", "2020-04-30"]), [0, 1, 3]),
        (pd.to_datetime(["2020-03-28", "2020-03-29", "2020-03-31"]).tz_localize("Europe/Oslo"), [0, 1, 3]),
        (pd.to_datetime(["2020-03-28 01:00", "2020-03-28 02:00", "2020-03-28 05:00"]), [0, 1, 4]),
        (pd.PeriodIndex(["2020-01", "2020-02", "2020-05"], freq="M"), [0, 1, 4]),
        (pd.Categorical(["low", "mid", "top"], ["low", "mid", "high", "top"], ordered=True), [0, 1, 3]),
        (pd.Categorical([2001, 2002, 2005], ordered=True), [0, 1, 4]),
        (pd.Categorical(["5-9", "10-14", "15-19"]), [0, 1, 2]),
        (pd.cut([1, 7, 30], [0, 5, 10, 15, 90]), [0, 1, 3]),
    ],
)
def test_times_are_ordered_and_keep_their_gaps(values, steps):
    term = bind(il.ar1("t", sd=1, rho=0.6), t=values[::-1])
    assert list(term.labels) == list(values)
    assert_allclose(dense.node_covariance(term.field, np.zeros(0)), dense.ar1(0.6, steps), atol=1e-12)
    assert term.extend(pd.DataFrame({"t": values})).design.indices.tolist() == list(range(len(steps)))


@pytest.mark.parametrize(
    ("values", "new", "lag"),
    [(["1974-78", "1979-83"], "1989-93", 2), (pd.to_datetime(["2020-01-01", "2020-02-01"]), "2020-05-01", 3)],
)
def test_later_periods_are_placed(values, new, lag):
    simulate = bind(il.ar1("t", sd=1e-9, rho=0.5), t=values).extend(pd.DataFrame({"t": [new]})).simulate
    assert simulate(np.zeros(0), np.ones((2, 1)), np.random.default_rng(0)) == pytest.approx(0.5**lag)


@pytest.mark.parametrize(
    "values",
    [
        ["low", "high"],
        ["Jan 1", "Feb 2"],
        ["01/02/2020", "02/02/2020"],
        ["0-9", "5-14"],
        ["1-5 months", "6-9 years"],
        [1, np.inf],
    ],
)
def test_an_unknown_order_is_refused(values):
    with pytest.raises(il.InputError, match="order of the values"):
        bind(il.rw1("t"), t=values)


def test_labels_are_the_users_own():
    assert list(bind(il.icar("zone"), zone=["03", "01"]).labels) == ["01", "02", "03", "04", "05"]
    assert list(bind(il.iid("a"), a=["10", "9", "09", "x"]).labels) == ["9", "10", "x"]
    assert list(bind(il.iid("a"), a=pd.Categorical(["b", "c"], ["c", "a", "b"])).labels) == ["c", "b"]
    labels = bind(il.iid("a", "b"), a=np.array([2, 1, 2], dtype="int16"), b=["x", "y", "x"]).labels
    assert list(labels) == [(1, "y"), (2, "x")] and labels.names == ["a", "b"] and labels.levels[0].dtype == "int16"


def test_a_date_matches_its_text():
    term = bind(il.iid("day"), day=pd.to_datetime(["2020-01-01", "2020-01-02"]))
    assert term.extend(pd.DataFrame({"day": ["2020-01-02"]})).design.toarray().tolist() == [[0, 1]]


def test_a_labelled_matrix_is_matched_by_label():
    matrix = pd.DataFrame([[0.5, 2.0], [3.0, 0.5]], index=["u", "v"], columns=["v", "u"])
    term = bind(il.custom("a", matrix, sd=1), a=["v"])
    assert list(term.labels) == ["u", "v"] and term.incidence.indices.tolist() == [1]
    assert_allclose(term.field.precision(np.zeros(0)).toarray(), [[2, 0.5], [0.5, 3]])


def test_scaling_follows_the_defaults():
    term = il.icar("area", sd=1).bind(dense.context(defaults="r-inla"))
    assert_allclose(
        term.readout @ dense.node_covariance(term.field, np.zeros(0)) @ term.readout.T, dense.icar(False), atol=1e-9
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: il.iid(), "at least one column"),
        (lambda: il.iid(DATA["year"]), "names of columns"),
        (lambda: il.iid("yaer"), "Did you mean 'year'"),
        (lambda: il.iid("holes"), "missing in row 3"),
        (lambda: il.iid("blank"), "missing in row 3"),
        (lambda: il.ar1("holes"), "missing in row 3"),
        (lambda: il.icar("holes"), "rows 3"),
        (lambda: il.matern("x", "holes"), "missing in row 3"),
        (lambda: il.iid("year", slope="holes"), "missing in row 3"),
        (lambda: il.iid("year", slope="zero"), "zero in every row"),
        (lambda: il.rw1("year", by="year"), "twice"),
        (lambda: il.rw1("zero"), "at least 2"),
        (lambda: il.rw2("z"), "too close"),
        (lambda: il.rw1("year", period=8), "period"),
        (lambda: il.icar("year"), "not in the graph"),
        (lambda: il.icar("area", scale=0.5), "True or False"),
        (lambda: il.car("area", rho=1), "out of range"),
        (lambda: il.leroux("area", rho=PC(0.5, 0.5)), "no PC prior"),
        (lambda: il.bym2("area", phi=PC(1, 0.01)), "below 1"),
        (lambda: il.bym("area", sd={"space": 1}), "'spatial'"),
        (lambda: il.interaction("area", "year"), "takes effects"),
        (lambda: il.interaction(il.icar("area", sd=1), il.rw1("year")), "itself"),
        (lambda: il.interaction(il.icar("area"), il.rw1("year", constrain=False)), "always constrained"),
        (lambda: il.gmcar("area", "group", order=["a", "b"]), "'c'"),
        (lambda: il.mcar("area", "zero"), "2 to 30 groups"),
        (lambda: il.mcar("area", "group", intrinsic=True, rho=0.5), "no rho"),
        (lambda: il.mcar("area", "group", precision=Wishart(2)), "df above 2"),
        (lambda: il.mcar("area", "group", correlation=Uniform(0, 1)), "LKJ"),
        (lambda: il.sanova("area", "group", contrasts=np.ones((3, 3))), "orthogonal"),
        (lambda: il.multivariate(il.iid("area")), "either a column"),
        (lambda: il.matern("x", "year", lonlat=True), "longitude"),
        (lambda: il.matern("x", "y", nu=PC(1, 0.1)), "no PC prior"),
        (lambda: il.gmcar("area", "group", order="abc"), "takes a list"),
        (lambda: il.custom("zone", np.eye(5)), "labels="),
        (lambda: il.custom("zone", lambda r: np.eye(5), labels=range(1, 6), parameters={"rho": 1}), "arguments"),
        (lambda: il.custom("zone", np.eye(4), labels=range(1, 5)), "does not list"),
        (lambda: il.custom("zone", np.eye(4), labels=range(1, 6)), "shape"),
        (lambda: il.custom("zone", np.tri(5), labels=range(1, 6)), "not symmetric"),
        (lambda: il.custom("zone", 1 - np.eye(5), labels=range(1, 6)), "semidefinite"),
    ],
)
def test_faults_are_named(build, message):
    fourth = DATA.index == 3
    data = DATA.assign(holes=DATA["area"].mask(fourth), blank=DATA["group"].mask(fourth, " "), zero=0)
    with pytest.raises(il.InputError, match=message):
        build().bind(dense.context(data))


def test_too_many_sites_are_refused_for_the_exact_field():
    with pytest.raises(il.InputError, match="3,001 distinct sites"):
        bind(il.exponential("x", "y", sparse=False), x=np.arange(3001), y=0)
