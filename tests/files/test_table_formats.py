import gzip
import shutil
import sys
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from shapely import box

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.files.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures" / "tables"
TABLE = pd.DataFrame(
    {"FIPS": ["01001", "35013", "35015"], "NAME": ["Ada", np.nan, "Bay"], "N": [100, 0, 120], "X": [-0.5, np.nan, 1.25]}
)
TEXTS = TABLE.astype({"FIPS": object, "NAME": object}).fillna({"NAME": ""})
WRITERS = {
    "old Stata": lambda path: TEXTS.astype({"N": np.int16}).to_stata(path, write_index=False),
    "new Stata": lambda path: TEXTS.to_stata(path, write_index=False, version=118),
    "SAS transport 5": lambda path: pyreadstat.write_xport(TEXTS, str(path), file_format_version=5),
    "SAS transport 8": lambda path: pyreadstat.write_xport(TEXTS, str(path), file_format_version=8),
    "sav": lambda path: pyreadstat.write_sav(TEXTS, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(TEXTS, str(path), compress=True),
    "por": lambda path: pyreadstat.write_por(TEXTS, str(path)),
    "rds": lambda path: rdata.write_rds(path, TEXTS.set_axis(pd.RangeIndex(1, 4))),
    "RData": lambda path: rdata.write_rda(path, {"n": np.ones(2), "d": TEXTS.set_axis(pd.RangeIndex(1, 4))}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_package_gives_the_table_that_csv_would(tmp_path, kind):
    path = tmp_path / "table.bin"
    WRITERS[kind](path)
    pd.testing.assert_frame_equal(read_table(path), TABLE)
    content = path.read_bytes()
    path.write_bytes(gzip.compress(content))
    pd.testing.assert_frame_equal(read_table(path), TABLE)
    path.write_bytes(content[:-45])
    if kind not in ("new Stata", "por"):  # These end in tags and padding.
        with pytest.raises(InputError, match="damaged"):
            read_table(path)


@pytest.mark.parametrize("name", ["map.shp", "map.dbf", "map.gpkg", "map.geojson", "map.shp.zip"])
def test_the_table_of_polygons(tmp_path, name):
    table = TABLE.assign(NAME=["Doña Ana", np.nan, "Bay"])
    shapes = geopandas.GeoDataFrame(table, geometry=[box(k, 0, k + 1, 1) for k in range(3)], crs=4326)
    shapes.to_file(tmp_path / name.replace(".dbf", ".shp").replace(".shp.zip", ""), encoding="utf-8")
    if name.endswith(".zip"):
        shutil.make_archive(tmp_path / "map.shp", "zip", tmp_path / "map")
    pd.testing.assert_frame_equal(read_table(tmp_path / name), table)
    if name == "map.dbf":
        content = (tmp_path / name).read_bytes()
        (tmp_path / "alone").write_bytes(content)
        pd.testing.assert_frame_equal(read_table(tmp_path / "alone"), table)
        (tmp_path / "alone").write_bytes(content[:-20])
        with pytest.raises(InputError, match="incomplete"):
            read_table(tmp_path / "alone")


@pytest.mark.parametrize("name", ["simulated.xls", "simulated.ods"])
def test_other_workbooks(name):
    expected = {"fips": ["01001", "35013"], "name": ["Doña Ana", "Ada"], "date": ["2020-01-31", "2021-12-01"]}
    pd.testing.assert_frame_equal(read_table(FIXTURES / name), pd.DataFrame(expected | {"2019": [3, 0]}))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    codes = {"fips": [26003, 26001, 26001], "age": [2, 1, 9], "died": [0, 1, 9], "n": [4, 999, 0], "years": [3, 0, 99]}
    labels = {
        "fips": {26001: "Alcona", 26003: "Alger"},
        "age": {1: "5-9", 2: "10-14", 3: "15+", 9: "Unknown"},
        "died": {0: "no", 1: "yes", 9: "don't know"},
        "n": {999: "ei tietoa"},
        "years": {0: "under one", 99: "99 or over"},
    }
    write(pd.DataFrame(codes), str(tmp_path / "t"), variable_value_labels=labels)
    with pytest.warns(InputWarning, match="read as missing") as caught:
        table = read_table(tmp_path / "t")
    assert len(caught) == 2
    assert list(table["fips"]) == codes["fips"] and list(table["fips_label"]) == ["Alger", "Alcona", "Alcona"]
    assert list(table["age"]) == ["10-14", "5-9", "Unknown"] and list(table["age_code"]) == codes["age"]
    assert list(table["age"].cat.categories) == ["5-9", "10-14", "Unknown"]
    np.testing.assert_array_equal(table[["died", "n", "years"]].T, [[0, 1, np.nan], [4, np.nan, 0], [3, 0, 99]])


def test_ids_that_stata_has_encoded_are_not_taken_for_their_serial_numbers(tmp_path):
    ids = [f"{1001 + 2 * k:05}" for k in range(150)]
    pd.DataFrame({"fips": pd.Categorical(ids)}).to_stata(tmp_path / "t.dta", write_index=False)
    assert list(read_table(tmp_path / "t.dta")["fips"]) == ids


def test_missing_values_that_spss_declares(tmp_path):
    ranges = {"n": [{"lo": 97, "hi": 99}, -1]}
    pyreadstat.write_sav(pd.DataFrame({"n": [5.0, 98, -1]}), str(tmp_path / "t.sav"), missing_ranges=ranges)
    np.testing.assert_array_equal(read_table(tmp_path / "t.sav")["n"], [5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("write", "display", "number", "text"),
    [
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 21945, "2020-01-31"),
        (pyreadstat.write_dta, "%tc", 1_896_051_600_000, "2020-01-31 01:00:00"),
        (pyreadstat.write_dta, "%tm", 731, "2020-12"),
        (pyreadstat.write_dta, "%tq", 241, "2020Q2"),
        (pyreadstat.write_dta, "%05.0f", 1001, "01001"),
        (pyreadstat.write_xport, "MMDDYY10.", 21945, "2020-01-31"),
        (pyreadstat.write_xport, "DATETIME20.", 1_896_048_000, "2020-01-31"),
        (pyreadstat.write_xport, "Z5.", 1001, "01001"),
        (pyreadstat.write_sav, "EDATE10", 13_799_808_000, "2020-01-31"),
        (pyreadstat.write_sav, "N5", 1001, "01001"),
    ],
)
def test_dates_and_padded_codes_are_text(tmp_path, write, display, number, text):
    write(pd.DataFrame({"v": [number, np.nan], "k": [1, 2]}), str(tmp_path / "t"), variable_format={"v": display})
    column = read_table(tmp_path / "t")["v"]
    assert column[0] == text and pd.isna(column[1])


def test_text_of_no_declared_encoding(tmp_path):
    path = tmp_path / "t.xpt"
    pyreadstat.write_xport(pd.DataFrame({"name": ["Dona Ana"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"Dona", b"Do\xf1a"))
    with pytest.warns(InputWarning, match="Doña"):
        assert read_table(path)["name"][0] == "Doña Ana"
    assert read_table(path, encoding="latin2")["name"][0] == "Dońa Ana"


def r_text(*words):
    """A character vector in R's ASCII serialisation."""
    return f"16 {len(words)} " + " ".join(f"262153 {len(word)} {word}" for word in words)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_factors_dates_and_row_names_of_r(tmp_path):
    def vector(kind, values, **attributes):
        pairs = (f"1026 1 262153 {len(name)} {name} {value}" for name, value in attributes.items())
        return f"{768 + kind} {len(values)} {' '.join(values)} {' '.join(pairs)} 254"

    columns = [
        vector(13, ["2", "NA"], levels=r_text("5-9", "10-14"), **{"class": r_text("ordered", "factor")}),
        vector(14, ["18292", "NA"], **{"class": r_text("Date")}),
        vector(14, ["1577847600", "NA"], tzone=r_text("America/Chicago"), **{"class": r_text("POSIXct", "POSIXt")}),
        vector(14, ["7", "99"], na_values="14 1 99", **{"class": r_text("haven_labelled_spss")}),
    ]
    about = {"names": r_text("age", "day", "at", "n"), "row.names": r_text("Ada", "Bay"), "class": r_text("data.frame")}
    (tmp_path / "t.rds").write_bytes(
        "\n".join(f"A 2 262656 131840 {vector(19, columns, **about)}".split()).encode() + b"\n"
    )
    table = read_table(tmp_path / "t.rds")
    assert table.iloc[0].tolist() == ["Ada", "10-14", "2020-01-31", "2019-12-31 21:00:00", 7]
    assert table.iloc[1, 1:].isna().all() and table["age"].cat.ordered


def test_one_of_several_data_frames_is_chosen_by_name(tmp_path):
    one, two = (pd.DataFrame({"n": [k + 0.5]}, index=pd.RangeIndex(1, 2)) for k in (1, 2))
    rdata.write_rda(tmp_path / "t.RData", {"cases": one, "study": {"people": two}})
    with pytest.raises(InputError, match=r"'cases', 'study\$people'.*sheet="):
        read_table(tmp_path / "t.RData")
    assert read_table(tmp_path / "t.RData", sheet="study$people")["n"][0] == 2.5
    rdata.write_rds(tmp_path / "t.rds", np.ones(3))
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "t.rds")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"ARROW1\0\0", "Feather"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (b'CHARSET="ANSI";\nAXIS-VERSION="2010";', "PC-Axis"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (bytes(range(256)), "no format that is read"),
    ],
    ids=lambda _: "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, message):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t")


def test_an_archive_of_several_tables_lists_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "n\n1\n")
    with pytest.raises(InputError, match="'a.csv', 'b.csv'"):
        read_table(tmp_path / "t.zip")


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    WRITERS["sav"](tmp_path / "t.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="SPSS.*pip install pyreadstat"):
        read_table(tmp_path / "t.sav")
