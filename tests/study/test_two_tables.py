"""Cases and populations in separate tables give the cells of the joined one, or a message that names the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite import InputError, InputWarning
from pyinla_lite.errors import BiasWarning
from tests import region
from tests.region import assert_same, cells, prepared

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
LISTED = {"count": None, "time": "date"}
TWO_STATES = il.Graph.from_edges(pd.concat([region.edges(), region.edges() + 1000]))


def divided(table, column, labels, measure="population"):
    """Each row split unevenly among the labels that `labels` gives it."""
    parts = table.assign(**{column: [labels(row) for row in table.itertuples()]}).explode(column)
    place, size = parts.groupby(level=0).cumcount(), parts.groupby(level=0)[measure].transform("size")
    reached = [np.floor(parts[measure] * (own / size) ** 1.3) for own in (place, place + 1)]
    return parts.assign(**{measure: (reached[1] - reached[0]).astype(int)}).reset_index(drop=True).infer_objects()


def by_sex(table, measure="population", labels=("F", "M")):
    return divided(table, "sex", lambda _: labels, measure)


def single_years(people):
    spans = {"0-44": range(45), "45-64": range(45, 65), "65+": range(65, 91)}
    return divided(people, "age", lambda row: list(spans[row.age]))


def across(table, key, measure, name="{}"):
    index = [column for column in table if column not in (key, measure)]
    return table.pivot(index=index, columns=key, values=measure).rename(columns=name.format).reset_index()


def in_another_state(table):
    return table.assign(fips=table["fips"].str.replace("010", "020", n=1))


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
    for table in (cases[cases["year"] > 2001], cases.groupby(["fips", "age"], as_index=False)["deaths"].sum()):
        with pytest.raises(InputError, match="Give time=, or choose the populations"):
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
    with pytest.raises(InputError, match="population_keep="):
        cells(both, populations=spanish, keep="sex=M")
    assert_same(cells(both, populations=spanish, keep="sex=F", population_keep="sex=M"), women)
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
    "financial years": (lambda c: c, lambda p: p.assign(year=p["year"].map("{0}/{0}".format)), {}, "cannot be matched"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_is_ambiguous_is_refused(cases, people, fault):
    of_cases, of_people, keywords, message = REFUSED[fault]
    with warnings.catch_warnings(), pytest.raises(InputError, match=message):
        warnings.filterwarnings("ignore", "Left out")
        cells(of_cases(cases), populations=of_people(people), **keywords)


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


def test_a_record_that_is_there_twice_is_doubted(records, people):
    with pytest.warns(BiasWarning, match="repeat earlier ones in every column, 'record' too"):
        cells(pd.concat([records, records.head(2)]), populations=people, **LISTED)


def test_causes_are_added_up_aloud(deaths, cases, people):
    table = divided(cases, "diagnosis", lambda _: ["Stroke", "Heart"], "deaths")
    with pytest.warns(BiasWarning, match="If one of these includes another"):
        assert_same(cells(table, populations=people), deaths)
    assert_same(cells(table, populations=people, keep="diagnosis=Stroke,Heart"), deaths)


def test_dates_that_a_spreadsheet_shows_as_numbers(deaths, records, people):
    # Excel shows 1 January 2001 as 36892.
    serial = records.assign(date=36892 + (records["date"] - pd.Timestamp("2001-01-01")).dt.days)
    assert_same(cells(serial, populations=people, **LISTED), deaths)
