"""Simulated tables in the layouts of statistical offices."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.files.tables import find_column, read_table

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", name="table.txt", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_table(tmp_path / name, **options)

    return read


def rows(table):
    return [list(table.columns), *table.astype(object).to_numpy().tolist()]


def test_repeated_names_are_all_numbered(read):
    table = read("low,a,low,low_1\n1,2,3,4\n")
    assert rows(table) == [["low_2", "a", "low_3", "low_1"], [1, 2, 3, 4]]
    with pytest.raises(InputError, match="'low_2', 'low_3'"):
        find_column(table, "low")


@pytest.mark.parametrize("sign", ["-", ":", "..", "x", "*", "<5", "Suppressed", "432 b", ": c", "[c]", "(X)"])
def test_the_signs_of_offices_stay_text_without_remark(read, sign):
    assert list(read(f"area;n\na;7\nb;{sign}\nc;8\n")["n"]) == ["7", sign, "8"]


def test_numbers_among_signs_are_written_plainly_when_their_mark_is_known(read):
    assert list(read("a;n;x\na;1.234 p;0,5\nb;-;1\n")["n"]) == ["1234 p", "-"]
    assert list(read("a;n\na;1.234\nb;-\n", decimal=",")["n"]) == ["1234", "-"]
    assert list(read("a;n\na;1.234\nb;-\n")["n"]) == ["1.234", "-"]


def test_eurostat(read):
    table = read("freq,sex,geo\\TIME_PERIOD\t2020 \t2021 \nA,F,XX1\t410 \t432 b\nA,M,XX1\t120 \t: \n")
    assert rows(table) == [
        ["freq", "sex", "geo", "2020", "2021"],
        ["A", "F", "XX1", 410, "432 b"],
        ["A", "M", "XX1", 120, ":"],
    ]
    head, start = "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n", "ESTAT:DEMO(1.0),01/03/24 23:00:00,XX1"
    table = read(f"{head}{start},2020,410,\n{start},2021,,c\n{start},2022,5,p\n")
    np.testing.assert_array_equal(table[["TIME_PERIOD", "OBS_VALUE"]], [[2020, 410], [2021, np.nan], [2022, 5]])


def test_tabnet(read):
    text = (
        ' Mortalidade - Brasil\nÓbitos por Município e Ano\nPeríodo:2019-2020\n"Município";"2019";"2020";"Total"\n'
        '"990001 São A";-;2;2\n"990002 Vila B";1;-;1\n"Total";1;2;3\n Fonte: MS/SVS - SIM\n Notas:\n \n'
        " Selecione a linha; depois, a coluna.\n" + " Uma nota, longa.\n" * 15 + "&\n"
    )
    with pytest.warns(InputWarning, match="total or notes") as caught:
        table = read(text, "latin-1")
    assert len(caught) == 1
    assert rows(table) == [
        ["Município", "2019", "2020", "Total"],
        ["990001 São A", "-", "2", 2],
        ["990002 Vila B", "1", "-", 1],
    ]


@pytest.mark.parametrize(
    "text",
    [
        '"GEO_ID","B01003_001E",\n"Geography","Estimate!!Total",\n"0500000US01001","640",\n',
        '[["GEO_ID","B01003_001E"],\n["0500000US01001","640"]]',
    ],
)
def test_the_census_bureau(read, text):
    assert rows(read(text)) == [["GEO_ID", "B01003_001E"], ["0500000US01001", 640]]


def test_the_tables_of_a_nomis_file_are_joined(read):
    block = (
        '"Population estimates"\n"ONS Crown Copyright Reserved [from Nomis on 1 May 2024]"\n"Date  :","2021"\n'
        '"Sex  :","{}"\n\n"Area","mnemonic","Aged 0-4"\n\n"Ada","E1",{}\n"Bay","E2",3\n\n'
        '"Column Total","",9\n\n"","A note."\n'
    )
    assert rows(read(block.format("Male", 5) + block.format("Female", 6))) == [
        ["Sex", "Area", "mnemonic", "Aged 0-4"],
        ["Male", "Ada", "E1", 5],
        ["Male", "Bay", "E2", 3],
        ["Female", "Ada", "E1", 6],
        ["Female", "Bay", "E2", 3],
    ]


def test_ine_has_points_between_thousands(read):
    assert list(read("Provincias;Periodo;Total\n02 A;2020;4.210\n03 B;2020;987\n")["Total"]) == [4210, 987]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (";;2019;2020;2021;2022", ["2019", "2020", "2021", "2022"]),
        (";;Stichtag;;;\n;;2019;2020;2021;2022", ["2019", "2020", "2021", "2022"]),
        (";;2019;2020;2021;2022\n;;Anzahl;Anzahl;Anzahl;Anzahl", ["2019", "2020", "2021", "2022"]),
        (";;m;m;w;w\n;;2019;2020;2019;2020", ["m 2019", "m 2020", "w 2019", "w 2020"]),
        (";;2019;;2020;\n;;m;w;m;w", ["2019 m", "2019 w", "2020 m", "2020 w"]),
        (";;m;m;w;w\nNr;Kreis;2019;2020;2019;2020", ["m 2019", "m 2020", "w 2019", "w 2020"]),
    ],
)
def test_genesis(read, header, names):
    text = (
        f"GENESIS-Tabelle: 1\nBevölkerung: Kreise;;;;;\n{header}\n01001;Au, Stadt;1;2;3;4\n01002;Bach;5;6;7;8\n"
        '__________\n"Eine Fußnote\nüber zwei Zeilen"\n© Amt, 2024\nStand: 01.01.2024 / 10:00:00\n'
    )
    with pytest.warns(InputWarning, match="total or notes"):
        head, *body = rows(read(text, "cp1252"))
    assert head[2:] == names and body == [["01001", "Au, Stadt", 1, 2, 3, 4], ["01002", "Bach", 5, 6, 7, 8]]


def test_a_pxweb_workbook_gives_each_label_once(tmp_path):
    book = openpyxl.Workbook()
    top = [["Döda efter region och kön"], [], [None, None, "2020"]]
    body = [["0114 A", "män", 1], [None, "kvinnor", 2], ["0115 B", "män", 3], [None, "kvinnor", 4]]
    for row in [*top, *body, [], ["Senaste uppdatering:"], ["20240222 08:00"], [], ["Källa:"], ["SCB"], ["BE0101"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(InputWarning, match="total or notes"):
        head, *found = rows(read_table(tmp_path / "t.xlsx"))
    assert head[2] == "2020" and found == [[body[k - k % 2][0], *row[1:]] for k, row in enumerate(body)]


def test_last_rows_without_values_are_not_notes(read):
    assert list(read("area,n,m\nAda,1,2\nBay,3,4\nVan Buren,,\nWayne,,\n")["area"]) == [
        "Ada",
        "Bay",
        "Van Buren",
        "Wayne",
    ]


def seer(populations):
    return "".join(f"2020AL0100199292{age:02}{population:08}\r\n" for age, population in enumerate(populations))


@pytest.mark.parametrize(
    ("populations", "first", "last"),
    [
        ([50] + [200] * 18, ["0", "1-4", "5-9"], ["80-84", "85+"]),
        ([50] + [200] * 19, ["0", "1-4", "5-9"], ["85-89", "90+"]),
        ([50] * 86, ["0", "1", "2"], ["84", "85+"]),
        ([50] * 91, ["0", "1", "2"], ["89", "90+"]),
        ([50] * 19, ["0", "1", "2"], ["17", "18"]),
    ],
)
def test_seer_populations(read, populations, first, last):
    table = read(seer(populations))
    assert rows(table[:1]) == [
        ["year", "state", "fips", "race", "origin", "sex", "age", "population"],
        [2020, "AL", "01001", "Black", "Not applicable", "Female", "0", 50],
    ]
    assert list(table["age"][:3]) == first and list(table["age"][-2:]) == last
    assert list(table["population"]) == populations


def test_doubtful_seer_files_are_refused(read):
    with pytest.raises(InputError, match="line 3"):
        read(seer([50, 200, 250])[:-6])
    with pytest.raises(InputError, match="groups or single years"):
        read(seer([1, 2]))
    assert list(read(seer([1, 2]), name="al.19ages.txt")["age"]) == ["0", "1-4"]


def test_aligned_columns_are_read_by_position(read):
    table = read(
        "county name  deaths   people\nAda              12     5000\n"
        "Van Buren                700\nBay               3    10000\n"
    )
    expected = {"county name": ["Ada", "Van Buren", "Bay"], "deaths": [12, np.nan, 3], "people": [5000, 700, 10000]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize(
    "text", ["2020MI260011F0055\n2020MI260031M0210\n2020MI260051M0007\n", "2020 26001M   55\n2020 26003F  210\n"]
)
def test_other_fixed_width_files_are_refused(read, text):
    with pytest.raises(InputError, match="fixed-width|looks like data"):
        read(text)


def test_exports_that_were_edited_and_saved_again(read):
    assert rows(read(seer([50, 200]), "utf-16")) == rows(read(seer([50, 200])))
    text = "My title;;\nsex,geo\\time;2020;2021\nF,XX1;1;2\nM,XX1;3;4\nSource: Eurostat;;\n"
    for options in ({}, {"header": 2}):
        with pytest.warns(InputWarning, match="notes"):
            assert rows(read(text, **options))[::2] == [["sex", "geo", "2020", "2021"], ["M", "XX1", 3, 4]]


def test_a_first_row_without_an_id_does_not_rename_the_columns(read):
    with pytest.warns(InputWarning, match="unknown"):
        assert rows(read("fips,deaths,people\n,unknown,\n1,3,40\n2,4,50\n"))[0] == ["fips", "deaths", "people"]
    with pytest.warns(InputWarning, match="units"):
        assert rows(read(",age,weight\n,(years),[kg]\na,3,14\nb,4,16\n"))[0] == ["column_1", "age", "weight"]
