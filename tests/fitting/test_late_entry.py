"""Age and the calendar as time scales, on simulated cohorts, against lifelines."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from tests.fixtures.late_entry import cohort

lifelines = pytest.importorskip("lifelines")
pytestmark = pytest.mark.filterwarnings(
    "error::pyinla_lite.errors.InputWarning", "error::pyinla_lite.errors.FitWarning"
)
FITTERS = {il.Weibull: "WeibullAFTFitter", il.LogLogistic: "LogLogisticAFTFitter", il.LogNormal: "LogNormalAFTFitter"}
PEOPLE = pd.DataFrame({"x": [0, 1], "z": [0.0, 0.5]})
AGES = np.array([70.0, 75, 80, 85])


def fitted(family, data, formula="age ~ x + z"):
    return il.fit(formula, data, family(event="died", entry="entry"))


def moved(data, shift=0.0, unit=1.0):
    return data.assign(age=(data["age"] + shift) * unit, entry=(data["entry"] + shift) * unit)


def assert_agrees(means, sds, expected, errors):
    assert (np.abs(np.asarray(means) - np.asarray(expected)) < 0.3 * np.asarray(errors)).all()
    np.testing.assert_allclose(sds, errors, rtol=0.15)


def assert_same_curves(fit, expected, shift=0.0, unit=1.0):
    """`expected` has a row for each of the ages, and a column for each of the people."""
    times = (AGES + shift) * unit
    ours = fit.survival(PEOPLE, times=times[1:], after=times[0])
    assert (ours["sd"] < 0.08).all()
    assert (np.abs(ours["q0.5"] - (expected[1:] / expected[0]).T.ravel()) < ours["sd"]).all()


def breslow(data, coefficients):
    """The baseline in lifelines counts subjects as at risk before they enter."""
    risk, deaths = np.exp(data[["x", "z"]] @ coefficients), data.loc[data["died"] == 1, "age"].to_numpy()
    steps = np.array([1 / risk[(data["entry"] < age) & (age <= data["age"])].sum() for age in deaths])
    return np.exp(-np.outer((deaths <= AGES[:, None]) @ steps, np.exp(PEOPLE @ coefficients)))


def maximum_likelihood(family, data):
    """The log time ratio of x and the curves, from a start and in a unit of time at which lifelines converges."""
    start = np.array([0, 0, 0, -2.0 if family is il.LogNormal else 2.5])
    theirs = getattr(lifelines, FITTERS[family])()
    theirs.fit(moved(data, unit=1 / 80), "age", "died", entry_col="entry", initial_point=start)
    return theirs.summary.xs("x", level=1).iloc[0], theirs.predict_survival_function(PEOPLE, times=AGES / 80).to_numpy()


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (0, 365.25), (1930, 1)])
def test_cox_agrees_with_the_partial_likelihood_whatever_the_origin(shift, unit):
    data = cohort(600)
    theirs = lifelines.CoxPHFitter().fit(data, "age", "died", entry_col="entry")
    fit = fitted(il.Cox, moved(data, shift, unit))
    assert_agrees(fit.fixed["mean"][1:], fit.fixed["sd"][1:], theirs.params_, theirs.standard_errors_)
    assert_same_curves(fit, breslow(data, theirs.params_), shift, unit)
    assert fit.check().ok and fit._solution.posteriors[0].approximation.diagnostics.evaluations < 20


@pytest.mark.parametrize(("family", "unit"), [*((family, 1) for family in FITTERS), (il.LogLogistic, 365.25)])
def test_parametric_families_agree_with_maximum_likelihood(family, unit):
    data = cohort(400)
    expected, curves = maximum_likelihood(family, data)
    fit = fitted(family, moved(data, unit=unit))
    logs = np.log(fit.time_ratios().loc["x"])
    assert abs(logs["q0.5"] - expected["coef"]) < 0.3 * expected["se(coef)"]
    assert (logs["q0.975"] - logs["q0.025"]) / 3.92 == pytest.approx(expected["se(coef)"], rel=0.25)
    assert_same_curves(fit, curves, unit=unit)


@pytest.mark.parametrize("method", ["auto", "ml"])
@pytest.mark.parametrize("family", FITTERS)
def test_the_calendar_gives_the_curves_of_age(family, method):
    data = cohort(400)
    fit = il.fit("age ~ x + z", moved(data, 1930), family(event="died", entry="entry"), method=method)
    assert_same_curves(fit, maximum_likelihood(family, data)[1], 1930)
    assert method == "ml" or fit.criteria["p_dic"] == pytest.approx(4, abs=1)


def test_many_coefficients_do_not_drive_a_log_normal_into_its_tail():
    data = cohort(400)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 8))).add_prefix("w")
    formula, family = " + ".join(["age ~ x + z", *noise]), il.LogNormal(event="died", entry="entry")
    fit, best = (il.fit(formula, data.join(noise), family, method=method).fixed for method in ("auto", "ml"))
    assert ((fit["mean"] - best["mean"]).abs() < 0.3 * best["sd"]).all() and (fit["sd"] < 1.25 * best["sd"]).all()


def test_counted_rows_give_the_fit_of_single_ones():
    data = cohort(400).assign(count=lambda table: np.where(table["died"], 1, 10))
    family = il.LogLogistic(event="died", entry="entry")
    counted = il.fit("age ~ x", data, family, weights=il.Frequency("count"))
    single = il.fit("age ~ x", data.loc[data.index.repeat(data["count"])].reset_index(drop=True), family)
    assert_agrees(counted.hyper["mean"], counted.hyper["sd"], single.hyper["mean"], single.hyper["sd"])


def test_a_survey_design_leaves_the_level_on_its_ridge():
    data = cohort(400)
    table, family = moved(data, 1930).assign(weight=1.0), il.Weibull(event="died", entry="entry")
    with pytest.warns(il.FitWarning, match="only partly design-based"):
        fit = il.fit("age ~ x + z", table, family, weights=il.Survey("weight"))
    assert_same_curves(fit, maximum_likelihood(il.Weibull, data)[1], 1930)


def flat_hazard():
    rng, data = np.random.default_rng(4), cohort(400)
    wait = rng.exponential(20, 400) * np.exp(-0.6 * data["x"])
    return data.assign(age=data["entry"] + np.minimum(wait, 4), died=wait < 4)


def test_a_flat_hazard_bounds_hazard_ratios_but_not_time_ratios():
    data = flat_hazard()
    theirs = lifelines.CoxPHFitter().fit(data, "age", "died", entry_col="entry")
    fit = fitted(il.Weibull, moved(data, 1930))
    assert_agrees(fit.fixed["mean"][1:], fit.fixed["sd"][1:], theirs.params_, theirs.standard_errors_)
    with pytest.warns(il.InputWarning, match="give after="):
        fit.survival(times=2010)
    with pytest.warns(il.InputWarning, match="hardly bound its time ratios"):
        il.LogNormal(event="died", entry="entry").bind(data["age"], data, "weak").settle(np.ones(400), 3)


def test_a_weibull_says_that_it_cannot_follow_a_steep_fall():
    wait = np.random.default_rng(5).weibull(0.5, 300)
    data = pd.DataFrame({"year": 2010 + np.minimum(wait, 5), "died": wait < 5})
    with pytest.warns(il.InputWarning, match="falls faster"):
        il.Weibull(event="died", entry=2010).bind(data["year"], data, "weak").settle(np.ones(300), 1)


def test_cox_takes_intervals_and_says_where_nobody_was_at_risk():
    data = cohort(3000).query("entry < 68 or entry > 84")
    theirs = lifelines.CoxPHFitter().fit(data, "age", "died", entry_col="entry")
    lower = data["entry"] + np.floor((data["age"] - data["entry"]) * 2) / 2
    data = data.assign(age=lower.where(data["died"] == 1, data["age"]), upper=(lower + 0.5).where(data["died"] == 1))
    fit = il.fit("age ~ x + z", data, il.Cox(upper="upper", entry="entry"))
    assert_agrees(fit.fixed["mean"][1:], fit.fixed["sd"][1:], theirs.params_, theirs.standard_errors_)
    fit.survival(times=90, after=85, draws=20)
    with pytest.warns(il.InputWarning, match="Nobody was at risk from 73.* to 84"):
        fit.survival(times=90, draws=20)
    with pytest.warns(il.InputWarning, match="Nobody was at risk near 40"):
        fit.hazard(times=[40, 70], draws=20)
    with pytest.raises(il.InputError, match="before after=85"):
        fit.survival(times=[5], after=85)


@pytest.mark.parametrize("power", [1, 0.4])
def test_the_late_cox_density_its_curves_and_its_times_are_one_model(power):
    rng = np.random.default_rng(6)
    entry = rng.choice([70.0, 70.3], 300)
    exits = 70 + ((entry - 70) ** power + rng.exponential(size=300)) ** (1 / power)
    data = pd.DataFrame({"y": exits, "u": exits + rng.choice([0, 0.5, np.nan], 300), "entry": entry})
    response = il.Cox(upper="u", entry="entry").bind(data["y"], data, "weak")
    model, baseline = response.likelihood, response.baseline
    assert (model.clock.power < 1) == (power < 1)
    x = np.cumsum(np.diff(baseline.mean, prepend=0) * rng.uniform(0.5, 2, (1, len(baseline.mean))), axis=1)
    eta = np.array([rng.normal(size=300) - 1, *(design @ x[0] for design in baseline.designs.values())])[:, None]
    rest = eta, np.zeros(0), x
    lower, upper, start = (model.log_survival(t, *rest) for t in (exits, data["u"].fillna(1e9).to_numpy(), entry))
    step = 1e-4 * (exits - 70)
    hazard = (model.log_survival(exits - step, *rest) - model.log_survival(exits + step, *rest)) / (2 * step)
    share = np.where(data["u"].isna(), 1, np.where(data["u"] == exits, hazard, -np.expm1(upper - lower)))
    np.testing.assert_allclose(model.log_density(eta, np.zeros(0)), lower - start + np.log(share), atol=1e-3)
    np.testing.assert_allclose(np.exp(model.log_hazard(exits, *rest)), hazard, rtol=1e-3)
    np.testing.assert_allclose(model.cumulative_hazards(eta, np.zeros(0))[0], start - lower, atol=1e-8)
    np.testing.assert_allclose(model.time_at(lower, *rest)[0], exits)


@pytest.mark.parametrize("family", [il.Cox, il.LogNormal])
def test_a_new_fit_opens_with_its_own_model(family, tmp_path):
    fit = fitted(family, cohort(400))
    fit.save(tmp_path / "cohort.fit")
    pd.testing.assert_frame_equal(il.load(tmp_path / "cohort.fit").survival(PEOPLE), fit.survival(PEOPLE))
