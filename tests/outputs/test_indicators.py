"""Ratios, ranks and trends, against the same worked out by hand from `fit.sample`."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.outputs.rates.indicators import indicators
from pyinla_lite.outputs.rates.trends import trends_of_areas

STANDARD = {"0-39": 5, "40-64": 3, "65+": 2}
YEARS = {"early": 2000.5, "middle": 2002, "late": 2007}
DRAWS = 201


@pytest.fixture(scope="module")
def data():
    """Area b lacks one time, and area c has only one. The time "partial" has no place in `YEARS`."""
    rng = np.random.default_rng(3)
    levels = [list("fedcba"), [*YEARS, "partial"], list(STANDARD), ["F", "M"]]
    data = pd.MultiIndex.from_product(levels, names=["area", "time", "age", "sex"]).to_frame(index=False)
    data = data.query("not (area == 'b' and time == 'early') and not (area == 'c' and time != 'late')")
    data = data.assign(n=rng.integers(2000, 30000, len(data)) / np.where(data.area == "c", 100, 1))
    slope = data.area.map({"a": 0.15, "f": -0.15}).fillna(0)
    rate = data.age.map(STANDARD) ** -2.0 / 100 * np.exp(slope * (data.time.map(YEARS).fillna(2008) - 2003))
    return data.assign(deaths=rng.poisson(data.n * rate)).sample(frac=1, random_state=1)


@pytest.fixture(scope="module")
def fit(data):
    return il.fit("deaths ~ C(age) + sex + iid(area, time)", data, il.Poisson(exposure="n"))


@pytest.fixture(scope="module")
def found(fit):
    return indicators(fit._solution, "area", "time", "age", STANDARD, 1e5, 150, DRAWS, 4, YEARS)


@pytest.fixture(scope="module")
def by_hand(data, fit):
    """Draws, one to a column, of the areas' rates and of those of all areas together."""
    counts = np.exp(fit.sample(DRAWS, seed=4).linear_predictor).T.mul(data.n, axis=0)

    def adjusted(by):
        keys = [data[key] for key in (*by, "age")]
        specific = counts.groupby(keys).sum().div(data.n.groupby(keys).sum(), axis=0)
        return 1e4 * specific.mul(pd.Series(STANDARD), axis=0, level="age").groupby(by).sum()

    return adjusted(["area", "time"]), adjusted(["time"])


@pytest.mark.parametrize("large, at_once", [(False, 250_000), (True, 250_000), (True, 1)])
def test_the_rates_are_those_of_the_fit_to_the_last_bit(fit, monkeypatch, large, at_once):
    monkeypatch.setattr("pyinla_lite.outputs.rates.smoothed.MANY_RATES", 0 if large else np.inf)
    monkeypatch.setattr("pyinla_lite.outputs.draws.weighted_sums.NUMBERS_AT_ONCE", at_once)
    for by, time in ((["area", "time"], "time"), ("area", None)):
        own = indicators(fit._solution, "area", time, "age", STANDARD, above=150).rates
        pd.testing.assert_frame_equal(own, fit.rates(by, "age", STANDARD, above=150), check_exact=True)


def test_all_areas_are_pooled_within_each_age(found, by_hand):
    draws = by_hand[1].T
    expected = [draws.mean(), draws.std(ddof=0), *draws.quantile([0.025, 0.5, 0.975]).to_numpy()]
    assert found.overall.index.equals(draws.columns)
    assert found.overall.to_numpy() == pytest.approx(np.transpose(expected))


def test_ratios_are_taken_within_each_draw(found, by_hand):
    draws = by_hand[0].div(by_hand[1], level="time").T
    expected = [draws.mean(), *draws.quantile([0.025, 0.975]).to_numpy(), (draws > 1).mean()]
    own = found.comparisons[["ratio", "ratio_lower", "ratio_upper", "probability_higher"]]
    assert own.index.equals(draws.columns) and own.to_numpy() == pytest.approx(np.transpose(expected), rel=1e-5)


def test_ranks_count_down_from_the_highest_rate_at_each_time(found, by_hand):
    draws = by_hand[0].groupby("time").rank(ascending=False).T
    expected = [by_hand[0].mean(axis=1).groupby("time").rank(ascending=False), *draws.quantile([0.025, 0.975]).values]
    assert found.comparisons[["rank", "rank_lower", "rank_upper"]].to_numpy().T.tolist() == np.array(expected).tolist()
    assert found.comparisons.loc[("a", "late"), "rank"] == 1


def test_a_rate_is_reliable_from_about_sixteen_cases_when_nothing_is_borrowed():
    table = pd.DataFrame({"area": list("abcd"), "deaths": [5, 13, 19, 60], "n": 1e4})
    fit = il.fit("deaths ~ 0 + C(area)", table, il.Poisson(exposure="n"), fixed_prior=il.priors.Normal(0, 100))
    found = indicators(fit._solution, "area", None, None, draws=8000)
    assert found.comparisons["reliable"].tolist() == [False, False, True, True]
    assert found.overall_trend is None and list(found.overall.index) == ["all"]


def annual_change(draws):
    draws = draws[draws.index.isin(list(YEARS))]
    slopes = np.polyfit(draws.index.map(YEARS), np.log(draws), 1)[0]
    return pytest.approx(100 * np.expm1(np.quantile(slopes, [0.5, 0.025, 0.975])), abs=1e-3)


def test_the_overall_trend_is_the_slope_of_the_log_rate(found, by_hand):
    assert found.overall_trend.iloc[:3].tolist() == annual_change(by_hand[1])


def test_an_areas_trend_is_the_slope_of_its_log_rates_over_the_times_that_it_has(data):
    data = data.query("age == '65+'")
    fit = il.fit("deaths ~ iid(area, time)", data, il.Poisson(exposure="n"))
    trends = trends_of_areas(fit._solution, "area", "time", YEARS, DRAWS, 4)
    draws = np.exp(fit.sample(DRAWS, seed=4).linear_predictor).T.groupby([data.area, data.time]).mean()
    for area in "abdef":
        assert trends.loc[area].iloc[:3].tolist() == annual_change(draws.loc[area])
    assert trends.loc[list("aef"), "trend"].tolist() == ["rising", "stable", "falling"]
    lower, upper = trends.loc["e"].iloc[1:3]
    assert lower < 0 < upper
    assert trends.loc["b", ["first_time", "last_time"]].tolist() == ["middle", "late"]
    assert trends.loc["c"].isna().all()


@pytest.mark.parametrize("years", [None, {}, {"late": 2007}, {"early": 2000.1, "middle": 2000.1, "late": 2000.1}])
def test_there_is_no_trend_without_two_years(fit, years):
    found = indicators(fit._solution, "area", "time", "age", STANDARD, draws=20, years=years)
    assert found.overall_trend is None


def test_an_absent_age_is_predicted_for_its_area_and_adds_nobody_to_all_areas(data):
    data = data.query("not (area == 'd' and age == '65+')")
    fit = il.fit("deaths ~ C(age) + iid(area)", data, il.Poisson(exposure="n"))
    with pytest.warns(il.InputWarning, match="no row for"):
        found = indicators(fit._solution, "area", "time", "age", STANDARD)
        assert found.rates.equals(fit.rates(["area", "time"], "age", STANDARD))
    assert found.overall.to_numpy() == pytest.approx(fit.rates("time", "age", STANDARD).to_numpy())


def test_the_rates_by_age_are_those_of_the_table(data, found):
    totals = data.groupby("age")[["deaths", "n"]].sum()
    np.testing.assert_allclose(found.by_age[totals.index], totals.deaths / totals.n, rtol=0.02)
