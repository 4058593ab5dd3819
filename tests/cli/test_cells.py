"""Untidy tables give the cells of the tidy one, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InputError, InputWarning
from pyinla_lite.cli.cells import prepare

COLUMNS = {"area": "fips", "time": "year", "age": "age", "count": "deaths", "population": "population"}
KEYS = ["fips", "year", "age"]


def cells(table, censored=None):
    found = prepare(table.drop(columns="truth", errors="ignore").reset_index(drop=True), COLUMNS, censored)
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
    with pytest.raises(InputError, match="same people twice.*--keep 'cause=VALUE'"):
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
    with pytest.raises(InputError, match="--censored 1 9"):
        cells(table)
    found = cells(table, ["1", "4"])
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
