"""Cases and populations in separate tables, of any form, give the cells of the joined one."""

import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite import InputWarning
from pyinla_lite.errors import BiasWarning
from tests import region
from tests.region import assert_same, cells, prepared
from tests.study.reshaping import LISTED, across, by_sex, divided, single_years

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


POPULATIONS = {
    "as they are": lambda p: p,
    "in another order, with numbers for ids": lambda p: p.sample(frac=1, random_state=0).astype({"fips": int}),
    "named otherwise": lambda p: p.set_axis(["GEOID", "Jahr", "Gruppe", "Einwohner"], axis=1),
    "named nothing": lambda p: p.set_axis(["a", "b", "c", "value"], axis=1),
    "by sex": by_sex,
    "by sex, with its total": lambda p: pd.concat([by_sex(p), p.assign(sex="Both sexes")]),
    "by sex, with a coded total": lambda p: pd.concat([by_sex(p, labels=(1, 2)), p.assign(sex=0)]),
    "by races that overlap, with a total": lambda p: pd.concat([p.assign(race=own) for own in ("Total", "A")]),
    "by single years": single_years,
    "by single years and sex": lambda p: by_sex(single_years(p)),
    "by lower bounds": lambda p: single_years(p).assign(
        age=lambda t: t["age"] // 5 * 5, year_of_age=lambda t: t.index % 5
    ),
    "with subtotals of age": lambda p: pd.concat(
        [single_years(p).replace({"age": {90: "90+"}}), p[p["age"] != "0-44"]]
    ),
    "with all ages": lambda p: pd.concat([p, p.groupby(["fips", "year"], as_index=False).sum().assign(age="All ages")]),
    "with the state": lambda p: pd.concat([p, p.groupby(["year", "age"], as_index=False).sum().assign(fips="01000")]),
    "with years across": lambda p: across(p, "year", "population"),
    "with named years across": lambda p: across(p, "year", "population", "POPESTIMATE{}").assign(
        BIRTHS2001=1, BIRTHS2002=2
    ),
    "with ages across": lambda p: across(single_years(p), "age", "population", "Age{}").assign(AllAges=1),
    "on reference dates": lambda p: p.assign(year=p["year"].map("{}-07-01".format)),
    "with ids in labels": lambda p: p.rename(columns={"fips": "GEO_ID"}).assign(
        GEO_ID=lambda t: "0500000US" + t["GEO_ID"]
    ),
    "with ids in two columns": lambda p: p.assign(ST=1, CTY=p["fips"].astype(int) - 1000).drop(columns="fips"),
    "by smaller areas": lambda p: divided(p, "tract", lambda row: [f"{row.fips}{k}" for k in "123"]),
    "as categories": lambda p: p.astype(
        {"fips": "category", "year": "category", "age": "category", "population": "Int64"}
    ),
    "in the index": lambda p: p.set_index(["fips", "year", "age"]),
}


@pytest.mark.parametrize("form", POPULATIONS)
def test_populations_in_any_form(deaths, cases, people, form):
    assert_same(cells(cases, populations=POPULATIONS[form](people), population=None), deaths)


CASES = {
    "with their zeros": lambda d: d,
    "by sex": lambda d: by_sex(d, "deaths").query("deaths > 0"),
    "by sex, with its total": lambda d: pd.concat([by_sex(d, "deaths"), d.assign(sex="T")]),
    "with all ages": lambda d: pd.concat([d, d.groupby(["fips", "year"], as_index=False).sum().assign(age="Total")]),
    "by finer ages": lambda d: divided(
        d, "age", lambda row: {"0-44": ["<1", "1-44"], "45-64": ["45-64"], "65+": ["65-84", "85+"]}[row.age], "deaths"
    ),
    "with years across": lambda d: across(d, "year", "deaths").assign(Total=7),
    "with ages across": lambda d: across(d, "age", "deaths"),
    "by quarter": lambda d: divided(d, "year", lambda row: [f"{row.year}Q{k}" for k in "3142"], "deaths"),
}


@pytest.mark.parametrize("form", CASES)
def test_counts_in_any_form(deaths, people, form):
    assert_same(cells(CASES[form](deaths.drop(columns="population")), populations=people), deaths)


DATES = [
    None,
    "%Y-%m-%d",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d%m%Y",
    "%d%b%Y",
    "%B %d, %Y",
    "%m/%d/%y",
    "%Y-%m",
    "%Y",
]


@pytest.mark.parametrize("form", DATES)
def test_one_row_for_each_case(deaths, records, people, form):
    table = records if form is None else records.assign(date=records["date"].dt.strftime(form))
    assert_same(cells(table, populations=people, **LISTED), deaths)


