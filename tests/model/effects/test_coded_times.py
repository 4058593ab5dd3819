"""Codes for periods, against the dates that they stand for."""

import datetime

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.effects.times.ordering import reader_for
from pyinla_lite.model.effects.times.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")

MONTHS = pd.date_range("2018-03-01", periods=40, freq="MS")
QUARTERS = pd.date_range("2018-04-01", periods=20, freq="QS")
DAYS = pd.date_range("2019-12-01", periods=420)
MONDAYS = pd.date_range("2013-06-03", periods=450, freq="7D")
ISO = [day.isocalendar()[:2] for day in MONDAYS]
# A week from Sunday belongs to the year of its Wednesday.
MMWR = [(day.year, (day.day_of_year - 1) // 7 + 1) for day in MONDAYS + datetime.timedelta(2)]


def written(form, pairs):
    return [form.format(*pair) for pair in pairs]


CODES = {
    **{form: list(MONTHS.strftime(form)) for form in ("%Y%m", "%Y%m01", "%YM%m", "%Y/%m", "%m/%Y", "%b %Y", "%Y %B")},
    **{form: list(DAYS.strftime(form)) for form in ("%Y%m%d", "%Y%j")},
    "hours": list(pd.date_range("2019-12-30", periods=90, freq="h").strftime("%Y%m%d%H")),
    **{form: written(form, zip(MONTHS.year, MONTHS.month, strict=True)) for form in ("{}{}", "{}m{}", "{}.{:02}")},
    **{
        form: written(form, zip(QUARTERS.year, QUARTERS.quarter, strict=True))
        for form in ("{0}{1}", "{}Q{}", "{}q{}", "{} Q{}", "Q{1} {0}", "{}T{}", "{}.{}")
    },
    "halves": written("{}H{}", [(year, half) for year in range(2010, 2018) for half in (1, 2)]),
    **{
        f"{name} {form}": written(form, weeks)
        for name, weeks in (("ISO", ISO), ("MMWR", MMWR))
        for form in ("{}{:02}", "{}-W{:02}", "{}W{:02}", "{}w{}", "{}-{:02}", "{} week {}")
    },
}


def timeline(values):
    return Timeline.read(pd.DataFrame({"t": values}), "t")


def steps(values):
    line = timeline(values)
    return line.times[line.codes]


def storages(texts):
    yield from (pd.Series(texts), pd.Series(texts, dtype="category"), pd.Categorical(texts, texts, ordered=True))
    if all(text.replace(".", "").isdecimal() for text in texts):
        yield from (pd.to_numeric(pd.Series(texts)), pd.Series(texts).astype(float).astype("Float64"))


@pytest.mark.parametrize("form", CODES)
def test_codes_are_one_step_apart_and_gaps_are_kept(form):
    kept = np.delete(np.arange(len(CODES[form])), [3, 4])
    for values in storages([CODES[form][k] for k in kept]):
        np.testing.assert_allclose(steps(values), kept)


@pytest.mark.parametrize("form", CODES)
def test_later_codes_follow_in_any_storage(form):
    texts = CODES[form]
    cut = len(texts) * 2 // 3
    for values in storages(texts[cut:]):
        np.testing.assert_allclose(timeline(texts[:cut])._times_of(pd.Index(values)), np.arange(cut, len(texts)))


@pytest.mark.parametrize(
    "fitted, new, ahead",
    [
        (range(201901, 201913), [202001], [1]),
        (range(201901, 201911), [201952, 202001], [42, 43]),
        (range(202040, 202053), [202053, 202101], [1, 2]),
        (range(202440, 202453), [202552, 202553, 202601], [52, 53, 54]),
        (range(20200101, 20200132), [20200201], [1]),
        (range(20051, 20055), [20061], [1]),
        (range(200001, 200031), [200060, 200101], [30, 71]),
    ],
)
def test_a_forecast_from_within_one_year(fitted, new, ahead):
    line = timeline(list(fitted))
    np.testing.assert_array_equal(line._times_of(pd.Index(new)) - line.times[-1], ahead)


@pytest.mark.parametrize(
    "values",
    [
        range(1890, 2030),
        [1901, 1911, 1912, 2001, 2011],
        range(19990, 20400),
        range(21004, 21900, 7),
        range(201890, 202110),
        range(200000, 210000, 500),
        range(20191200, 20191400),
        range(1_600_000_000, 1_700_000_000, 86_400),
        np.arange(2000, 2010, 0.25),
        np.arange(2000, 2010, 0.1),
        2000 + (np.arange(60) + 0.5) / 12,
    ],
)
def test_years_and_running_numbers_stay_as_they_are(values):
    np.testing.assert_array_equal(reader_for(pd.Index(list(values)))(pd.Index(list(values))), list(values))
    timeline(list(values))


@pytest.mark.parametrize(
    "values, message",
    [
        ([100 * year + k for year in (2005, 2006) for k in (1, 2, 3, 4)], "read as quarters"),
        ([*map(int, CODES["%Y%m"]), 201999], "no calendar has 201999"),
        ([*map(int, CODES["%Y%m%d"]), 20200230], "no calendar has 20200230"),
        ([100 * year + k for year in (2017, 2018) for k in range(1, 54)], "week 53 in 2017, 2018"),
        ([100 * year + k for year in (2014, 2015, 2016) for k in range(1, 53)], "read as ISO"),
        (list(map(int, MONTHS.strftime("%y%m"))), "two digits of a year"),
        (list(map(int, MONTHS.strftime("%m%Y"))), "and then a year"),
        ([20051, 20053, 20072], "years and their quarters"),
    ],
)
def test_what_is_ambiguous_is_queried(values, message):
    with pytest.warns(il.InputWarning, match=f"Column 't'.*{message}"):
        timeline(values)


def test_spans_that_overlap_are_not_weeks():
    assert reader_for(pd.Index(["2010-14", "2011-15", "2012-16"])) is None


@pytest.mark.parametrize("effect", ["rw1(t)", "rw2(t)", "ar1(t)", "rw1(t, by=g)", "interaction(iid(g), ar1(t))"])
def test_a_forecast_equals_that_of_a_running_number(effect):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.tile(np.arange(22), 2), "g": np.repeat([0, 1], 22), "y": rng.poisson(30, 44)})
    new, codes = pd.DataFrame({"t": [22, 25], "g": 1}), np.array(CODES["%Y%m"], dtype=int)
    right = il.fit(f"y ~ {effect}", data, "poisson", method="eb").predict(new, draws=200)
    fit = il.fit(f"y ~ {effect}", data.assign(t=codes[data.t]), "poisson", method="eb")
    np.testing.assert_allclose(fit.predict(new.assign(t=codes[new.t]), draws=200), right, rtol=1e-6)
    with pytest.raises(il.InputError, match="202013"):
        fit.predict(new.assign(t=202013))


