"""`distributed_lag` against least squares on columns made by hand, and the ways in which a history goes wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import pyinla_lite as il
from tests.model.effects import dense
from tests.model.effects import test_effects as contract
from tests.model.effects.test_smooth import wiener

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning", "error::pyinla_lite.FitWarning")
RNG, TIMES, KNOWN = np.random.default_rng(1), 70, il.Gaussian(sd=0.2)
DATA = pd.MultiIndex.from_product([["a", "b"], range(TIMES)], names=["area", "t"]).to_frame(index=False)
DATA["x"] = RNG.uniform(0, 30, len(DATA))
PAST = np.column_stack([DATA.groupby("area")["x"].shift(lag) for lag in range(9)])
DATA["y"] = np.nan_to_num(((PAST - 15) / 10) ** 2) @ 0.6 ** np.arange(9) + RNG.normal(0, 0.2, len(DATA))
SIMPLE = "y ~ distributed_lag(x, t, area, lags=3, basis='linear', lag_basis='free')"


def powers(degree, knots=()):
    return lambda x: np.stack([x**k for k in range(degree + 1)] + [np.maximum(x - k, 0) ** degree for k in knots], -1)


def natural(*knots):
    """Hastie, Tibshirani and Friedman (2009), equation 5.5."""

    def cube(x, knot):
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)

    return lambda x: np.stack([x**0, x, *(cube(x, knot) - cube(x, knots[-2]) for knot in knots[:-2])], -1)


def columns(*functions):
    return lambda x: np.stack([1.0 * x**0, *(function(x) for function in functions)], -1)


LOGS = np.exp((1 + np.log(8)) / 3 * np.array([1, 2]) - 1)
BASES = {
    "basis='linear', lag_basis='poly', lag_degree=3": (powers(1), powers(3)),
    "basis='ns', knots=[10, 20], bounds=[5, 25], lag_basis='ns', lag_knots=2": (
        natural(5, 10, 20, 25),
        natural(0, *LOGS, 8),
    ),
    "basis='ns', knots=2, lag_basis='linear'": (natural(*DATA["x"].quantile([0, 1 / 3, 2 / 3, 1])), powers(1)),
    "basis='bs', knots=[12], degree=2, lag_basis='bs', lag_knots=[3]": (powers(2, [12]), powers(3, [3])),
    "basis='poly', degree=2, lag_basis='strata'": (powers(2), powers(0)),
    "basis='strata', knots=[8, 22], lag_basis='strata', lag_knots=[1, 4]": (
        columns(lambda x: x >= 8, lambda x: x >= 22),
        columns(lambda lag: lag >= 1, lambda lag: lag >= 4),
    ),
    "basis='threshold', knots=[20], lag_basis='free'": (
        columns(lambda x: np.maximum(x - 20, 0)),
        lambda lag: np.eye(9),
    ),
    "basis='below', knots=[10], lag_basis='linear'": (columns(lambda x: np.maximum(10 - x, 0)), powers(1)),
    "basis='threshold', knots=[12, 18], lag_basis='linear'": (
        columns(lambda x: np.maximum(12 - x, 0), lambda x: np.maximum(x - 18, 0)),
        powers(1),
    ),
}


@pytest.mark.parametrize("keywords", BASES)
def test_named_bases_give_least_squares(keywords):
    fit = il.fit(f"y ~ distributed_lag(x, t, area, lags=8, {keywords})", DATA.sample(frac=1, random_state=0), KNOWN)
    across, along = BASES[keywords][0], BASES[keywords][1](np.arange(9.0))
    whole = ~np.isnan(PAST).any(1)
    design = np.einsum("nlj,lk->njk", across(PAST[whole])[..., 1:], along).reshape(whole.sum(), -1)
    inverse = np.linalg.pinv(design - design.mean(0))
    contrast = np.diff(across(np.array([15.0, 2.0, 28.0]))[:, 1:], axis=0).cumsum(0)
    for lags, window in (
        (None, along.sum(0)),
        (2, along[2]),
        ((1, 3), along[1:4].sum(0)),
        ("each", along),
        ("cumulative", along.cumsum(0)),
    ):
        weights = np.kron(contrast, np.atleast_2d(window)) @ inverse
        found, sd = fit.curve(at=[2, 28], reference=15, lags=lags, draws=3000), 0.2 * np.linalg.norm(weights, axis=1)
        assert (np.abs(found["mean"] - weights @ DATA["y"][whole]) <= 0.01 * sd + 1e-9).all()
        assert_allclose(found["sd"], sd, rtol=0.06, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"by": "area"}, {"basis": "linear"}, {"basis": "ns", "knots": 1, "slope": "y"}]
)
def test_the_contract_of_a_field(options):
    term = il.distributed_lag("x", "t", "area", lags=(1, 9), **options).bind(dense.context(DATA))
    case = None, term, dense.point(term.field)[0]
    contract.test_determinant_rank_constraints_and_pins(case)
    contract.test_derivatives(case)
    contract.test_hyperparameters_broadcast(case)
    contract.test_far_hyperparameters_stay_finite(case)


def test_the_default_prior_is_a_smoothing_spline_times_a_fading_process():
    effect = il.distributed_lag("x", "t", "area", lags=3, knots=30, sd=2, sd_nonlinear=3)
    term, x = effect.bind(dense.context(DATA)), DATA["x"].to_numpy()
    values = np.kron(CubicSpline(term.labels.levels[0], np.eye(32), bc_type="natural")(x), np.eye(4)) @ term.readout
    apart = 4 * np.abs(np.log(np.divide.outer(*[np.arange(2, 6)] * 2)))
    along = (1 + apart) * np.exp(-apart) / np.sqrt(np.outer(*[np.arange(2, 6)] * 2))
    expected = np.kron(4 * np.outer(*[(x - x.mean()) / x.std()] * 2) + 9 * wiener(x), along / along.sum())
    assert_allclose(values @ dense.node_covariance(term.field, np.zeros(0)) @ values.T, expected, atol=0.002)


@pytest.fixture(scope="module")
def simple():
    return il.fit(SIMPLE, DATA, KNOWN)


def same(fit, other):
    assert_allclose(*(own.curve(at=1, lags="each")["mean"] for own in (fit, other)), rtol=1e-4)


WEEKS = pd.date_range("2020-06-01", periods=TIMES, freq="7D")
CLOCKS = {
    "days": pd.date_range("2020-02-01", periods=TIMES, tz="Europe/London"),
    "text": pd.date_range("2020-02-01", periods=TIMES).strftime("%Y-%m-%d"),
    "weeks": WEEKS,
    "numbered weeks": WEEKS.strftime("%G-W%V"),
    "month ends": pd.date_range("2001-01-31", periods=TIMES, freq="ME"),
    "periods": pd.period_range("2001-01", periods=TIMES, freq="M"),
    "codes": pd.date_range("2001-01", periods=TIMES, freq="MS").strftime("%Y%m").astype(int),
    "decimal years": pd.Index((2000 + np.arange(TIMES) / 12).round(3)),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_any_clock_gives_the_same_fit_and_forecast(simple, clock):
    data = DATA.assign(t=CLOCKS[clock][DATA["t"]])
    same(il.fit(SIMPLE, data.sample(frac=1, random_state=0), KNOWN), simple)
    early, late = DATA["t"] < TIMES - 5, DATA[DATA["t"] >= TIMES - 5].index[::-1]
    fit = il.fit(SIMPLE, data[early], KNOWN)
    slopes, last = fit.curve(at=1, lags="each")["mean"].to_numpy(), TIMES - 6
    expected = fit.fitted.at[last, "mean"] + (PAST[late, :4] - PAST[last, :4]) @ slopes
    assert_allclose(fit.predict(data.loc[late])["mean"], expected, atol=0.005)


@pytest.mark.parametrize("scale", ["variance=0.25", "precision=4"])
def test_the_scale_can_be_given_in_each_form(scale):
    formula = "y ~ distributed_lag(x, t, area, lags=3, basis='linear', {})"
    same(il.fit(formula.format(scale), DATA, KNOWN), il.fit(formula.format("sd=0.5"), DATA, KNOWN))


def test_first_rows_are_counted_and_have_no_fitted_value(simple):
    assert "6 rows with a response left out" in simple.summary().facts["Lags"]
    for table in (simple.fitted, simple.linear_predictor, simple.predict(), simple.loo()[["cpo", "pit"]]):
        assert table.isna().all(axis=1).equals(DATA["t"] < 3) and table.isna().any(axis=1).sum() == 6
    with pytest.warns(il.InputWarning, match="lack some of the past"):
        simple.predict(by="area")


def test_rows_without_a_response_give_history_and_need_no_population():
    data = DATA.assign(y=RNG.poisson(20, len(DATA)), n=100.0)
    fits = [
        il.fit(SIMPLE, own, il.Poisson(exposure="n"))
        for own in (data, data.mask(np.outer(DATA["t"] < 3, [0, 0, 0, 1, 1]) > 0))
    ]
    same(*fits)
    assert " 0 rows with a response left out" in fits[1].summary().facts["Lags"]


def test_a_gap_or_a_missing_exposure_is_never_bridged():
    expected = il.fit(SIMPLE, DATA.assign(y=DATA["y"].mask(DATA.index.isin(range(20, 24)))), KNOWN)
    for data, lost in ((DATA.drop(20), 3), (DATA.assign(x=DATA["x"].mask(DATA.index == 20)), 4)):
        with pytest.warns(il.InputWarning, match=f"{6 + lost} of the .* For {lost} of them"):
            same(il.fit(SIMPLE, data, KNOWN), expected)


def test_ages_share_one_history_and_must_agree(simple):
    twice = pd.concat([DATA, DATA.assign(x=DATA["x"].astype("float32").mask(DATA.index == 9))], ignore_index=True)
    same(il.fit(SIMPLE, twice, KNOWN), simple)
    with pytest.raises(il.InputError, match="rows 5, 145 have .* for area a and t 5"):
        il.fit(SIMPLE, twice.assign(x=twice["x"] + (twice.index == 145)), KNOWN)


def test_a_scenario_replaces_the_fitted_exposures_from_its_first_time_on(simple):
    rows, slopes = DATA.loc[30:35], simple.curve(at=1, lags="each")["mean"].to_numpy()
    change = simple.predict(rows.assign(x=rows["x"] + 2))["mean"] - simple.fitted["mean"][30:36]
    assert_allclose(change, 2 * slopes.cumsum()[[0, 1, 2, 3, 3, 3]], atol=0.005)


def test_new_rows_without_their_history(simple):
    new = pd.DataFrame({"area": "c", "t": range(100, 105), "x": 10.0})
    with pytest.warns(il.InputWarning, match="Rows 0, 1, 2 need 'x'"):
        assert simple.predict(new)["mean"].isna().tolist() == [True] * 3 + [False] * 2
    with pytest.raises(il.InputError, match="Add rows"):
        simple.predict(new[:1].assign(area="a", t=TIMES + 1))
    with pytest.raises(il.InputError, match="no whole number of steps"):
        simple.predict(new.assign(t=new["t"] + 0.5))


def test_an_extreme_that_only_history_rows_look_back_to_is_no_cause_for_remark():
    data = DATA.assign(x=DATA["x"].mask(DATA["t"] == 0, 86), y=DATA["y"].mask(DATA["t"] < 5))
    assert il.fit("y ~ distributed_lag(x, t, area, lags=1, knots=1)", data, KNOWN).curve(draws=2).index.max() < 30


def test_too_large_a_design_is_refused_before_it_is_built():
    data = pd.DataFrame({"t": np.arange(20_000), "x": RNG.normal(size=20_000), "y": 0.0, "g": np.arange(20_000) % 2})
    with pytest.raises(il.InputError, match="fit each group apart"):
        il.fit("y ~ distributed_lag(x, t, lags=50, lag_basis='free', by=g)", data, KNOWN)


def test_exposures_beyond_the_fitted_ones_are_remarked():
    formula = "y ~ distributed_lag(x, t, area, lags=1, basis='ns', knots=1, lag_basis='free')"
    fit = il.fit(formula, DATA, KNOWN)
    future = pd.DataFrame({"area": ["a"], "t": TIMES, "x": 86.0})
    for ask in (
        lambda: fit.predict(future),
        lambda: fit.curve(reference=86),
        lambda: fit.attributable(reference=86),
        lambda: il.fit(formula, pd.concat([DATA, future]), KNOWN),
    ):
        with pytest.warns(il.InputWarning, match="only continued to 86"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("x, t, lags=3", "as area="),
        ("x, month, area, lags=3", "If the time repeats"),
        ("x, uneven, area, lags=3", "no regular grid"),
        ("x, slipped, area, lags=3", "From 0 to 8 counts|From 8 to 14 counts as 6 lags"),
        ("x, t, area, lags=80", "No row with a response"),
        ("x, t, area, lags=[0, 1, 7]", "first and the last"),
        ("x, t, area, lags=-1", "whole number"),
        ("x, t, t, lags=2", "different columns"),
        ("one, t, area, lags=2", "does not vary"),
        ("x, t, area, lags=2, knots=[10]", "places its own knots"),
        ("x, t, area, lags=2, basis='ns'", "needs knots="),
        ("x, t, area, lags=2, basis='ns', knots=[10, 75, 90]", "not as percentiles"),
        ("x, t, area, lags=2, basis='threshold', knots=20", "list of numbers"),
        ("x, t, area, lags=2, basis='linear', degree=2", "no use for degree="),
        ("x, t, area, lags=2, basis='strata', knots=[10.001, 10.002]", "no stratum empty"),
        ("x, t, area, lags=2, lag_basis='poly', lag_degree=4", "too few"),
        ("x, t, area, lags=2, lag_basis='integer'", "Choose from"),
    ],
)
def test_refusals(arguments, words):
    t = DATA["t"]
    data = DATA.assign(month=t % 12, uneven=np.sqrt(t), slipped=7 * t + (t == 1), one=1.0)
    with pytest.raises(il.InputError, match=words):
        il.fit(f"y ~ distributed_lag({arguments})", data, KNOWN)
