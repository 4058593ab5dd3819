"""`suppress=`, against a reader who has all that is published and tries to work the small counts out."""

import json
import re
import warnings
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pyinla_lite as il
from pyinla_lite.study import crude, suppression
from tests import region

GRAPH = il.Graph.from_edges(region.edges())
NO_AGES = {"age": None}


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr("pyinla_lite.report.technical.picture", lambda *_: "")


def smoothed(table, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = il.smooth_rates(table, graph=GRAPH, **{"model": "poisson", **region.ROLES, **more})
    return study, [str(own.message) for own in caught]


def simulated(counts=()):
    """About 40 deaths for each area and year, without ages. The first areas have `counts` in 2002, and few people."""
    table = pd.DataFrame(product(range(1001, 1017), range(2001, 2004)), columns=["fips", "year"])
    table = table.assign(population=40_000 + 37 * table.index, deaths=np.random.default_rng(0).poisson(40, len(table)))
    small = table.index[table["year"] == 2002][: len(counts)]
    table.loc[small, "deaths"], table.loc[small, "population"] = counts, 3000
    return table


def cases_in(page):
    """The counts that the page's data state, or that follow from an unadjusted rate."""
    own = {key: np.array(page[key], float) for key in ("cases", "crude", "population")}
    return np.where(np.isnan(own["cases"]), np.rint(own["crude"] * own["population"] / 1e5), own["cases"])


def read(study, said, folder, table, limit):
    """The least and the most that each withheld count could be, by linear programming on every sum that is shown.

    Any number anywhere that equals the sum of all the cases, or of one time's, is taken as recognised.
    """
    study.write(folder)
    html = (folder / "report.html").read_text("utf-8")
    page = json.loads(re.search(r'application/json">(.*?)</script>', html)[1])
    written, keys = pd.read_csv(folder / "crude_rates.csv"), [key for key in ("fips", "year") if key in table]
    truth = table.groupby(keys)["deaths"].sum(min_count=1).to_numpy(float)
    small = (truth >= (limit > 2)) & (truth < limit)
    for own in (written, study.crude_rates):
        assert own[["count", "rate", "se", "lower", "upper"]][small].isna().all(axis=None)
        assert np.array_equal(own["count"][~small].astype(float), truth[~small], equal_nan=True)
    assert np.array_equal(cases_in(page["values"]), np.where(small, np.nan, truth), equal_nan=True)

    prose = re.sub(r"<(script|style).*?</\1>", "", html, flags=re.DOTALL)
    text = " ".join([prose, (folder / "summary.txt").read_text("utf-8"), repr(study), *said])
    numbers = {float(own.replace(",", "")) for own in re.findall(r"(?<![\d.,])\d[\d,]*(?![\d,]*\.\d)", text)}
    numbers |= set(cases_in(page["overall"]))
    lines = study.account.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers |= {*(lines.iloc[0] - lines.iloc[1:-1].sum(skipna=False)), *lines.to_numpy().ravel()}
    assert not lines["cases"].between(1, limit - 1).any()
    assert not 0 < lines["cases"].iloc[0] - lines["cases"].iloc[1:].sum() < limit

    times = np.arange(len(truth)) % len(page["times"])
    sums = [own for own in (times >= 0, *(times == k for k in set(times))) if np.nansum(truth[own]) in numbers]
    equations = np.array([own[small] for own in sums] or [np.zeros(small.sum())], float)
    assert not any(0 < own < limit for own in equations @ truth[small])
    known = {"A_eq": equations, "b_eq": equations @ truth[small], "bounds": (int(limit > 2), limit - 1)}
    ends = [[sign * optimize.linprog(sign * one, **known).fun for sign in (1, -1)] for one in np.eye(small.sum())]
    return np.round(ends).tolist(), page


@pytest.mark.parametrize(
    "counts, limit, total_shown",
    [([3], 10, False), ([1] * 11, 10, False), ([9, 9], 10, False), ([2, 5, 7, 4], 10, True), ([1, 0], 2, False)],
)
def test_no_withheld_count_is_narrowed_by_all_that_is_written(tmp_path, counts, limit, total_shown):
    study, said = smoothed(table := simulated(counts), **NO_AGES, suppress=limit)
    ranges, page = read(study, said, tmp_path, table, limit)
    assert ranges == [[int(limit > 2), limit - 1]] * len(counts)
    totals = table.groupby("year")["deaths"].sum().tolist()
    assert page["overall"]["cases"] == [totals[0], totals[1] if total_shown else None, totals[2]]
    assert (study.account.at["Used", "cases"] == sum(totals)) == total_shown
    told = suppression.FROM_RANGES if len(counts) == 1 else suppression.FROM_ALL_COUNTS
    assert told in study.notes and not study.warnings


def test_the_reader_does_find_a_count_where_the_totals_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(suppression, "_telling", lambda *_: False)
    study, said = smoothed(table := simulated([9, 9]), **NO_AGES, suppress=10)
    assert read(study, said, tmp_path, table, 10)[0] == [[9, 9]] * 2


def test_without_times(tmp_path):
    table = simulated([4]).query("year == 2002").drop(columns="year")
    study, said = smoothed(table, **NO_AGES, time=None, suppress=10)
    assert read(study, said, tmp_path, table, 10)[0] == [[1, 9]]


@pytest.mark.parametrize("counts, strays, limit", [([3], 0, 10), ([], 7, 10), ([], 1, 2)])
def test_the_rows_of_a_line_list_are_cases(tmp_path, counts, strays, limit):
    table = simulated(counts)
    records = table.loc[table.index.repeat(table["deaths"]), ["fips", "year"]]
    records = pd.concat([records, records.head(strays).assign(fips=9999)], ignore_index=True)
    people = table.drop(columns="deaths")
    study, said = smoothed(records, **NO_AGES, count=None, populations=people, suppress=limit)
    assert read(study, said, tmp_path, table, limit)[0] == [[1, 9]] * len(counts)
    assert study.account["rows"].tolist() == study.account["cases"].tolist()
    assert not any(re.search(rf"\b{strays} (case|row)", text) for text in said)


def test_a_tables_own_totals_are_not_repeated_in_the_account(tmp_path):
    table = simulated([3])
    totals = table.groupby("year", as_index=False).sum().assign(fips="Total")
    study, said = smoothed(pd.concat([table, totals]), **NO_AGES, suppress=10)
    assert read(study, said, tmp_path, table, 10)[0] == [[1, 9]]


@pytest.mark.parametrize("more", [{"empty": "unknown"}, {"censored": (1, 9)}])
def test_the_known_part_of_an_unknown_count_is_not_left_in_the_account(more):
    table = simulated().merge(pd.DataFrame({"age": ["0-64", "65+"]}), how="cross")
    table["deaths"] = [np.nan, 4, *table["deaths"][2:]]
    study, _ = smoothed(table, suppress=10, **more)
    assert study.crude_rates["count"].isna().sum() == 1 and set(study.account["cases"]) == {"suppressed"}


def test_where_no_count_is_small_nothing_changes():
    (plain, _), (study, said) = (smoothed(simulated(), **NO_AGES, suppress=limit) for limit in (None, 10))
    assert study.crude_rates.equals(plain.crude_rates) and not said and not study.notes
    assert study.account.values.tolist() == plain.account.values.tolist()


def published(cells, weights, limit):
    by, age = ["area", "time"], "age" if "age" in cells else None
    tables = [crude.crude_rates(cells, own, age, weights, 1e5) for own in (by, by[1:])]
    account = pd.DataFrame(cells["count"].sum(), ["Read", "Used"], ["rows", "cases"])
    return suppression.without_small_counts(*tables, account, cells, weights, 1e5, limit)


@pytest.mark.parametrize("limit", [2, 3])
def test_a_reader_who_knows_the_rules_cannot_tell_the_small_counts_apart(limit):
    cells = pd.DataFrame({"area": [*"abcd", *"ab"], "time": [1] * 4 + [2] * 2, "population": 1e3, "added": False})
    alike = defaultdict(list)
    for small in product(range(limit > 2, limit), repeat=4):
        tables = published(cells.assign(count=[20.0, *small, 30]), None, limit)
        alike["".join(table.to_csv() for table in tables)].append(small)
    assert len(alike) > 1 and all(np.ptp(own, axis=0).all() for own in alike.values())


def test_an_adjusted_rate_settles_no_small_count_of_an_age(deaths):
    cells = region.prepared(deaths.assign(deaths=3 * deaths["deaths"] + deaths.index % 2)).cells
    weights = pd.Series([0.6, 0.27, 0.13], list(region.AGES))
    shown = published(cells, weights, 10)[0].dropna(subset="rate")
    assert shown["se"].isna().sum() > 10
    for key, row in shown.iterrows():
        own = cells.set_index(["area", "time"]).loc[key]
        truth, worth = own["count"].to_numpy(), 1e5 * weights.to_numpy() / own["population"].to_numpy()
        assert row["rate"] == pytest.approx(truth @ worth, abs=(truth @ worth) / np.sqrt(row["count"]) / 2)
        splits = np.array([(*two, row["count"] - sum(two)) for two in product(range(int(row["count"]) + 1), repeat=2)])
        splits = splits[splits[:, 2] >= 0]
        # The step that the digits show, and that is no more than a standard error.
        step = next((10.0**k for k in range(3, -4, -1) if abs(round(row["rate"], -k) - row["rate"]) < 1e-9), 1e-9)
        step = min(step, 10 ** np.floor(np.log10(truth @ worth / np.sqrt(row["count"]))))
        possible = splits[np.abs(splits @ worth - row["rate"]) <= step / 2 + 1e-9]
        assert np.ptp(possible, axis=0)[(truth > 0) & (truth < 10)].all()


def test_the_smoothed_rates_are_normally_the_same(deaths):
    (plain, _), (study, _) = (smoothed(deaths, model="hurdle", suppress=limit) for limit in (None, 10))
    assert study.rates.equals(plain.rates) and study.trends.equals(plain.trends)
    assert suppression.FROM_ALL_COUNTS in study.notes and study.crude_rates["count"].isna().sum() > 10


@pytest.mark.parametrize("limit, ages, model", [(10, 2, "poisson"), (2, 1, None)])
def test_where_smoothing_is_weak_nothing_published_depends_on_the_withheld_counts(limit, ages, model):
    rng, table = np.random.default_rng(1), simulated()
    risks = table.assign(risk=rng.lognormal(np.log(limit), 1.4, len(table)))
    table = risks.merge(pd.DataFrame({"age": ["0-64", "65+"][:ages]}), how="cross")
    table["deaths"] = rng.poisson(table.pop("risk") / ages)
    small = (table.groupby(["fips", "year"])["deaths"].transform("sum") < limit) & (table["deaths"] >= (limit > 2))
    other = table.assign(
        deaths=table["deaths"].mask(small, 1 + table["deaths"] % 2 if limit > 2 else 1 - table["deaths"])
    )
    (first, said), (second, _) = (smoothed(own, model=model, suppress=limit) for own in (table, other))
    assert suppression.FROM_RANGES in said and suppression.FROM_ALL_COUNTS not in first.notes
    assert first.rates.equals(second.rates) and first.trends.equals(second.trends)
    assert first.fit.criteria.equals(second.fit.criteria)