def test_ages_in_years_go_to_the_standards_groups(records, people):
    found = cells(records.assign(age=records["age"] + 0.5), populations=single_years(people), **LISTED)
    right = (records["age"].clip(upper=85) // 5 * 5).value_counts()
    totals = found["deaths"].groupby(lambda key: int(key[2].rstrip("+").split("-")[0])).sum()
    assert totals[totals > 0].to_dict() == right.to_dict() and found["population"].sum() == people["population"].sum()


def test_cases_find_their_areas_by_the_names_in_the_populations(deaths, cases, people):
    name = {fips: f"Sankt {chr(65 + k)}ö" for k, fips in enumerate(deaths["fips"].unique())}
    table = cases.assign(fips=cases["fips"].map(name).str.upper())
    populations = people.assign(county=people["fips"].map(name) + " County")
    assert_same(cells(table, populations=populations), deaths)
    assert prepared(cases, populations=populations).names["01002"] == "Sankt Bö County"


def test_periods_get_person_years(deaths, people):
    pooled = deaths.assign(year="2001-2003")
    table = pooled.groupby(region.KEYS, as_index=False)["deaths"].sum()
    assert_same(cells(table, populations=people), pooled)
    one_year = people[people["year"] == 2002]
    found = cells(table, populations=one_year.drop(columns="year"))
    assert found["population"].sum() == 3 * one_year["population"].sum()


def test_an_island_that_an_edge_list_omits_keeps_its_cell(deaths, cases, people, tmp_path):
    region.edges().to_csv(tmp_path / "edges.csv", index=False)
    island = people[people["fips"] == "01001"].assign(fips="01099", population=40)
    with pytest.warns(InputWarning, match="islands: '01099'"):
        found = cells(cases, populations=pd.concat([people, island]), graph=tmp_path / "edges.csv")
    assert_same(found, pd.concat([deaths, island.assign(deaths=0)]))


@pytest.mark.parametrize("name", ["NA", "NS", "DE131"])
def test_an_area_on_the_map_is_never_unknown(cases, people, name):
    graph = il.Graph.from_edges(region.edges().astype(str).replace("1016", name))
    renamed = (own.replace("01016", name) for own in (cases, people))
    assert prepared(next(renamed), populations=next(renamed), graph=graph).cells["count"].sum() == cases["deaths"].sum()


def test_years_stay_whole_numbers(records, people):
    with pytest.warns(BiasWarning):
        times = prepared(records, populations=people[people["year"] > 2001], **LISTED).cells["time"]
    assert times.dtype.kind == "i"


def test_dates_that_a_spreadsheet_shows_as_numbers(deaths, records, people):
    # Excel shows 1 January 2001 as 36892.
    serial = records.assign(date=36892 + (records["date"] - pd.Timestamp("2001-01-01")).dt.days)
    assert_same(cells(serial, populations=people, **LISTED), deaths)


def merged(table, column):
    table = table.sort_values(column, kind="stable")
    return table.assign(**{column: table[column].mask(table[column].duplicated())})


def sexes_across(people):
    return across(by_sex(people, labels=("Females", "Males")), "sex", "population")


def sexes_and_years_across(people):
    both = by_sex(people).assign(year=lambda own: own["sex"] + "_" + own["year"].astype(str))
    return across(both.drop(columns="sex"), "year", "population")


@pytest.mark.parametrize(
    "form",
    [
        sexes_across,
        sexes_and_years_across,
        lambda p: sexes_across(p).assign(TOT_POP=lambda t: t["Males"] + t["Females"]),
        lambda p: sexes_and_years_across(p).merge(across(p, "year", "population", "pop_{}")),
        lambda p: p.rename(columns={"population": "TOT_POP"}).assign(TOT_MALE=2, TOT_FEMALE=3, WA_MALE=1, WA_FEMALE=1),
        lambda p: p.replace({"0-44": "Less than 45 years", "45-64": "From 45 to 64 years", "65+": "65 years or over"}),
        lambda p: across(p, "year", "population", "Mid-{}"),
        lambda p: p.set_index(["fips", "year", "age"])["population"],
        lambda p: pd.concat([p, p[p["age"] == "65+"].assign(age="18+")]),
    ],
)
def test_more_forms_of_populations(deaths, cases, people, form):
    assert_same(cells(cases, populations=form(people), population=None), deaths)


def test_merged_cells_are_filled_down(deaths, cases, people):
    with pytest.warns(InputWarning, match="repeated down that block"):
        assert_same(cells(merged(cases, "fips"), populations=merged(by_sex(people), "fips")), deaths)


def test_thousands_are_multiplied_out(deaths, cases, people):
    table = people.assign(population=people["population"] / 1000).rename(columns={"population": "People (thousands)"})
    with pytest.warns(InputWarning, match="multiplied by 1,000"):
        assert_same(cells(cases, populations=table, population=None), deaths)


def test_dropping_a_subtotal_keeps_its_parts(deaths, cases, people):
    finer = pd.concat([single_years(people), people[people["age"] == "65+"]])
    found = cells(cases.replace("65+", "65-120"), populations=finer, drop="age=65+")
    assert_same(found, deaths.replace("65+", "65-120"))
