"""Rates from exports in CDC WONDER's layout. The exports are simulated."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite import InputError, InputWarning
from pyinla_lite.errors import BiasWarning
from pyinla_lite.study.log import Log
from pyinla_lite.study.preparing import prepare
from pyinla_lite.study.request import Request
from tests import region
from tests.region import assert_same, cells, prepared

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
ROLES = {"area": "county_code", "time": "year_code", "age": "age_code"}
HIDDEN = "Show Zero Values: False", "Show Suppressed: False"
REMARKS = {2002: "2002 (provisional)", 2003: "2003 (provisional and partial)"}


@pytest.fixture
def export(tmp_path):
    def export(table, *notes, years=None, people="Population"):
        names = ("Unidentified Counties, AL" if fips.endswith("999") else f"Name {fips}" for fips in table["fips"])
        columns = {"Notes": "", "County": list(names), "County Code": table["fips"]}
        columns |= {"Year": table["year"].astype(object).replace(years or {}), "Year Code": table["year"]}
        columns |= {"Age": table["age"] + " years", "Age Code": table["age"], "Deaths": table["deaths"]}
        text = pd.DataFrame({**columns, people: table["population"]}).to_csv(sep="\t", index=False, lineterminator="\n")
        (tmp_path / "export.txt").write_text(text + "\n".join(["---", "Dataset: Simulated", *notes]))
        return tmp_path / "export.txt"

    return export


@pytest.mark.parametrize("time", ["year", "year_code"])
def test_a_partial_year_is_left_out_and_a_provisional_one_marked(deaths, export, time):
    path = export(deaths, years=REMARKS)
    with pytest.warns(BiasWarning, match="partial year.: 2003"):
        study = prepared(path, **ROLES | {"time": time})
    assert study.cells["time"].unique().tolist() == [2001, 2002] and study.provisional == [2002]
    assert study.account.loc["Left out: partial year", "cases"] == deaths.query("year == 2003")["deaths"].sum()
    with pytest.warns(InputWarning, match="only a part of its time"):
        il.read_wonder(path)


def test_unidentified_counties_are_reported(deaths, export):
    pooled = deaths[deaths["fips"] == "01001"].assign(fips="01999")
    path = export(pd.concat([deaths, pooled]))
    with pytest.warns(BiasWarning, match=f"{pooled['deaths'].sum()} cases .area unknown.: 'Unidentified Counties"):
        assert_same(cells(path, **ROLES), deaths)
    share = pooled["deaths"].sum() / (deaths["deaths"].sum() + pooled["deaths"].sum())
    with pytest.warns(InputWarning, match=f"{share:.1%} of the deaths"):
        il.read_table(path)


def test_the_oldest_without_a_population_are_not_dropped(deaths, people, export):
    oldest = deaths["age"] == "65+"
    path = export(deaths.assign(population=deaths["population"].astype(object).mask(oldest, "Not Applicable")))
    with pytest.raises(InputError, match="Ten-Year Age Groups"):
        prepared(path, **ROLES)
    assert_same(cells(path, populations=people, **ROLES), deaths)


@pytest.mark.parametrize("standard", [None, "us2000"])
def test_the_standard_of_wonder_is_mentioned(deaths, export, standard):
    graph, log = il.Graph.from_edges(region.edges()), Log()
    prepare(Request(table=export(deaths), graph=graph, standard=standard, **region.ROLES | ROLES), log)
    assert any("WONDER itself uses us2000" in note for note in log.notes) == (standard is None)


def test_hidden_rows_are_ranges_and_no_zeros(deaths, people, export):
    many = deaths.assign(deaths=3 * deaths["deaths"])
    path = export(many[many["deaths"] > 9], *HIDDEN)
    with pytest.warns(InputWarning, match="0 to 9 deaths"):
        read = il.read_wonder(path)
    for table in (path, read):
        with pytest.warns(InputWarning, match="No case is aged '0-44'"):
            found = prepared(table, populations=people, **ROLES).cells.sort_values(["area", "time", "age"])
        np.testing.assert_equal(found["high"].to_numpy(), many["deaths"].clip(lower=9).to_numpy())
        np.testing.assert_equal(found["low"].to_numpy(), many["deaths"].where(many["deaths"] > 9, 0).to_numpy())
    with pytest.warns(InputWarning) as caught:
        prepared(read, **ROLES)
    assert any(own.category is BiasWarning and "biases rates" in str(own.message) for own in caught)


def test_a_complete_export_hides_nothing(deaths, export):
    many = deaths.assign(deaths=deaths["deaths"] + 10)
    assert_same(cells(export(many, *HIDDEN), **ROLES), many)


def test_births_are_restored_under_their_own_population(deaths, people, export):
    path = export(deaths[deaths["deaths"] > 0], HIDDEN[0], people="Total Population")
    restored = people.rename(columns={"age": "age_code"})
    assert_same(cells(path, restore=restored, population="total_population", **ROLES), deaths)


def test_the_populations_must_be_those_of_the_query(deaths, people, export):
    path = export(deaths, "Query Parameters:", "Sex: Female", "Group By: County; Year; Age", "---")
    sexes = pd.concat([people.assign(sex="Female"), people.assign(sex="Male", population=people["population"] + 9)])
    with pytest.raises(InputError, match="'Sex: Female'.*population_keep=.sex="):
        prepared(path, populations=sexes, **ROLES)
    with pytest.warns(InputWarning, match="those of 'Female'"):
        assert_same(cells(path, populations=sexes, population_keep="sex=Female", **ROLES), deaths)
    with pytest.raises(InputError, match="typically 2 times"):
        prepared(path, populations=people.assign(population=2 * people["population"]), **ROLES)


def test_the_years_of_the_query_choose_the_populations(deaths, people, export):
    year = deaths[deaths["year"] == 2002]
    text = export(year, "Query Parameters:", "Year/Month: 2002", "---").read_text()
    path = export(year)
    path.write_text(text.replace("Year\tYear Code", "Stage\tStage Code").replace("\t2002\t2002", "\tA\tB"))
    found = cells(path, populations=people, area="County Code", age="Age Code", time=None)
    assert_same(found, year.drop(columns="year"))
