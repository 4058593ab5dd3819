"""`il.smooth_rates`, from tables to results."""

import argparse
import inspect
import json
import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.cli import rates
from pyinla_lite.cli.main import main
from pyinla_lite.errors import BiasWarning
from pyinla_lite.study.request import Request
from tests import region

FAST = {"model": "poisson", "method": "eb"}


def smoothed(table, **keywords):
    return il.smooth_rates(table, **{"graph": il.Graph.from_edges(region.edges()), **region.ROLES, **FAST, **keywords})


def test_each_flag_is_a_keyword_with_the_same_default():
    rates.add_arguments(parser := argparse.ArgumentParser(add_help=False))
    flags = vars(parser.parse_args(["deaths.csv", "--graph", "edges.csv", "--area", "fips"]))
    keywords = inspect.signature(il.smooth_rates).parameters
    assert set(flags) == set(keywords) == {field.name for field in fields(Request)}
    differing = {name for name, value in flags.items() if (value or None) != (keywords[name].default or None)}
    assert differing == {"table", "graph", "area", "out"}


def test_separate_tables_give_the_rates_of_the_joined_one(deaths, cases, records, people):
    right = smoothed(deaths)
    assert list(right.rates.columns) == ["mean", "sd", "q0.025", "q0.5", "q0.975"]
    assert right.rates.index.names == ["fips", "year"] and right.rates.index[0] == ("01001", 2001)
    pd.testing.assert_frame_equal(smoothed(cases, populations=people).rates, right.rates, check_exact=True)
    listed = smoothed(records.rename(columns={"date": "year"}), populations=people, count=None)
    pd.testing.assert_frame_equal(listed.rates, right.rates, check_exact=True)
    assert listed.account.loc["Used"].tolist() == [len(records)] * 2 == [listed.fit.data["count"].sum()] * 2


def test_the_library_writes_what_the_command_does(cases, people, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stray = pd.concat([cases, cases.head(1).assign(fips="09999", deaths=7)])
    for name, table in {"cases": stray, "people": people, "edges": region.edges()}.items():
        table.to_csv(f"{name}.csv", index=False)
    keywords = {"graph": "edges.csv", "populations": "people.csv", "above": 50, **region.ROLES, **FAST}
    assert main(["rates", "cases.csv", *(f"--{name}={value}" for name, value in keywords.items())]) == 0
    printed = capsys.readouterr()
    assert "7 cases (area not on the map): '09999'" in printed.err and "Left out: area not on the map" in printed.out
    with pytest.warns(BiasWarning, match="7 cases"):
        study = il.smooth_rates("cases.csv", out="own", **keywords)
    assert "7 cases" in study.warnings[0] and "Left out: area not on the map" in str(study)
    names = json.loads((tmp_path / "own/run.json").read_text())["files"]
    assert names == json.loads((tmp_path / "results/run.json").read_text())["files"]
    for name in names:
        own, theirs = ((tmp_path / folder / name).read_text("utf-8") for folder in ("own", "results"))
        assert own == theirs if name.endswith(".csv") else "Left out: area not on the map" in own
    (tmp_path / "cases.csv").rename("rates.csv")
    with pytest.raises(il.InputError, match="is an input"):
        il.smooth_rates("rates.csv", out=".", **keywords)


def test_warnings_reach_the_study_even_when_they_are_silenced(deaths):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = smoothed(deaths.assign(deaths=deaths["deaths"].mask(deaths["fips"] == "01006")))
    assert ["In 9 of the cells" in text for text in study.warnings] == [True]


def test_the_users_tables_are_left_as_they_were(cases, people):
    before = cases.copy(), people.copy()
    smoothed(cases, populations=people, keep={"year": [2001, 2002]})
    assert cases.equals(before[0]) and people.equals(before[1])


def test_a_last_year_that_is_half_counted_is_doubted(deaths):
    halved = np.random.default_rng(0).binomial(5 * deaths["deaths"], np.where(deaths["year"] == 2003, 0.5, 1))
    with pytest.warns(BiasWarning, match="falls by over 30% in 2003"):
        smoothed(deaths.assign(deaths=halved))


def test_provisional_years_keep_their_labels_and_their_order(deaths):
    study = smoothed(deaths.astype({"year": object}).replace({"year": {2003: "2003 (provisional)"}}))
    assert study.overall.index.tolist() == [2001, 2002, "2003 (provisional)"] and "ar1(time" in study.fit.formula
    assert study.comparisons.groupby(level="year", sort=False)["provisional"].all().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"empty": "none"}, "Choose from 'zero', 'unknown'"),
        ({"suppress": 1}, "2 or more"),
        ({"censored": 5}, "two ends"),
        ({"population": None}, "populations="),
        ({"count": None}, "count="),
        ({"population_age": "age"}, "needs populations="),
        ({"populations": [1, 2]}, "DataFrame or the path"),
        ({"encoding": "cp1252"}, "is a table already"),
        ({"name": "title"}, "no column 'title'"),
    ],
)
def test_bad_arguments_are_named(deaths, keywords, message):
    with pytest.raises(il.InputError, match=message):
        smoothed(deaths, **keywords)
