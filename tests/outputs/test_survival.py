"""Ratios, curves and checks of survival models, against closed forms and lifelines."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import pyinla_lite as il
from pyinla_lite.outputs.survival import curves, replicates
from pyinla_lite.outputs.survival.nonparametric import observed_curve
from pyinla_lite.outputs.survival.subjects import Subjects

TIMES = np.array([0.1, 0.5, 1.0, 2.0])


def subjects(count=500, seed=1, spread=0.0):
    """Weibull times with shape 1.4 and log hazard ratio 0.6; `spread` is that of an effect of "group"."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=count), "group": rng.choice(list("abcd"), count)})
    eta = 0.6 * data["x"] + spread * data["group"].isin(["a", "b"])
    times, limits = (rng.exponential(size=count) * np.exp(-eta)) ** (1 / 1.4), rng.uniform(0.5, 3, count)
    return data.assign(t=np.minimum(times, limits), d=times < limits)


@pytest.fixture(scope="module")
def data():
    return subjects()


@pytest.fixture(scope="module")
def fit(data):
    return il.fit("t ~ x", data, il.Weibull(event="d"))


@pytest.fixture(scope="module")
def exact(data):
    """Draws of the intercept, the slope and the shape, from the posterior on a grid."""
    axes = np.linspace(-0.3, 0.3, 41), np.linspace(0.3, 0.9, 41), np.linspace(0.1, 0.6, 41)
    level, slope, log_shape = np.meshgrid(*axes, indexing="ij")
    x, log_t, d = data["x"].to_numpy(), np.log(data["t"].to_numpy()), data["d"].to_numpy()
    totals = np.exp(slope[0, ..., None] * x + np.exp(log_shape[0, ..., None]) * log_t).sum(-1)
    density = d.sum() * (level + log_shape) + slope * (d @ x) + np.exp(log_shape) * (d @ log_t) - np.exp(level) * totals
    rng = np.random.default_rng(2)
    picks = rng.choice(level.size, 4000, p=special.softmax(density - log_shape**2 / 2).ravel())
    level, slope, log_shape = (a.ravel()[picks] + rng.uniform(-0.006, 0.006, 4000) for a in (level, slope, log_shape))
    return level[:, None], slope[:, None], np.exp(log_shape)[:, None]


def assert_summarises(table, draws):
    sd = draws.std(0)
    expected = np.column_stack([draws.mean(0), sd, *np.quantile(draws, [0.025, 0.5, 0.975], axis=0)])
    assert (np.abs(table.to_numpy() - expected) / sd[:, None]).max() < 0.3


def test_ratios_match_the_exact_posterior(fit, exact):
    _, slope, shape = exact
    assert_summarises(fit.hazard_ratios(), np.exp(slope))
    assert_summarises(fit.time_ratios(), np.exp(-slope / shape))
    assert (fit.hazard_ratios().index.name, list(fit.time_ratios().index)) == ("hazard ratio", ["x"])


@pytest.mark.parametrize("unit", [1, 3e7])
def test_curves_of_new_rows_match_the_exact_posterior_in_any_unit(data, exact, unit):
    fit = il.fit("t ~ x", data.assign(t=data["t"] * unit), il.Weibull(event="d"))
    new, (level, slope, shape) = pd.DataFrame({"x": [0.0, -1.0]}, index=["p", "q"]), exact
    cumulative = np.exp(level - slope) * TIMES**shape
    assert_summarises(fit.survival(new, times=TIMES * unit, draws=4000).loc["q"], np.exp(-cumulative))
    assert_summarises(fit.hazard(new, times=TIMES * unit, draws=4000).loc["q"] * unit, cumulative * shape / TIMES)


def test_an_average_is_that_of_its_subjects(fit, data):
    each = fit.survival(data, times=[1.0], draws=50)["mean"].to_numpy()
    by_group = fit.survival(times=[1.0], by="group", draws=50)["mean"]
    np.testing.assert_allclose(by_group, pd.Series(each).groupby(data["group"]).mean())
    assert by_group.index.names == ["group", "time"]
    assert fit.survival(draws=50)["mean"].iloc[0] == 1


@pytest.mark.parametrize(
    "family", [il.Cox(event="d"), il.LogNormal(event="d", sd="~ x"), il.LogLogistic(event="d", cure=0.1)]
)
def test_the_average_hazard_is_the_slope_of_the_average_curve(data, family):
    drawn = Subjects.of(il.fit("t ~ x", data, family)._solution, 20, np.random.default_rng(0))
    eta, groups = drawn.predictors.eta(slice(None)), (1 + data["x"].to_numpy() ** 2, np.array([0, 100]))

    def mean(average, time):
        return average(drawn, time, eta, drawn.log_survival(time, eta), *groups)

    for time in TIMES[:, None]:
        before, after = (mean(curves._mean_survival, time + step) for step in (-1e-6, 1e-6))
        np.testing.assert_allclose(mean(curves._mean_hazard, time), np.log(before / after) / 2e-6, rtol=1e-3)


def test_a_large_table_is_averaged_through_stand_ins(monkeypatch):
    fit = il.fit("t ~ x + group", subjects(12_000, spread=2.0), il.Weibull(event="d"))
    quick = fit.survival(times=[0.001, *TIMES], draws=100)
    monkeypatch.setattr(curves, "SUBJECTS", 20_000)
    whole = fit.survival(times=[0.001, *TIMES], draws=100)
    assert 0 < (quick - whole).abs().div(whole["sd"], axis=0).max().max() < 0.1


