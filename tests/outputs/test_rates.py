"""Smoothed and crude rates, against sums written out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyinla_lite as il

AGES, STANDARD = ["0-39", "40-64", "65+"], {"0-39": 5, "40-64": 3, "65+": 2}
HURDLE = il.Hurdle(nonzero="~ C(age) + np.log(n)", exposure="n")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    cells = pd.MultiIndex.from_product([list("fedcba"), [1, 2], AGES, ["F", "M"]], names=["area", "year", "age", "sex"])
    data = cells.to_frame(index=False).sample(frac=1, random_state=1)
    data["n"] = rng.integers(200, 3000, len(data)) * 1.0
    data["rate"] = data.age.map(dict(zip(AGES, [5e-4, 1e-3, 2e-3], strict=True))) * np.where(data.sex == "M", 2, 1)
    return data.assign(deaths=rng.poisson(data.n * data.rate) * 1.0)


@pytest.fixture(scope="module")
def fit(data):
    return il.fit("deaths ~ C(age) + sex + iid(area)", data, il.Poisson(exposure="n"))


def adjusted(data, counts, by):
    cells = data.assign(counts=counts).groupby([*by, "age"])[["counts", "n"]].sum()
    return 1e5 * (cells.counts / cells.n).unstack("age") @ pd.Series(STANDARD) / 10


def test_rates_pool_by_population_and_weight_by_age_in_each_draw(data, fit):
    found = fit.rates(["area", "year"], age="age", standard=STANDARD, draws=50, seed=4, above=150)
    eta = fit.sample(50, seed=4).linear_predictor
    draws = pd.DataFrame([adjusted(data, data.n * np.exp(row), ["area", "year"]) for _, row in eta.iterrows()])
    assert found.index.equals(draws.columns) and found.index.names == ["area", "year"]
    expected = [draws.mean(), draws.std(ddof=0), *draws.quantile([0.025, 0.5, 0.975]).to_numpy(), (draws > 150).mean()]
    assert found.to_numpy() == pytest.approx(np.transpose(expected))


def test_a_hurdles_rate_follows_the_published_formula(data):
    fit = il.fit("deaths ~ C(age) + iid(area)", data, HURDLE)
    draws = fit.sample(16_000)
    theta, beta = np.exp(draws.linear_predictor) * data.n, draws.fixed.filter(like="nonzero.")
    design = np.column_stack([np.ones(len(data)), data.age == AGES[1], data.age == AGES[2], np.log(data.n)])
    counts = (-np.expm1(-np.exp(beta.to_numpy() @ design.T)) * theta / -np.expm1(-theta)).mean()
    found = fit.rates("area", age="age", standard=STANDARD, draws=4000)
    assert found["mean"].to_numpy() == pytest.approx(adjusted(data, counts, ["area"]).to_numpy(), rel=0.01)
    assert fit.fitted["mean"].to_numpy() == pytest.approx(counts.to_numpy(), rel=0.015)
    assert fit.predictor("nonzero")["mean"].to_numpy() == pytest.approx(design @ beta.mean(), abs=0.03)


def test_single_precision_for_large_tables_changes_no_rate(data, monkeypatch):
    fit = il.fit("deaths ~ C(age) + iid(area)", data, HURDLE)
    exact = fit.rates("area", age="age").to_numpy()
    monkeypatch.setattr("pyinla_lite.outputs.rates.smoothed.MANY_RATES", 0)
    assert fit.rates("area", age="age").to_numpy() == pytest.approx(exact, rel=1e-5)


def emptied(data):
    empty = (data.area == "b") & (data.age == "65+")
    return empty, data.assign(n=data.n.mask(empty, 0), deaths=data.deaths.mask(empty, 0))


@pytest.mark.parametrize("family", [il.Poisson(exposure="n"), HURDLE, il.Hurdle(nonzero="~ 1", exposure="n")])
def test_a_cell_with_nobody_has_the_rate_of_the_smallest_of_its_age(data, family):
    empty, data = emptied(data.assign(n=data.n.where(data.age == "65+", data.n / 2)))
    fit = il.fit("deaths ~ C(age)", data, family)
    smallest = data.n[~empty & (data.age == "65+")].min()
    filled = data.assign(n=data.n.mask(empty, smallest))
    counts = fit.predict(filled)["mean"]
    expected = adjusted(filled, counts, ["area"]).to_numpy()
    assert fit.rates("area", "age", STANDARD, draws=8000)["mean"].to_numpy() == pytest.approx(expected, rel=0.015)
    found = fit.poststratify(data, "n", "area", age="age", standard=STANDARD)["mean"]
    assert 1e5 * found.to_numpy() == pytest.approx(expected, rel=0.015)
    one = counts[empty].iloc[0] / smallest
    found = fit.rates(["area", "age"], age=None, per=1, draws=8000)
    assert found.loc[("b", "65+"), "mean"] == pytest.approx(one, rel=0.03)
    assert fit.predict(scale="rate")["mean"][empty].to_numpy() == pytest.approx(one, rel=0.03)
    assert (fit.fitted[empty] == 0).all(axis=None)


def test_an_age_with_nobody_anywhere_is_left_out_of_the_standard(data):
    old, family = data.age == "65+", il.Poisson(exposure="n")
    fit = il.fit("deaths ~ sex", data.assign(n=data.n.mask(old, 0), deaths=data.deaths.mask(old, 0)), family)
    with pytest.warns(il.InputWarning, match="aged '65"):
        found = fit.rates("area", age="age", standard=STANDARD, draws=8000)["mean"]
    expected = adjusted(data, fit.fitted["mean"], ["area"]) * 10 / 8
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.005)


def test_nobody_in_an_array_of_populations(data):
    data = emptied(data)[1]
    named, given = (il.fit("deaths ~ C(age)", data, il.Hurdle(nonzero="~ 1", exposure=n)) for n in ("n", data.n))
    pd.testing.assert_frame_equal(given.rates("area", age="age"), named.rates("area", age="age"))
    with pytest.warns(il.InputWarning, match="nobody at risk"):
        given.predict(scale="rate")


@pytest.mark.parametrize("family", [il.Poisson(exposure="n"), HURDLE, il.Binomial(trials="n")])
@pytest.mark.parametrize("by", ["area", ["area", "year"]])
def test_dropping_the_rows_with_nobody_changes_no_rate(data, family, by):
    empty, data = emptied(data.assign(old=data.age.map(AGES.index)))
    # Weighted draws, which might replace the hurdle's approximation, would differ by their own noise.
    formula = "deaths ~ old + sex + iid(area)"
    kept, dropped = (il.fit(formula, own, family, method="laplace") for own in (data, data[~empty]))
    with pytest.warns(il.InputWarning, match=r"b.* lacks 65\+.*nobody"):
        found = dropped.rates(by, age="age", standard=STANDARD)
    pd.testing.assert_frame_equal(found, kept.rates(by, age="age", standard=STANDARD), rtol=0.01)


def test_a_missing_age_that_cannot_be_predicted_is_refused_and_the_way_out_works(data):
    gone, family = emptied(data)[0], il.Poisson(exposure="n")
    for formula, rows in (
        ("deaths ~ C(age) + np.log(rate * n) + u", ~gone),
        ("deaths ~ C(age)", data.deaths * ~gone > 0),
    ):
        with pytest.raises(il.InputError, match=r"b lacks 65\+.*missing count"):
            il.fit(formula, data.assign(u=data.index)[rows], family).rates("area", age="age")
    whole, mended = (
        il.fit("deaths ~ C(age)", data.assign(deaths=y), family) for y in (data.deaths, data.deaths[~gone])
    )
    assert mended.rates("area", "age")["mean"]["b"] == pytest.approx(whole.rates("area", "age")["mean"]["b"], rel=0.05)


def test_rates_ask_for_the_ages_and_expected_counts_do_not(data, fit):
    with pytest.raises(il.InputError, match="age=None"):
        fit.rates("area")
    found = il.expected_counts(data, population="n", count="deaths")
    assert found.to_numpy() == pytest.approx(data.n * data.deaths.sum() / data.n.sum())


def test_an_offset_needs_its_population_named(data, fit):
    offset = il.fit(fit.formula + " + offset(np.log(n))", data, "poisson")
    with pytest.raises(il.InputError, match='population="n"'):
        offset.rates("area", age="age")
    with pytest.raises(il.InputError, match="offset"):
        offset.predict(scale="rate")
    found = offset.rates("area", age="age", population="n")
    assert found.to_numpy() == pytest.approx(fit.rates("area", age="age").to_numpy(), rel=1e-3)


def test_binomial_rates_are_pooled_by_trials(data):
    fit = il.fit("deaths ~ C(age) + sex", data, il.Binomial(trials="n"))
    expected = adjusted(data, fit.fitted["mean"], ["area"]).to_numpy()
    assert fit.rates("area", age="age", standard=STANDARD)["mean"].to_numpy() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "are"}, "Did you mean 'area'"),
        ({"by": "age"}, "both"),
        ({"by": ["area", "area"]}, "twice"),
        ({"per": 0}, "above zero"),
        ({"draws": 0.5}, "whole number"),
        ({"draws": 10**9}, "memory"),
        ({"seed": -1}, "seed="),
        ({"above": "high"}, "one number"),
        ({"population": 0}, "is zero"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, message):
    with pytest.raises(il.InputError, match=message):
        fit.rates(age="age", **arguments)


def test_direct_rates_match_the_published_gamma_interval():
    # Down syndrome among fifth and later births in Michigan, by mother's age: table 2 of Fay and Feuer (1997).
    data = pd.DataFrame({"age": list("abcdef"), "cases": [0, 8, 63, 112, 262, 295]})
    data["births"] = [327, 30666, 123419, 149919, 104088, 34392]
    standard = dict(zip(data.age, [319933, 931318, 786511, 488235, 237863, 61313], strict=True))
    found = il.direct_rates(data, count="cases", population="births", age="age", standard=standard)
    assert found.loc["all", ["rate", "lower", "upper"]].tolist() == pytest.approx([75.5, 67.7, 188.3], abs=0.05)


def test_direct_rates_pool_rows_and_leave_unknown_groups_empty(data):
    data = data.assign(deaths=data.deaths.mask((data.area == "c") & (data.sex == "M")))
    with pytest.warns(il.InputWarning, match="'c'"):
        found = il.direct_rates(data, count="deaths", population="n", by="area", age="age", standard=STANDARD)
    assert np.isnan(found.rate["c"])
    assert found.rate.drop("c").to_numpy() == pytest.approx(adjusted(data, data.deaths, ["area"]).drop("c").to_numpy())


def test_expected_counts_use_the_rates_of_rows_with_counts(data):
    data = data.assign(deaths=data.deaths.mask(data.area == "c"))
    totals = data.dropna().groupby(["sex", "age"])[["deaths", "n"]].sum()
    rates = totals.deaths / totals.n
    expected = data.n * rates[pd.MultiIndex.from_frame(data[["sex", "age"]])].to_numpy()
    for source in ({"count": "deaths"}, {"rates": rates}):
        found = il.expected_counts(data, population="n", strata=["age", "sex"], **source)
        pd.testing.assert_series_equal(found, expected, check_names=False)
    with pytest.raises(il.InputError, match="65.* no rate"):
        il.expected_counts(data, population="n", strata="age", rates={"0-39": 0.1, "40-64": 0.1})


def test_raw_and_smoothed_ratios(data, fit):
    data = data.assign(E=il.expected_counts(data, count="deaths", population="n", strata=["age", "sex"]))
    raw = il.smr(data, count="deaths", expected="E", by="area")
    assert stats.poisson.cdf(raw["count"], raw.upper * raw.expected) == pytest.approx(0.025)
    assert stats.poisson.sf(raw["count"] - 1, raw.lower * raw.expected) == pytest.approx(0.025)
    model = il.fit("deaths ~ iid(area)", data, il.Poisson(exposure="E"))
    smooth = model.relative_risks("area", above=1)
    totals = model.fitted["mean"].groupby(data.area).sum()
    assert smooth["mean"].to_numpy() == pytest.approx((totals / raw.expected).to_numpy(), rel=0.005)
    exact = model.exceedance("linear_predictor").groupby(data.area).first()
    assert smooth.exceedance.to_numpy() == pytest.approx(exact.to_numpy(), abs=0.025)
    assert model.relative_risks().index.equals(data.index)
    with pytest.warns(il.InputWarning, match="looks like a population"):
        fit.relative_risks("area")
    found = fit.relative_risks("area", expected=data.E)["mean"]
    assert found.to_numpy() == pytest.approx(fit.fitted["mean"].groupby(data.area).sum() / raw.expected, rel=0.005)
