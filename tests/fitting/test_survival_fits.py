"""Survival and mixture families through `fit`."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pyinla_lite as il

FLAT = il.priors.Flat()
FITTERS = {il.Weibull: "WeibullAFTFitter", il.LogLogistic: "LogLogisticAFTFitter", il.LogNormal: "LogNormalAFTFitter"}
CHAIN = il.Graph.from_edges([(i, i + 1) for i in range(11)])


def subjects(count=400, seed=1, frailty=0.0, cured=lambda data: 0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=count), "area": rng.integers(12, size=count)})
    data["w"] = frailty * np.cos(data["area"] * np.pi / 5.5)
    times = (rng.exponential(size=count) * np.exp(-0.6 * data["x"] - data["w"])) ** (1 / 1.4)
    times, limits = np.where(rng.random(count) < cured(data), np.inf, times), rng.uniform(0.5, 6, count)
    return data.assign(time=times, limit=limits, t=np.minimum(times, limits), d=times < limits)


def assert_recovers(fit, truth):
    rows = pd.concat([fit.fixed, fit.hyper]).loc[list(truth)]
    assert ((rows["mean"] - pd.Series(truth)).abs() < 3 * rows["sd"]).all(), rows
    assert (rows["sd"] < 0.5).all(), rows


@pytest.mark.parametrize("kind", FITTERS)
@pytest.mark.parametrize("censoring", ["right", "late", "left", "interval"])
def test_maximum_likelihood_matches_lifelines(kind, censoring):
    theirs, data = getattr(pytest.importorskip("lifelines"), FITTERS[kind])(), subjects().assign(entry=0.0)
    if censoring == "left":
        data = data.assign(d=data["time"] > 0.4, t=data["time"].where(data["time"] > 0.4, 0), u=data["time"].clip(0.4))
        theirs.fit_left_censoring(data[["u", "d", "x"]], "u", "d")
    elif censoring == "interval":
        data = data.assign(t=data["time"] * 0.7, u=data["time"] + data["limit"] / 8)
        theirs.fit_interval_censoring(data[["t", "u", "x"]], "t", "u")
    else:
        data = data.assign(u=data["t"].where(data["d"]), entry=(censoring == "late") * np.minimum(0.2, data["t"] / 2))
        theirs.fit(data[["t", "d", "x", "entry"]], "t", "d", entry_col="entry")
    fit = il.fit("t ~ x", data, kind(upper="u", entry="entry"), fixed_prior=FLAT, method="ml")
    ratio, expected = fit.time_ratios().loc["x"], theirs.summary.xs("x", level=1).iloc[0]
    assert fit.criteria["loglik"] == pytest.approx(theirs.log_likelihood_, abs=1e-3)
    assert ratio["mean"] == pytest.approx(expected["exp(coef)"], rel=1e-3)
    assert ratio["sd"] / ratio["mean"] == pytest.approx(expected["se(coef)"], rel=0.05)


@pytest.mark.parametrize(
    "family",
    [
        il.Weibull(event="d"),
        il.LogLogistic(event="d"),
        il.LogNormal(event="d"),
        il.Cox(event="d"),
        il.Weibull(event="d", cure="~ x"),
    ],
)
def test_units_change_no_conclusion(family):
    data, tables = subjects(frailty=0.5, cured=lambda data: 0.3 * (getattr(family, "cure", None) is not None)), []
    for time, size in [(1, 1), (365.25, 1e6), (365.25 * 86_400, 1e-6)]:
        fit = il.fit("t ~ x + iid(area)", data.assign(t=data["t"] * time, x=data["x"] * size), family)
        curve = fit.survival(times=[0.5 * time], draws=1000)
        tables.append(np.vstack([fit.fixed.loc[["x"]] * size, fit.hyper, fit.effects["area"], curve]))
    for other in tables[1:]:
        gaps = np.abs(other - tables[0]) / tables[0][:, [1]]
        # The last row is from draws.
        assert gaps[:-1].max() < 0.1
        assert gaps[-1].max() < 0.35


@pytest.mark.parametrize("terms", [("icar(area)", "iid(area)"), ("linked(iid(area))",) * 2])
def test_a_mixture_cure_with_effects_in_each_formula(terms):
    data = subjects(1000, frailty=0.5, cured=lambda data: special.expit(-0.5 + 0.8 * data["x"] - data["w"]))
    family = il.Weibull(event="d", cure=f"~ x + {terms[1]}", shape="~ 1" if "linked" in terms[0] else "~ iid(area)")
    fit = il.fit(f"t ~ x + {terms[0]}", data, family, graph=CHAIN)
    assert_recovers(fit, {"x": 0.6, "cure.Intercept": -0.5, "cure.x": 0.8, "shape.Intercept": np.log(1.4)})


def test_a_promotion_time_cure_with_a_shape_linked_to_the_frailty():
    rng, data = np.random.default_rng(2), subjects(1000, frailty=0.4)
    causes = rng.poisson(np.exp(0.3 - 0.5 * data["x"] + data["w"]))
    times = (rng.exponential(size=1000) / causes.clip(1) * np.exp(-0.6 * data["x"])) ** (1 / 1.4)
    data["d"] = (causes > 0) & (times < data["limit"])
    data["t"] = times.where(data["d"], data["limit"])
    family = il.Weibull(
        event="d", shape="~ linked(iid(area))", cure="~ x + icar(area, name='map')", cure_model="promotion"
    )
    fit = il.fit("t ~ x + linked(iid(area))", data, family, graph=CHAIN)
    assert_recovers(fit, {"x": 0.6, "cure.Intercept": 0.3, "cure.x": -0.5, "shape.Intercept": np.log(1.4)})


@pytest.mark.parametrize("count", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("term", ["icar(area)", "linked(iid(area))"])
def test_zero_inflation_with_effects_in_each_formula(count, term):
    rng, data = np.random.default_rng(3), subjects(800, frailty=0.5)
    mean = np.exp(1.2 + 0.4 * data["x"] + data["w"]) * (1 if count == "poisson" else rng.gamma(4, 1 / 4, 800))
    data["y"] = rng.poisson(mean) * (rng.random(800) > special.expit(-0.7 + 0.6 * data["x"] - data["w"]))
    fit = il.fit(f"y ~ x + {term}", data, il.ZeroInflated(zero=f"~ x + {term}", count=count), graph=CHAIN)
    assert_recovers(fit, {"Intercept": 1.2, "x": 0.4, "zero.Intercept": -0.7, "zero.x": 0.6})


def test_zero_inflation_that_is_absent_leaves_the_counts_model():
    data = subjects(300)
    data["y"] = np.random.default_rng(4).poisson(np.exp(1 + 0.4 * data["x"]))
    plain, inflated = il.fit("y ~ x", data, "poisson"), il.fit("y ~ x", data, il.ZeroInflated(zero="~ x"))
    assert ((inflated.fitted["mean"] - plain.fitted["mean"]).abs() / plain.fitted["sd"]).max() < 0.5
    assert abs(inflated.criteria["dic"] - plain.criteria["dic"]) < 4


def test_cox_agrees_with_the_partial_likelihood():
    data = subjects(800)
    # The partial likelihood sees only the order of the times, so this bends the baseline and nothing else.
    data["t"] = data["t"] ** 0.3 + data["t"] ** 3
    theirs = pytest.importorskip("lifelines").CoxPHFitter().fit(data[["t", "d", "x"]], "t", "d")
    ours, error = il.fit("t ~ x", data, il.Cox(event="d")).fixed.loc["x"], theirs.standard_errors_["x"]
    assert abs(ours["mean"] - theirs.params_["x"]) < 0.25 * error
    assert ours["sd"] == pytest.approx(error, rel=0.03)


def test_cox_memory_does_not_grow_with_the_knots():
    data, peaks = subjects(4000), []
    il.fit("t ~ x", data[:200], il.Cox(event="d"), method="eb")
    for knots in (10, 80):
        tracemalloc.start()
        il.fit("t ~ x", data, il.Cox(event="d", knots=knots), method="eb")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("term", ["exponential", "powered_exponential", "matern"])
def test_geostatistical_frailties_predict_at_new_sites(term):
    data, formula = subjects(1500, frailty=1.0).assign(north=0.0), f"t ~ x + {term}(area, north, range=4)"
    unseen, new = data["area"].isin([1, 6]), pd.DataFrame({"x": 0.0, "area": [1, 6, 5, 500], "north": 0.0})
    # Sites whose responses are missing are part of the field; sites that are absent must be kriged to the same end.
    absent, missing = (
        il.fit(formula, table, il.Weibull(event="d")).survival(new, times=[0.7], draws=4000).droplevel("time")
        for table in (data[~unseen], data.assign(t=data["t"].mask(unseen)))
    )
    assert (absent - missing).abs().div(missing["sd"], axis=0).max().max() < 0.25
    truth = np.exp(-np.exp(np.cos(new["area"] * np.pi / 5.5)) * 0.7**1.4)
    assert ((absent["mean"] - truth).abs() < 3 * absent["sd"])[:3].all()
    assert absent["sd"][2] < absent["sd"][1] < absent["sd"][3]


@pytest.mark.parametrize("kind", [*FITTERS, il.Cox])
@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda data: {"t": data["t"].mask(data.index == 7, -1)}, {"event": "d"}, "'t' is negative in row 7"),
        (
            lambda data: {"u": data["t"].mask(data.index == 7, 1e-9)},
            {"upper": "u"},
            "'u'.*below the lower end in row 7",
        ),
        (lambda data: {"d": data["d"] + 1}, {"event": "d"}, "'d'.*holds 2.*subtract 1"),
    ],
)
def test_bad_times_are_explained(kind, change, arguments, message):
    data = subjects(50)
    with pytest.raises(il.InputError, match=message):
        il.fit("t ~ x", data.assign(**change(data)), kind(**arguments))