def test_the_observed_curve_matches_lifelines_with_ties_late_entry_and_weights():
    lifelines, rng = pytest.importorskip("lifelines"), np.random.default_rng(3)
    entry, weights = rng.choice([0, 0, 2.5, 4.5], 300), rng.integers(1, 4, 300) * 1.0
    exits, events = np.ceil(entry + rng.exponential(5, 300)), rng.random(300) < 0.7
    theirs, times = (
        lifelines.KaplanMeierFitter().fit(exits, events, entry=entry, weights=weights),
        np.arange(0, 20, 0.5),
    )
    expected = theirs.survival_function_at_times(times)
    np.testing.assert_allclose(
        observed_curve(exits, np.where(events, exits, np.inf), entry, weights).at(times), expected
    )
    narrow = observed_curve(exits - 0.1 * events, np.where(events, exits, np.inf), entry, weights)
    np.testing.assert_allclose(narrow.at(times), expected, atol=1e-5)


@pytest.mark.parametrize("late", [0, 1])
def test_turnbulls_curve_maximises_the_likelihood(late):
    rng = np.random.default_rng(4)
    entry = late * rng.integers(0, 3, 200) * 1.0
    lower = entry + rng.integers(0, 3, 200)
    upper = np.where(rng.random(200) < 0.3, np.inf, lower + rng.integers(1, 3, 200))

    def loss(hazards):
        alive = np.r_[1, np.cumprod(1 - hazards), 0]
        start, low, high = (alive[np.minimum(ends, 7).astype(int)] for ends in (entry, lower, upper))
        return -np.log((low - high) / start).sum()

    best = optimize.minimize(loss, np.full(6, 0.3), bounds=[(1e-9, 1 - 1e-9)] * 6, tol=1e-13).x
    ours = observed_curve(lower, upper, entry, np.ones(200)).at(np.arange(1, 7))
    np.testing.assert_allclose(ours, np.cumprod(1 - best), atol=1e-3)


@pytest.mark.parametrize("kind", ["right", "late", "interval"])
def test_replicated_studies_resemble_data_from_the_model(kind):
    data = subjects(1500)
    data["entry"] = (kind == "late") * np.resize([0, 0.3, 0.45], len(data))
    data = data[data["t"] > data["entry"]].copy()
    data["u"] = data["t"].where(data["d"])
    if kind == "interval":
        data["t"] = np.floor(data["t"] * 10) / 10
        data["u"] = (np.round(data["t"] * 10 + 1) / 10).where(data["d"])
    fit = il.fit("t ~ x", data, il.Weibull(upper="u", entry="entry"))
    curve = fit.kaplan_meier(times=TIMES, draws=200)
    assert ((curve["observed"] - curve["mean"]).abs() < 2.5 * curve["sd"]).all()
    assert fit.survival_p_values(by="group", draws=200)["p"].between(0.02, 0.98).all()


def test_p_values_notice_a_wrong_shape_and_a_missing_effect():
    data = subjects(1000, spread=0.6)
    p = il.fit("t ~ x", data, il.Weibull(event="d", shape=0.8)).survival_p_values(by="group", draws=100)["p"]
    assert max(p.iloc[1], p["chi-squared by group"]) < 0.02


def test_cox_snell_residuals_are_the_cumulative_hazards(fit, data, exact):
    level, slope, shape = exact
    residuals = fit.cox_snell(draws=4000)
    cumulative = np.exp(level + slope * data["x"].to_numpy()) * data["t"].to_numpy() ** shape
    assert_summarises(residuals.iloc[:20, :5], cumulative[:, :20])
    assert residuals["mean"].sum() == pytest.approx(data["d"].sum(), rel=0.01)
    np.testing.assert_allclose(residuals["upper"], residuals["mean"].where(data["d"], np.inf))


def test_levels_are_not_ratios_and_varying_shapes_are_flagged(data):
    assert list(il.fit("t ~ 0 + group + x", data, il.LogLogistic(event="d")).hazard_ratios().index) == ["x"]
    fit = il.fit("t ~ x", data, il.Weibull(event="d", shape="~ x"))
    with pytest.warns(il.InputWarning, match="changes with time"):
        fit.hazard_ratios()
    with pytest.raises(il.InputError, match="one shape"):
        fit.time_ratios()


def test_results_do_not_depend_on_threads(data, monkeypatch):
    fits = [il.fit("t ~ x", data, il.Weibull(event="d"), threads=threads) for threads in (1, 2)]
    monkeypatch.setattr(replicates, "NUMBERS_AT_ONCE", 5000)
    pd.testing.assert_frame_equal(*(fit.kaplan_meier(times=TIMES, draws=50) for fit in fits))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.survival(times=[-1]), "times= holds -1"),
        (lambda fit: fit.hazard(times=[0, 1]), "above zero"),
        (lambda fit: fit.survival(times=["a"]), "list of numbers"),
        (lambda fit: fit.kaplan_meier(by="grup"), "Did you mean 'group'"),
        (lambda fit: fit.survival(pd.DataFrame({"z": [1]})), "no column 'x'"),
        (lambda fit: fit.survival(fit.data, times=np.arange(3000), draws=20), "fewer times="),
        (lambda fit: fit.cox_snell(draws=0), "draws="),
        (lambda fit: fit.survival(seed=-1), "seed="),
        (lambda fit: il.fit("t ~ x", fit.data, "gaussian").survival(), "family is Gaussian"),
    ],
)
def test_bad_requests_are_explained(fit, ask, message):
    with pytest.raises(il.InputError, match=message):
        ask(fit)
