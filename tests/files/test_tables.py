import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.files.tables import find_column, read_table

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
TABLE = pd.DataFrame(
    {
        "fips": ["01001", "35013", "35015"],
        "name": ["Ada, ID", "Doña Ana", "St. Mary's"],
        "age": ["5-9", "10-14", "85+"],
        "population": [1234, 56, 1234567],
        "x": [-0.5, np.nan, 1.25],
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace("1234567", '"1,234,567"').replace("1234", '"1,234"'),
        CLEAN.replace("1234567", "1\u00a0234\u00a0567").replace("-0.5", "−0.5").replace("56,\n", "56,NA\n"),
        CLEAN.replace("fips,name", " fips , name").replace("01001", '="01001"').replace("1.25", "１.２５"),
        "Deaths by county\nSource: a, b, c\n,,,,\n" + CLEAN,
        TABLE.to_csv(index=False, sep=";", decimal=",").replace("1234567", "1.234.567").replace("1234", "1.234"),
        "sep=|\n" + TABLE.to_csv(index=False, sep="|"),
        TABLE.to_csv(index=False, sep="\t"),
        TABLE.to_csv(index=False, sep=" ", na_rep="NA"),
        TABLE[:1].to_csv(index=False) + TABLE[1:].to_csv(index=False),
    ],
    ids=lambda _: "",
)
def test_ordinary_variants_give_the_clean_table(read, content):
    pd.testing.assert_frame_equal(read(content), TABLE)


def test_what_is_guessed_or_left_out_is_announced(read):
    with pytest.warns(InputWarning, match="Doña"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), TABLE)
    with pytest.warns(InputWarning, match="total or notes"):
        pd.testing.assert_frame_equal(read(CLEAN + "Total,,,1235857,\n\nSource: a registry\n"), TABLE)
    with pytest.warns(InputWarning, match="units"):
        pd.testing.assert_frame_equal(read(CLEAN.replace(",x\n", ",x\n-,-,(years),,[kg]\n")), TABLE)
    with pytest.warns(InputWarning, match="'l2'"):
        assert list(read("a,deaths\n1,7\n2,l2\n3,8\n")["deaths"]) == ["7", "l2", "8"]
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"


def test_labels_stay_text(read):
    table = read("country,age,id\nNA,40.59,12345678901234567\nZA,70+,12345678901234568\nBW,60.69,1\n")
    assert table.iloc[0].tolist() == ["NA", "40.59", "12345678901234567"]


@pytest.mark.parametrize(
    "content", ["a;n\nx;1.234\ny;987\n", "a\tn\nx\t1,234\ny\t987\n", "a,n\nx,1.234\ny,987\nz,2.500\nw,3.001\n"]
)
def test_an_ambiguous_number_needs_the_decimal_mark(read, content):
    with pytest.raises(InputError, match="decimal="):
        read(content)
    assert {read(content, decimal=mark)["n"][0] for mark in ".,"} == {1.234, 1234}


def test_other_columns_settle_the_decimal_mark(read):
    assert read("n;x\n1.234;0,5\n").iloc[0].tolist() == [1234, 0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3 has 2"),
        ("a,b\nx,1\ny,1,234\nz,2\nw,3\nv,4\n", "line 3 has 3"),
        ("a,b\nx,1,234\ny,2,345\n", "has 3"),
        ('a,b\nx,1\ny,"2\nz,3\n', "quotation mark on line 3"),
        ("1001,5-9,3\n1003,5-9,4\n", "looks like data"),
        ("a;b\nx;1,5\ny;2.5\n", "mixes decimal marks"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (b"PK\x03\x04junk", "damaged"),
        ("a,b\nМосква,1\n".encode("cp1251"), "encoding="),
        ("a,b\nDoña,1\n".encode() + b"\xe9,2\n", "Line 3"),
        (b"PAR1junk", "damaged"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
    ],
    ids=lambda _: "",
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_excel_and_parquet(tmp_path):
    TABLE.set_index("fips").to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.parquet"), TABLE)
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        TABLE.to_excel(book, sheet_name="Men", index=False, startrow=2, startcol=1)
        book.sheets["Men"]["A1"] = "Deaths by county"
        book.sheets["Men"]["B4"] = 1001
        book.sheets["Men"]["B4"].number_format = "00000"
        TABLE.to_excel(book, sheet_name="Women")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.xlsx", sheet="men"), TABLE)
    with pytest.raises(InputError, match="sheet="):
        read_table(tmp_path / "t.xlsx")


def test_a_formula_without_a_value_is_not_a_missing_value(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, "=A2*2"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="B2"):
        read_table(tmp_path / "t.xlsx")


def test_find_column():
    table = pd.DataFrame(columns=["County Code", "Deaths", "n", "N"])
    assert [find_column(table, name) for name in (" deaths", "county_code", "N")] == ["Deaths", "County Code", "N"]
    with pytest.raises(InputError, match="Did you mean 'Deaths'"):
        find_column(table, "death")
    with pytest.raises(InputError, match="exactly"):
        find_column(table, "n ")
