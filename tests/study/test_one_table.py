"""Untidy tables give the cells of the tidy one, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite import InputError, InputWarning
from pyinla_lite.errors import BiasWarning
from tests import region
from tests.region import assert_same, prepared

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


def cells(table, censored=None, **keywords):
    found = prepared(table.reset_index(drop=True), censored=censored, **keywords).cells
    return found.astype({"time": int}).set_index(["area", "time", "age"]).sort_index()


def totals(table, over, label):
    kept = [key for key in table if key not in (over, "truth", "deaths", "population")]
    return table.groupby(kept, as_index=False)[["deaths", "population"]].sum().assign(**{over: label})


@pytest.mark.parametrize(
    ("over", "label"), [("age", "All ages"), ("year", "TOTAL"), ("year", np.nan), ("fips", "01000"), ("age", "0+")]
)
def test_totals_are_left_out_by_name_or_by_sum(deaths, over, label):
    with pytest.warns(InputWarning, match="rows of totals"):
        found = cells(pd.concat([deaths, totals(deaths, over, label)]))
    pd.testing.assert_frame_equal(found, cells(deaths))


def test_the_only_age_group_is_no_total(deaths):
    assert len(cells(totals(deaths, "age", "All ages"))) == 48


def by_sex(deaths):
    women = deaths.assign(sex="F", deaths=deaths["deaths"] // 2, population=deaths["population"] // 3)
    rest = deaths[["deaths", "population"]] - women[["deaths", "population"]]
    return pd.concat([women, deaths.assign(sex="M", **rest)])


def test_strata_are_added_up_without_their_total(deaths):
    with pytest.warns(InputWarning) as caught:
        found = cells(pd.concat([by_sex(deaths), deaths.assign(sex="T")]))
    assert "added up over 'sex'" in str(caught[-1].message)
    pd.testing.assert_frame_equal(found, cells(deaths))


def test_a_stratum_without_a_count_leaves_the_sum_unknown(deaths):
    table = by_sex(deaths).reset_index(drop=True)
    table.loc[0, "deaths"] = np.nan
    with pytest.warns(InputWarning):
        assert cells(table)["count"].isna().tolist() == [True] + [False] * 143


@pytest.mark.parametrize("extra", [lambda t: t, lambda t: t.assign(row=range(len(t))), lambda t: t.assign(x=t.index)])
def test_repeats_are_refused(deaths, extra):
    with pytest.raises(InputError, match="Rows 5, 144 have the same 'fips' and 'year' and 'age'"):
        cells(extra(pd.concat([deaths, deaths.iloc[[5]].assign(fips=1001)])))


def test_causes_that_share_a_population_are_not_added(deaths):
    with pytest.raises(InputError, match='same people twice.*keep="cause=VALUE'):
        cells(pd.concat([deaths.assign(cause="lung"), deaths.assign(cause="liver")]))


def test_a_lacking_cell_is_unknown_and_not_zero(deaths):
    with pytest.warns(InputWarning, match="lacks 1 cells"):
        found = cells(deaths.drop(index=2)).loc["01001", 2001, "65+"]
    assert np.isnan(found["count"]) and found["population"] == deaths.loc[[5, 8], "population"].mean()


def test_a_table_without_its_zeros_is_refused(deaths):
    with pytest.raises(InputError, match="leave its zeros out"):
        cells(deaths[deaths["deaths"] > 0])


def test_suppressed_text_needs_its_range(deaths):
    small = deaths["deaths"].between(1, 4)
    table = deaths.assign(deaths=deaths["deaths"].astype(str).mask(small, "<5"))
    with pytest.raises(InputError, match=r"censored=\(1, 9\)"):
        cells(table)
    found = cells(table, (1, 4))
    assert found.loc[found["count"].isna(), ["low", "high"]].to_numpy().tolist() == [[1, 4]] * small.sum()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", -9, "'deaths'.*negative in row 8"),
        ("deaths", 1.5, "not a whole number in row 8"),
        ("population", 0, "zero although there are cases in row 8"),
        ("population", np.nan, "'population'.*missing in row 8"),
        ("age", None, "'age'.*missing in row 8"),
    ],
)
def test_bad_cells_are_named(deaths, column, value, message):
    deaths.loc[8, "deaths"] = 3
    with pytest.raises(InputError, match=message):
        cells(deaths.assign(**{column: deaths[column].astype(object).mask(deaths.index == 8, value)}))


def test_a_message_names_the_area_to_drop(deaths):
    deaths.loc[17, ["deaths", "population"]] = 3, 0
    with pytest.raises(InputError, match='01002 / 2003 / 65.*drop="fips=01002"'):
        cells(deaths)


def blanked(deaths, sign, rows):
    return deaths.assign(deaths=deaths["deaths"].astype(object).mask(rows, sign))


def test_zeros_that_a_join_left_empty_are_queried(deaths):
    table = blanked(deaths, np.nan, deaths["deaths"] == 0)
    with pytest.raises(InputError, match='none is 0.*empty="zero"'):
        cells(table)
    assert_same(region.cells(table, empty="zero"), deaths)
    assert_same(region.cells(table, censored=(0, 0)), deaths)
    assert_same(region.cells(table, empty="unknown"), table)


def test_empty_counts_beside_zeros_are_predicted_aloud(deaths):
    table = blanked(deaths, np.nan, deaths["fips"] == "01006")
    with pytest.warns(BiasWarning, match="In 9 of the cells, 'deaths' is empty"):
        assert_same(region.cells(table), table)


@pytest.mark.parametrize(("sign", "first"), [(np.nan, 0), (np.nan, 1), ("..", 1), (":", 0)])
def test_small_counts_that_were_blanked_are_queried(deaths, sign, first):
    table = blanked(deaths, sign, deaths["deaths"].between(first, 4))
    with pytest.raises(InputError, match=rf"censored=\({first}, 4\)"):
        cells(table)
    found = cells(table, (first, 4))
    assert found["high"].sum() == deaths["deaths"].mask(deaths["deaths"].between(first, 4), 4).sum()


def test_a_dash_is_zero_only_in_a_table_without_zeros(deaths):
    with pytest.warns(InputWarning, match="dashes were read as zeros"):
        assert_same(region.cells(blanked(deaths, "-", deaths["deaths"] == 0)), deaths)
    table = blanked(deaths, "-", deaths.index == 5)
    with pytest.raises(InputError, match='zero or unknown.*empty="zero"'):
        cells(table)
    assert cells(table, empty="zero")["count"].iloc[5] == 0 and np.isnan(cells(table, empty="unknown")["count"].iloc[5])


def test_flags_footnotes_and_thousands_are_read(deaths):
    written = deaths.assign(
        deaths=deaths["deaths"].astype(str) + np.where(deaths["year"] == 2003, " p", ""),
        population=[f"{own:,}" + " (1)" * (own % 5 == 0) for own in deaths["population"]],
    )
    assert_same(region.cells(written), deaths)
    assert prepared(written).provisional == [2003]


def test_areas_without_cases_are_not_cut_from_the_map_quietly(deaths):
    table = deaths.query("year == 2001 and age == '0-44'")
    some, roles = table[table["deaths"] > 0], {"time": None, "age": None}
    with pytest.raises(InputError, match=f"lacks {16 - len(some)} areas of the map.*populations="):
        prepared(some, **roles)
    with pytest.warns(InputWarning, match=f"{16 - len(some)} of the map's 16 areas .* cut from the graph"):
        assert len(prepared(some, empty="unknown", **roles).graph) == len(some)


def test_the_other_states_of_a_national_map_are_no_lost_zeros(deaths):
    table = deaths.query("year == 2001 and age == '0-44'").assign(deaths=lambda own: own["deaths"] + 1)
    graph = il.Graph.from_edges(pd.concat([region.edges(), region.edges() + 1000]))
    assert len(prepared(table, graph=graph, time=None, age=None).graph) == 16


def test_ages_finer_than_the_standard_are_pooled(deaths):
    young = deaths[deaths["age"] == "0-44"]
    infants = young.assign(age="< 1 year", deaths=young["deaths"] // 2, population=50)
    rest = young.assign(age="1-44 years", **(young[["deaths", "population"]] - infants[["deaths", "population"]]))
    assert_same(region.cells(pd.concat([infants, rest, deaths.drop(index=young.index)])), deaths)


def test_subtotals_of_ages_and_of_areas_are_left_out(deaths):
    adults = totals(deaths[deaths["age"] != "0-44"], "age", "45+")
    with pytest.warns(InputWarning, match=r"Left out the ages '45\+'"):
        assert_same(region.cells(pd.concat([deaths, adults])), deaths)
    two = pd.concat([deaths, deaths.assign(fips=deaths["fips"].str.replace("010", "020", n=1))])
    states = pd.concat([totals(deaths, "fips", "01000"), totals(deaths, "fips", "02000")])
    graph = il.Graph.from_edges(pd.concat([region.edges(), region.edges() + 1000]))
    with pytest.warns(InputWarning, match="'01000', '02000', which are not on the map and add up"):
        assert_same(region.cells(pd.concat([two, states]), graph=graph), two)


LABELS = ["AL: County 7 ({})", "0500000US{}", "{} Vila Nova", "Vila Nova - {}", "{}:Stuttgart", "Zone 3 [{}]"]


@pytest.mark.parametrize("label", LABELS)
def test_ids_are_read_from_labels(deaths, label):
    assert_same(region.cells(deaths.assign(fips=deaths["fips"].map(label.format))), deaths)


@pytest.mark.parametrize("area", ["county", "state,county", ["state", "county"]])
@pytest.mark.parametrize("kind", [int, str])
def test_ids_are_joined_from_two_columns(deaths, area, kind):
    table = deaths.assign(state=deaths["fips"].str[:2].astype(kind), county=deaths["fips"].str[2:].astype(kind))
    assert_same(region.cells(table.drop(columns="fips"), area=area), deaths)


def test_six_digits_find_the_municipalities_with_seven(deaths):
    graph = il.Graph.from_edges((region.edges() + 430000) * 10 + 7)
    table = deaths.assign(fips=deaths["fips"].astype(int) + 430000)
    assert_same(region.cells(table, graph=graph), table.assign(fips=table["fips"] * 10 + 7))
    one_off = table.assign(fips=(table["fips"] * 10 + 7).replace({4310017: 4310018}))
    with pytest.raises(InputError, match="not on the map: 4310018"):
        prepared(one_off, graph=graph)


def test_times_across_the_columns_are_stacked(deaths):
    wide = deaths.pivot(index=["fips", "age"], columns="year")
    wide.columns = [f"{measure}_{year}" for measure, year in wide.columns]
    assert_same(region.cells(wide.reset_index()), deaths)


def test_rows_are_chosen_by_range(deaths):
    assert_same(
        region.cells(deaths, keep={"year": "2002-2003", "age": "45+"}), deaths.query("year > 2001 and age != '0-44'")
    )
    with pytest.raises(InputError, match=r"'50\+' cuts through '45-64'"):
        prepared(deaths, keep="age=50+")


def test_value_labels_do_not_hide_the_ids(deaths, tmp_path):
    numbered = deaths.assign(fips=deaths["fips"].astype(int) - 1000, age=pd.Categorical(deaths["age"]))
    names = {number: f"District {chr(64 + number)}" for number in range(1, 17)}
    numbered.to_stata(tmp_path / "deaths.dta", write_index=False, value_labels={"fips": names})
    graph = il.Graph.from_edges(region.edges() - 1000)
    assert_same(region.cells(tmp_path / "deaths.dta", graph=graph), numbered)
    assert prepared(tmp_path / "deaths.dta", graph=graph).names == names


def test_two_margins_without_their_corner_are_left_out(deaths):
    table = pd.concat([deaths, totals(deaths, "fips", "Alabama"), totals(deaths, "year", "2001-2003")])
    with pytest.warns(InputWarning, match="rows of totals"):
        assert_same(region.cells(table), deaths)


def test_expected_counts_serve_as_populations(deaths):
    expected = deaths["population"] * deaths["deaths"].sum() / deaths["population"].sum()
    assert cells(deaths.assign(population=expected))["population"].sum() == pytest.approx(deaths["deaths"].sum())
    with pytest.raises(InputError, match="as many cases"):
        cells(deaths.assign(population=deaths["deaths"] // 2 + 1))


def test_codes_for_a_suppressed_count_are_doubted(deaths):
    with pytest.warns(BiasWarning, match="counts are 999"):
        cells(deaths.assign(deaths=deaths["deaths"].replace(1, 999)))
    with pytest.warns(BiasWarning, match="marked in 'suppressed'"):
        cells(deaths.assign(suppressed=np.where(deaths["deaths"] == 0, "Y", "N")))
