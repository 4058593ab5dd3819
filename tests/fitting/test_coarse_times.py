"""Simulated times that were rounded to whole units."""

import re

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
FAMILIES = [il.Weibull, il.LogLogistic, il.LogNormal, il.Cox]


def study(size=1500):
    """Years to an event, with a log hazard ratio of 0.7; follow-up ends for everyone at four."""
    rng = np.random.default_rng(2)
    x = rng.integers(0, 2, size)
    years = 3 * (rng.exponential(size=size) * np.exp(-0.7 * x)) ** (1 / 0.8)
    return pd.DataFrame({"x": x, "years": np.minimum(years, 4), "died": years < 4})


def bind(family, data):
    return family(event="died").bind(data["t"], data, "weak").settle(np.ones(len(data)), 1)


@pytest.mark.parametrize("family", FAMILIES)
def test_only_heavy_ties_get_a_warning(family):
    data = study(20_000)
    bind(family, data.assign(t=np.ceil(data["years"] * 365)))
    bind(family, data.assign(t=np.ceil(data["years"] * 52)).head(40))
    with pytest.warns(il.InputWarning, match="tied at t = 1,"):
        bind(family, data.assign(t=np.ceil(data["years"] * 12)))
    with pytest.warns(il.InputWarning, match="If 0.25 stands for a stretch"):
        bind(family, data.assign(t=data["years"].clip(lower=0.25)))


@pytest.mark.parametrize("family", [il.Weibull, il.Cox])
@pytest.mark.parametrize(("choice", "rounding"), enumerate([np.ceil, np.floor, np.round]))
def test_the_advice_gives_the_curve_and_the_ratio_of_the_exact_times(family, choice, rounding):
    data = study()
    data["t"] = rounding(data["years"] * 2) / 2
    with pytest.warns(il.InputWarning, match="upper='upper'") as caught:
        bind(family, data.assign(t=data["t"].mask(data["t"] == 0, 0.1)))
    code = re.findall("`(.*?)`", str(caught[0].message))
    exec(re.sub("low, high = [^;]*", code[choice], code[0]) if choice else code[0], {"data": data})
    fit = il.fit("lower ~ x", data, family(upper="upper"))
    times = np.array([0.5, 1, 2, 3])
    observed = (data["years"].to_numpy() > times[:, None]).mean(1)
    errors = np.sqrt(observed * (1 - observed) / len(data))
    assert (np.abs(fit.survival(times=times, draws=100)["mean"] - observed) < 1.5 * errors).all()
    exact = pytest.importorskip("lifelines").CoxPHFitter().fit(data[["years", "died", "x"]], "years", "died")
    assert abs(fit.fixed.loc["x", "mean"] - exact.params_["x"]) < 0.3 * exact.standard_errors_["x"]


def test_events_at_zero_are_told_the_interval_form():
    data = study()
    with pytest.raises(il.InputError, match=r"from t to t \+ 1"):
        bind(il.Cox, data.assign(t=np.floor(data["years"])))


@pytest.mark.filterwarnings("error::pyinla_lite.errors.FitWarning")
def test_cox_takes_intervals_of_which_the_first_holds_most_events():
    rng = np.random.default_rng(3)
    x = rng.normal(size=1000)
    years = np.ceil(np.minimum(0.8 * (rng.exponential(size=1000) * np.exp(-0.5 * x)) ** 2, 13))
    data = pd.DataFrame({"x": x, "lower": years - 1, "upper": np.where(years < 13, years, np.nan)})
    fit = il.fit("lower ~ x", data, il.Cox(upper="upper"))
    assert fit.survival(times=1, draws=100)["mean"].iloc[0] == pytest.approx((years > 1).mean(), abs=0.01)
    assert fit._solution.posteriors[0].approximation.diagnostics.correction.second_order < 1