@pytest.mark.parametrize("fitted", ["%Y%m", "%YM%m", "%b %Y"])
def test_new_months_may_be_written_in_any_way(fitted):
    line, later = timeline(CODES[fitted][:30]), MONTHS[25:]
    texts = [later.strftime(form) for form in ("%Y%m", "%YM%m", "%Y-%m", "%Y-%m-15", "%B %Y")]
    for new in (later, later.date, later.to_period("M"), texts[0].astype(int), *texts):
        np.testing.assert_array_equal(line._times_of(pd.Index(new)), np.arange(25, 40))


def test_new_weeks_may_be_written_with_or_without_a_letter():
    codes, marked = CODES["ISO {}{:02}"], CODES["ISO {}-W{:02}"]
    for fitted, new in ((codes, marked), (marked, codes)):
        np.testing.assert_array_equal(timeline(fitted[:200])._times_of(pd.Index(new)), np.arange(len(new)))


@pytest.mark.parametrize(
    "fitted, new",
    [
        (CODES["%Y%m"], "2021-W03"),
        (CODES["%Y%m"], "2021Q3"),
        (CODES["ISO {}{:02}"], "2021M03"),
        (CODES["ISO {}{:02}"], "2021-01-03"),
        (list(range(201901, 201911)), "2019-03-20"),
    ],
)
def test_a_new_period_of_another_or_a_doubtful_unit_is_refused(fitted, new):
    with pytest.raises(il.InputError, match="cannot be placed"):
        timeline(fitted)._times_of(pd.Index([new]))


@pytest.mark.parametrize("first", [1994, 2001, 2008])
def test_financial_years_are_not_months_or_weeks(first):
    codes = [100 * year + (year + 1) % 100 for year in range(first, first + 14)]
    np.testing.assert_array_equal(steps(codes[:12]), np.arange(12))
    np.testing.assert_array_equal(timeline(codes[:4])._times_of(pd.Index(codes)), np.arange(14))


def coded_counts(values):
    return pd.DataFrame({"t": values, "y": np.random.default_rng(0).poisson(30, len(values))})


@pytest.mark.parametrize("term", ["t", "I(t - 201800)", "poly(t, 2)", "scale(t)"])
def test_codes_as_a_covariate_are_queried(term):
    with pytest.warns(il.InputWarning, match="'t' looks like codes for dates or periods"):
        il.fit(f"y ~ {term}", coded_counts(MONTHS.strftime("%Y%m").astype(int)), "poisson")


def test_dates_in_digits_as_survival_times_are_queried():
    with pytest.warns(il.InputWarning, match="'t' looks like codes for dates or periods"):
        il.fit("t ~ 1", coded_counts(DAYS.strftime("%Y%m%d").astype(int)), il.LogNormal(event=1))


@pytest.mark.parametrize(
    "term, values",
    [
        ("I(t % 100) + I(t >= 202003)", MONTHS.strftime("%Y%m").astype(int)),
        ("t", range(1990, 2030)),
        ("t", 2000 + np.arange(40) / 12),
        ("t", range(201901, 201913)),
        ("t", np.random.default_rng(0).integers(16_000, 22_000, 40)),
    ],
)
def test_numbers_that_count_and_codes_taken_apart_are_not_queried(term, values):
    data = coded_counts(values)
    assert il.fit(f"y ~ {term}", data, "poisson").fitted["mean"].sum() == pytest.approx(data["y"].sum(), rel=0.01)


def test_a_trend_on_one_year_of_codes_is_queried_in_the_next():
    fit = il.fit("y ~ t", coded_counts(range(201901, 201913)), "poisson")
    with pytest.warns(il.InputWarning, match="'t' looks like codes for dates or periods"):
        fit.predict(pd.DataFrame({"t": [202001]}))
