"""Ordinary tables that resemble a fault give the right cells, without a word."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InputError, InputWarning
from pyinla_lite.errors import BiasWarning
from tests import region
from tests.region import assert_same, cells
from tests.study.reshaping import LISTED, by_sex, single_years

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


def in_shares(people, column, shares):
    return pd.concat([people.assign(**{column: label, "population": share}) for label, share in shares.items()])


@pytest.mark.parametrize(
    ("column", "shares"),
    [
        ("band", {"0-44": 5000, "45-64": 3000, "65+": 2000}),
        ("sex", {"M": 5000, "F": 5000, "U": 0}),
        ("sex", {"M": 5000, "F": 4000, "U": 1000}),
        ("race", {"White": 5000, "Black": 3000, "Other": 2000}),
        ("race", {1: 5200, 2: 3000, 3: 1800}),
        ("female", {0: 5000, 1: 5000}),
        ("sex", {1: 4800, 2: 5201, 9: 10_000}),
        ("AGEGRP", {0: 10_000, 1: 6000, 2: 4000}),
    ],
)
def test_groups_are_told_from_their_total(cases, people, column, shares):
    table = in_shares(people[people["age"] == "65+"].drop(columns="age"), column, shares)
    found = cells(cases.groupby(["fips", "year"], as_index=False)["deaths"].sum(), populations=table, age=None)
    assert set(found["population"]) == {10_000}


def test_an_age_of_0_is_not_taken_for_the_code_of_a_total(cases, people):
    table = in_shares(people[people["age"] == "65+"].drop(columns="age"), "age", {0: 5000, 45: 3000, 65: 2000})
    with pytest.raises(InputError, match="If they are totals"):
        cells(cases.groupby(["fips", "year"], as_index=False)["deaths"].sum(), populations=table, age=None)


@pytest.mark.parametrize(
    "more",
    [
        {"update": "2002-01-01"},
        {"status": "Partially vaccinated"},
        {"gestation_weeks": lambda t: t.index % 9 + 30},
        {"agent_type": lambda t: t.index % 3},
        {"y": lambda t: 4000 + t.index % 50},
        {"sex": lambda t: pd.array(np.where(t.index % 9, np.where(t.index % 2, "F", "M"), None), dtype="string")},
        {"codes": lambda t: [["C34", "J44"]] * len(t)},
    ],
    ids=lambda more: next(iter(more)),
)
def test_other_columns_of_the_records_change_nothing(deaths, records, people, more):
    table = records.assign(**more).assign(year=records["date"].dt.year).drop(columns="date")
    assert_same(cells(table, populations=by_sex(people), count=None), deaths)
    assert_same(cells(table, populations=by_sex(people), count=None, time=None), deaths.drop(columns="year"))


def test_round_ages_of_single_cases_are_years(records, people):
    table = records.assign(age=np.select([records["age"] < 45, records["age"] < 65], [20, 55], 75))
    with pytest.warns(InputWarning, match="No case is aged"):
        found = cells(table, populations=single_years(people), **LISTED)["deaths"].groupby("age").sum()
    assert found[found > 0].index.tolist() == ["20-24", "55-59", "75-79"] and len(found) == 18


def test_dates_on_the_first_of_a_month_cover_their_year(deaths, records, people):
    year = records[records["date"].dt.year == 2002]
    table = year.assign(date=year["date"].dt.strftime("%Y-%m-01"))
    assert_same(cells(table, populations=people[people["year"] == 2002], **LISTED), deaths[deaths["year"] == 2002])


def test_rising_yearly_counts_are_no_running_totals(deaths, people):
    rising = deaths.assign(deaths=deaths["year"] - 2000 + deaths.index % 2 * (deaths["year"] > 2002))
    dated = rising.drop(columns="population").assign(year=rising["year"].map("{}-12-31".format))
    assert_same(cells(dated, populations=people), rising)


def test_a_year_in_between_without_cases_has_none(deaths, cases, people):
    with pytest.warns(BiasWarning, match="No case is from 2002"):
        found = cells(cases[cases["year"] != 2002], populations=people)
    assert_same(found, deaths.assign(deaths=deaths["deaths"] * (deaths["year"] != 2002)))


@pytest.mark.parametrize("label", ["2003 Decennial", "2003 Jan-Dec", "2003 marked"])
def test_a_remark_on_a_whole_year_keeps_it(deaths, label):
    table = deaths.astype({"year": str}).replace("2003", label)
    assert_same(region.cells(table), table)
