"""The exports here are simulated, in WONDER's layout."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.files.causes import nested_causes
from pyinla_lite.files.tables import read_table
from pyinla_lite.files.wonder import read_wonder

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
COUNTIES = """"Notes"|"County"|"County Code"|Deaths|Population|Crude Rate
|"A County, AL"|"01001"|122|471307|25.9
|"B County, AL"|"01003"|Suppressed|17953|Suppressed
|"C County, AL"|"01005"|18|145313|12.4 (Unreliable)
|"D County, AL"|"01007"|Missing|Missing|Not Applicable
|"E County, AL"|"01009"|11|50000|Unreliable
"Total"|||155|684573|22.6
"""
CAUSES = """"Notes"|"County"|"County Code"|"Year"|"Year Code"|"Cause List"|"Cause List Code"|Deaths|Population
|"A"|"08001"|"1999"|"1999"|"#Influenza and pneumonia (J09-J18)"|"GR113-076"|53|3000
|"A"|"08001"|"1999"|"1999"|"Pneumonia (J12-J18)"|"GR113-078"|50|3000
|"B"|"08003"|"1999"|"1999"|"#Influenza and pneumonia (J09-J18)"|"GR113-076"|10|700
"""
HIDDEN = "Show Zero Values: False", "Show Suppressed: False"


@pytest.fixture
def export(tmp_path):
    def export(body, *notes, separator="\t"):
        footer = "".join(f'"{note}"\n' for note in ("---", "Dataset: Simulated", *notes))
        (tmp_path / "export.txt").write_text(body.replace("|", separator) + footer)
        return tmp_path / "export.txt"

    return export


@pytest.mark.parametrize("separator", ["\t", ","])
def test_flags_become_ranges_and_missing_values(export, separator):
    path = export(COUNTIES, *["A note."] * 60, separator=separator)
    table = read_wonder(path)
    assert list(table["county_code"]) == ["01001", "01003", "01005", "01007", "01009"]
    np.testing.assert_equal(table["deaths"].to_numpy(), [122, np.nan, 18, np.nan, 11])
    np.testing.assert_equal(table["deaths_low"].to_numpy(), [122, 1, 18, np.nan, 11])
    np.testing.assert_equal(table["deaths_high"].to_numpy(), [122, 9, 18, np.nan, 11])
    np.testing.assert_equal(table["crude_rate"].to_numpy(), [25.9, np.nan, 12.4, np.nan, np.nan])
    assert list(table["unreliable"]) == [False, False, True, False, True]
    pd.testing.assert_frame_equal(read_table(path), table)


def test_the_range_follows_the_notes_and_the_zeros_shown(export):
    def bounds(body, *notes, **options):
        return tuple(read_wonder(export(body, *notes), **options).loc[1, ["deaths_low", "deaths_high"]])

    note = "1. Counts are suppressed when the number of deaths is less than", "10. More information."
    assert bounds(COUNTIES, *note) == (0, 9)
    assert bounds(COUNTIES.replace("|11|", "|0|"), *note) == (1, 9)
    assert bounds(COUNTIES, "Data are suppressed if fewer than 16 cases are reported.") == (0, 15)
    assert bounds(COUNTIES, suppressed=(1, 4)) == (1, 4)


def test_nested_causes_are_not_left_to_be_added_up(export):
    path = export(CAUSES)
    with pytest.warns(InputWarning, match="counts deaths twice"):
        assert list(read_wonder(path)["nested"]) == [False, True, False]
    with pytest.raises(InputError, match="cause="):
        read_table(path)
    assert list(read_table(path, cause="influenza and pneumonia")["deaths"]) == [53, 10]
    assert list(read_wonder(path, cause="GR113-078")["deaths"]) == [50]
    labels = ["Suicide (*U03,X60-X84,Y87.0)", "Assault (*U01-*U02,X85-Y09,Y87.1)", "By firearm (X72-X74)", "Other"]
    assert nested_causes(labels) == {labels[2]: labels[0]}


def test_hidden_rows_are_announced_and_restored(export):
    path = export(CAUSES, *HIDDEN)
    columns = ["county_code", "year", "deaths_low", "deaths_high", "population"]
    with pytest.warns(InputWarning, match="0 to 9 deaths"):
        assert len(read_wonder(path, cause="Pneumonia")) == 1
    with pytest.warns(InputWarning, match="Only the rows whose population appears under another cause"):
        table = read_wonder(path, cause="Pneumonia", restore=True)
    assert table[columns].to_numpy().tolist() == [["08001", 1999, 50, 50, 3000], ["08003", 1999, 0, 9, 700]]
    people = pd.DataFrame({"county_code": [8001, 8005], "year": 1999, "population": [2999, 40]})
    table = read_wonder(path, cause="Pneumonia", restore=people)
    assert list(table["population"]) == [3000, 700, 40] and table["deaths"].isna().sum() == 2
    assert table.loc[2, columns].tolist() == ["08005", 1999, 0, 9, 40]
    assert list(read_wonder(export(CAUSES, HIDDEN[0]), cause="Pneumonia", restore=people)["deaths"]) == [50, 0, 0]


def test_other_tables_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("notes,deaths\nx,1\n")
    with pytest.raises(InputError, match="not a CDC WONDER export"):
        read_wonder(tmp_path / "t.csv")


RESAVED = {
    "without quotes": lambda text: text.replace('"', ""),
    "with a title": lambda text: "Deaths by county\n\n" + text,
    "with an unmarked total": lambda text: text.replace('"Total"', ""),
}


@pytest.mark.parametrize("change", RESAVED)
def test_an_export_saved_again_reads_the_same(export, change):
    path = export(COUNTIES, *["A note, with a comma."] * 60)
    clean = read_wonder(path)
    path.write_text(RESAVED[change](path.read_text()))
    pd.testing.assert_frame_equal(read_table(path), clean)


def test_only_what_the_query_covered_is_restored(export):
    path = export(CAUSES, *HIDDEN)
    people = pd.DataFrame({"FIPS": [8001, 8005, 8005, 9001], "Year": [1999, 1999, 1998, 1999], "Population": 3000})
    with pytest.warns(InputWarning) as caught:
        table = read_table(path, cause="Pneumonia", restore=people)
    assert list(table["county_code"]) == ["08001", "08003", "08005"] and set(table["year"]) == {1999}
    assert "years 1998" in str(caught[0].message) and "states '09'" in str(caught[1].message)


def test_populations_that_are_not_the_querys_are_doubted(export):
    path = export(COUNTIES, *HIDDEN)
    people = pd.DataFrame({"county_code": [1001, 1011], "population": [471307, 900_000]})
    with pytest.warns(InputWarning, match="1 restored rows have so many people.*01011"):
        read_wonder(path, restore=people)
    with pytest.raises(InputError, match="typically 2 times"):
        read_wonder(path, restore=people * [1, 2])
    with pytest.raises(InputError, match="needs the columns 'county_code', 'population'"):
        read_wonder(path, restore=people[["population"]])
    with pytest.raises(InputError, match="True or a table"):
        read_wonder(path, restore="people.csv")


@pytest.mark.parametrize(("cell", "column"), [("122", "deaths"), ("471307", "population")])
def test_stray_text_among_the_numbers_is_refused(export, cell, column):
    with warnings.catch_warnings(), pytest.raises(InputError, match=f"'{column}' .* holds text"):
        warnings.simplefilter("ignore", InputWarning)
        read_wonder(export(COUNTIES.replace(cell, "#DIV/0!")))
