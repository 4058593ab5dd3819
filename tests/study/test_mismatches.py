"""Cases and populations that do not go together give a message that names the cause."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InputError, InputWarning
from pyinla_lite.errors import BiasWarning
from tests import region
from tests.region import assert_same, cells, prepared
from tests.study.reshaping import LISTED, TWO_STATES, across, by_sex, divided, in_another_state, single_years

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


def test_populations_of_one_year_serve_the_others_only_on_request(deaths, cases, people):
    census = people[people["year"] == 2002]
    lost = cases.loc[cases["year"] != 2002, "deaths"].sum()
    with pytest.warns(
        BiasWarning, match=f'{lost} cases .no population for the time.: 2001, 2003.*population_time="none"'
    ):
        assert_same(cells(cases, populations=census), deaths[deaths["year"] == 2002])
    found = cells(cases, populations=census, population_time="none")
    assert found.sum().tolist() == [deaths["deaths"].sum(), 3 * census["population"].sum()]


def test_without_time_both_tables_must_cover_the_same_years(deaths, cases, people):
    assert_same(cells(cases, populations=people, time=None), deaths.drop(columns="year"))
    later = cells(cases[cases["year"] > 2001], populations=people, time=None)
    assert_same(later, deaths[deaths["year"] > 2001].drop(columns="year"))
    table = cases.groupby(["fips", "age"], as_index=False)["deaths"].sum()
    with pytest.raises(InputError, match='show no time.*population_keep="year=FIRST-LAST"'):
        cells(table, populations=people, time=None)
    found = cells(table, populations=people, time=None, population_keep="year=2001-2003")
    assert_same(found, deaths.drop(columns="year"))


def test_every_case_is_accounted_for(deaths, records, people):
    odd = records.head(15).copy()
    odd.loc[:0, "fips"], odd.loc[1:2, "fips"] = None, "99999"
    odd.loc[3:5, "age"], odd.loc[6:9, "date"] = 999, pd.Timestamp("1990-05-01")
    table = pd.concat(
        [records.assign(site="lung"), odd.assign(site=["lung"] * 10 + ["liver"] * 5, record=-odd.index - 1)]
    )
    with pytest.warns(BiasWarning) as caught:
        study = prepared(table, populations=people, keep="site=lung", **LISTED)
    assert study.account["cases"].to_dict() == {
        "Read": len(records) + 15,
        "Left out: not among the rows chosen": 5,
        "Left out: area unknown": 1,
        "Left out: age unknown": 3,
        "Left out: area not on the map": 2,
        "Left out: no population for the time": 4,
        "Used": len(records),
    }
    assert study.cells["count"].sum() == len(records) and any(
        "2 cases" in str(w.message) and "99999" in str(w.message) for w in caught
    )


@pytest.mark.parametrize("population", [0, np.nan, None])
def test_a_case_without_a_population_cell_is_named(deaths, cases, people, population):
    table = (
        people.drop(index=2)
        if population is None
        else people.assign(population=people["population"].mask(people.index == 2, population))
    )
    with pytest.warns(BiasWarning) as caught:
        account = prepared(cases, populations=table).account["cases"]
    assert f"{deaths['deaths'][2]} cases (no population in the cell): '01001 / 2001 / 65+'" in str(caught[0].message)
    assert account["Used"] == deaths["deaths"].drop(index=2).sum()


def test_years_and_states_beyond_the_cases_are_no_zeros(deaths, cases, people):
    earlier = pd.concat([people, people.assign(year=people["year"] - 3)])
    with pytest.warns(InputWarning, match="No case is from 1998, 1999, 2000"):
        assert_same(cells(cases, populations=earlier), deaths)
    assert len(cells(cases, populations=earlier, empty="zero")) == 2 * len(deaths)
    national = pd.concat([people, in_another_state(people)])
    with pytest.warns(InputWarning, match="begins '02', so those 16 areas"):
        assert_same(cells(cases, populations=national, graph=TWO_STATES), deaths)
    with pytest.warns(InputWarning, match="neither a place on the map nor cases"):
        assert_same(cells(cases, populations=national), deaths)


def test_many_large_areas_without_cases_are_queried(cases, people):
    large = cases.assign(deaths=3 * cases["deaths"] - 2)
    with pytest.raises(InputError, match='No case is from .*population_keep=.*empty="zero"'):
        cells(large[large["fips"] < "01009"], populations=people)
    with pytest.warns(BiasWarning, match="No case is from '01016'"):
        assert cells(large[large["fips"] != "01016"], populations=people).loc[1016, "deaths"].sum() == 0


def test_a_table_that_leaves_out_small_counts_is_queried(deaths, cases, people):
    shown = cases[cases["deaths"] > 4]
    with pytest.raises(InputError, match=r"censored=\(0, 4\)"):
        cells(shown, populations=people)
    with pytest.warns(InputWarning, match="No case is aged '0-44'"):
        found = prepared(shown, populations=people, censored=(0, 4)).cells
    assert found["high"].sum() == deaths["deaths"].clip(lower=4).sum() and found["low"].sum() == shown["deaths"].sum()


def test_a_choice_of_rows_applies_to_both_tables(deaths, people):
    both, sexes = by_sex(deaths.drop(columns="population"), "deaths"), by_sex(people)
    women = both.merge(sexes).query("sex == 'F'")
    assert_same(cells(both, populations=sexes.rename(columns={"sex": "Gender"}), keep="sex=F"), women)
    assert_same(cells(both, populations=sexes, drop={"sex": "M"}), women)
    spanish = sexes.replace({"sex": {"F": "M", "M": "H"}})
    assert_same(cells(both, populations=spanish, keep="sex=F"), women)
    assert_same(cells(both, populations=spanish, drop="sex=M"), women)
    coded = sexes.replace({"sex": {"F": "2", "M": "1"}})
    with pytest.raises(InputError, match='population_keep="sex='):
        cells(both, populations=coded, keep="sex=F")
    assert_same(cells(both, populations=coded, keep="sex=F", population_keep="sex=2"), women)
    with pytest.raises(InputError, match="All populations have 'F'"):
        cells(both, populations=sexes, population_keep="sex=F")
    with pytest.warns(BiasWarning, match="populations have no such column"):
        cells(both, populations=people, keep="sex=F")


def test_the_cases_of_one_sex_are_not_set_against_both(deaths, cases, people):
    with pytest.raises(InputError, match="All cases have 'F'.*population_keep=\"sex=VALUE"):
        cells(cases.assign(sex="F"), populations=by_sex(people))
    with pytest.raises(InputError, match="All populations have 'F'"):
        cells(by_sex(cases, "deaths"), populations=people.assign(sex="F"))
    assert_same(cells(cases.assign(sex="F"), populations=by_sex(people), population_keep="sex=F,M"), deaths)


def test_areas_and_ages_that_are_left_out_are_no_zeros(deaths, cases, records, people):
    renamed = people.rename(columns={"fips": "GEOID"})
    with pytest.warns(InputWarning, match="1 of the map's 16 areas"):
        assert_same(cells(cases, populations=renamed, drop="fips=01016"), deaths[deaths["fips"] != "01016"])
    named = cases.assign(name="Area " + cases["fips"])
    with pytest.warns(InputWarning, match="1 of the map's 16 areas"):
        assert_same(cells(named, populations=renamed, drop="name=Area 01016"), deaths[deaths["fips"] != "01016"])
    states = pd.concat([cases.assign(state="A"), in_another_state(cases).head(9).assign(state="B")])
    national = pd.concat([people, in_another_state(people)])
    assert_same(cells(states, populations=national, graph=TWO_STATES, keep="state=A"), deaths)
    found = cells(records, populations=people, keep={"age": "45+", "year": 2002}, **LISTED)
    assert_same(found, deaths.query("year == 2002 and age != '0-44'"))


def test_part_of_a_year_gives_no_yearly_rate(deaths, records, people):
    table = records[records["date"] < "2003-08-01"]
    with pytest.warns(BiasWarning, match="partial year.: 2003"):
        assert_same(cells(table, populations=people, **LISTED), deaths[deaths["year"] < 2003])
    with pytest.warns(BiasWarning, match="those rates are too low"):
        assert prepared(table, populations=people, partial="keep", **LISTED).partial == [2003]
    with pytest.raises(InputError, match='cover only a part.*partial="keep"'):
        cells(table[table["date"] > "2003"], populations=people, **LISTED)


def test_a_season_is_no_part_of_a_year(records, people):
    summers = records[records["date"].dt.month.between(6, 8)]
    assert cells(summers, populations=people, **LISTED)["deaths"].sum() == len(summers)


def running_totals(cases):
    months = divided(
        cases.assign(deaths=9 * cases["deaths"]),
        "year",
        lambda row: [f"{row.year}-{k:02}" for k in range(1, 13)],
        "deaths",
    )
    return months.assign(deaths=months.groupby(["fips", "age"])["deaths"].cumsum())


REFUSED = {
    "counts that are not named": (lambda c: c, lambda p: p, {"count": None}, 'count="deaths", or count=1'),
    "years across, without a name": (lambda c: across(c, "year", "deaths"), lambda p: p, {"time": None}, 'time="year"'),
    "copies of rows": (lambda c: pd.concat([c, c.tail(3)]), lambda p: p, {}, "copies of one another"),
    "copies of populations": (lambda c: c, lambda p: pd.concat([p, p.tail(3)]), {}, "Remove the repeats"),
    "two editions": (
        lambda c: c,
        lambda p: pd.concat([p.assign(src="old"), p.assign(src="new")]),
        {},
        'population_keep="src=',
    ),
    "rates beside counts": (
        lambda c: pd.concat([c.assign(unit="NR"), c.assign(unit="RT")]),
        lambda p: p,
        {},
        'keep="unit=',
    ),
    "a total under a strange name": (
        lambda c: c,
        lambda p: pd.concat([by_sex(p), p.assign(sex="Yhteensä")]),
        {},
        "If they are totals",
    ),
    "two editions of the cases": (
        lambda c: pd.concat([c.assign(src="old"), c.assign(src="new")]),
        lambda p: p,
        {},
        'keep="src=',
    ),
    "namesakes": (
        lambda c: c,
        lambda p: pd.concat([p.assign(uf="A"), p.tail(9).assign(uf="B", population=70)]),
        {},
        'population_keep="uf=',
    ),
    "running totals": (running_totals, lambda p: p, {}, "running totals"),
    "codes for ages": (
        lambda c: c.replace({"age": dict(zip(region.AGES, "123", strict=True))}),
        lambda p: p,
        {},
        "years or the codes",
    ),
    "ages without a common bound": (
        lambda c: c,
        lambda p: p.replace({"age": dict(zip(region.AGES, ["0-39", "40-59", "60+"], strict=True))}),
        {},
        "no bound in common",
    ),
    "populations without ages": (
        lambda c: c,
        lambda p: p[p["age"] == "65+"].drop(columns="age"),
        {},
        "population_age=",
    ),
    "other years": (lambda c: c, lambda p: p.assign(year=p["year"] + 9), {}, 'population_time="none"'),
    "an id that has changed": (
        lambda c: c.assign(deaths=3 * c["deaths"] - 2).replace("01016", "01017"),
        lambda p: p,
        {},
        "ids may have changed",
    ),
    "other areas": (lambda c: c, in_another_state, {}, "is on the map"),
    "financial years": (
        lambda c: c,
        lambda p: p.assign(year=p["year"].map(lambda year: f"{year}/0{year - 1999}")),
        {},
        "cannot be matched",
    ),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_is_ambiguous_is_refused(cases, people, fault):
    of_cases, of_people, keywords, message = REFUSED[fault]
    with warnings.catch_warnings(), pytest.raises(InputError, match=message):
        warnings.filterwarnings("ignore", "Left out")
        cells(of_cases(cases), populations=of_people(people), **keywords)


def test_a_record_that_is_there_twice_is_doubted(records, people):
    with pytest.warns(BiasWarning, match="repeat earlier ones in every column, 'record' too"):
        cells(pd.concat([records, records.head(2)]), populations=people, **LISTED)


def test_causes_are_added_up_aloud(deaths, cases, people):
    table = divided(cases, "diagnosis", lambda _: ["Stroke", "Heart"], "deaths")
    with pytest.warns(BiasWarning, match="If one of these includes another"):
        assert_same(cells(table, populations=people), deaths)
    assert_same(cells(table, populations=people, keep="diagnosis=Stroke,Heart"), deaths)


DOUBTED = {
    "a cell without one sex": (lambda p: by_sex(p).drop(index=7), "01001 / 2002 / 0-44.* lack a sex"),
    "a year without one sex": (lambda p: by_sex(p).query("year < 2003 or sex == 'F'"), "lack a sex"),
    "an area without its oldest": (lambda p: single_years(p).query("fips != '01002' or age < 75"), "01002.*lack"),
    "rows without an id": (lambda p: by_sex(p).assign(fips=lambda t: t["fips"].mask(t.index < 1)), "have nothing in"),
    "strata that may overlap": (lambda p: divided(p, "kind", lambda _: ["estimate", "error"]), "all different people"),
    "races that overlap": (lambda p: divided(p, "race", lambda _: ["White", "Hispanic (any race)"]), "all different"),
}


@pytest.mark.parametrize("fault", DOUBTED)
def test_populations_that_may_be_wrong_are_doubted(cases, people, fault):
    form, message = DOUBTED[fault]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cells(cases, populations=form(people))
    assert any(own.category is BiasWarning and re.search(message, str(own.message)) for own in caught)


def test_a_total_that_its_parts_do_not_quite_reach_is_queried(deaths, people):
    many = deaths.drop(columns="population").assign(deaths=20 * deaths["deaths"])
    table = pd.concat(
        [by_sex(many, "deaths", (1, 2)), many.assign(sex=0, deaths=many["deaths"] + (many["deaths"] > 0))]
    )
    with pytest.raises(InputError, match='keep="sex=0"'):
        cells(table, populations=people)


@pytest.mark.parametrize("unit", ["month", "quarter", "month_name", "date"])
def test_a_column_beside_the_year_shows_a_part_of_it(deaths, records, people, unit):
    table = records[records["date"] < "2003-07-01"]
    when = table["date"].dt
    within = {"month": when.month, "quarter": when.quarter, "month_name": when.strftime("%B"), "date": table["date"]}
    table = table.drop(columns="date").assign(year=when.year, **{unit: within[unit]})
    with pytest.warns(BiasWarning, match="partial year.: 2003"):
        assert_same(cells(table, populations=people, count=None), deaths[deaths["year"] < 2003])


@pytest.mark.parametrize("label", ["2003 (Jan-Jun)", "2003 H1", "2003 YTD", "2003 (through June)"])
def test_a_label_shows_a_part_of_a_year(deaths, cases, people, label):
    with pytest.warns(BiasWarning, match="partial year.: 2003"):
        found = cells(cases.astype({"year": str}).replace("2003", label), populations=people)
    assert_same(found, deaths[deaths["year"] < 2003])


def test_stray_dates_make_no_year(deaths, records, people):
    strays = records.head(2).assign(date=pd.Timestamp("2000-03-01"), record=[-1, -2])
    earlier = pd.concat([people, people[people["year"] == 2001].assign(year=2000)])
    with pytest.warns(BiasWarning, match="2 cases .partial year.: 2000"):
        assert_same(cells(pd.concat([records, strays]), populations=earlier, **LISTED), deaths)


def test_cases_that_stop_at_an_age_are_doubted(cases, people):
    with pytest.warns(BiasWarning, match=r"No case is aged '65\+'"):
        cells(cases[cases["age"] != "65+"], populations=people)
    coded = {"0-44": "Y_LT45", "45-64": "Y45-64", "65+": "Y_GE65"}
    with pytest.warns(BiasWarning, match="No case is aged 'Y_GE65'"):
        cells(cases[cases["age"] != "65+"].replace(coded), populations=people.replace(coded).sort_values("age"))
    with pytest.warns(BiasWarning, match="aged 65 and over, but are set against"):
        cells(cases[cases["age"] == "65+"], populations=people, age=None)


def test_areas_of_another_kind_are_refused(cases, people):
    with pytest.raises(InputError, match="None of the cases' areas .'Alpha'. is on the map, whose ids are 1001"):
        cells(cases.assign(fips="Alpha"), populations=people)


def test_without_time_a_few_months_are_no_year(records, people):
    year = records[records["date"].dt.year == 2002]
    assert cells(year, populations=people, count=None, time=None)["deaths"].sum() == len(year)
    with pytest.warns(BiasWarning, match="not of whole years"):
        cells(year[year["date"] < "2002-05-01"], populations=people, count=None, time=None)


@pytest.mark.parametrize("column", ["fips", "age"])
def test_a_year_whose_cases_cannot_be_placed_is_no_year_of_zeros(deaths, records, people, column):
    table = records.assign(**{column: records[column].mask(records["date"].dt.year == 2002)})
    with pytest.raises(InputError, match=f"Most cases of 2002 have no known .* in '{column}'.*drop=\"date=2002\""):
        cells(table, populations=people, **LISTED)
    assert_same(cells(table, populations=people, drop="date=2002", **LISTED), deaths[deaths["year"] != 2002])


@pytest.mark.parametrize("gathered", ["time", "area", None])
def test_gaps_that_gather_in_a_time_or_an_area_are_named(records, people, gathered):
    table = pd.concat([records] * 5, ignore_index=True).assign(record=lambda own: own.index)
    largest = table["fips"].mode()[0]
    within = {"time": table["date"].dt.year == 2003, "area": table["fips"] == largest, None: True}[gathered]
    with pytest.warns(BiasWarning) as caught:
        cells(table.assign(age=table["age"].mask(within & (table.index % 3 == 0))), populations=people, **LISTED)
    named = [found[1] for own in caught if (found := re.search("far more often in (.*) than", str(own.message)))]
    assert named == {"time": ["2003"], "area": [repr(largest)], None: []}[gathered]
