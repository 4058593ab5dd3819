import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pandas as pd
import pyreadstat
import pytest

from pyinla_lite.errors import InputError
from pyinla_lite.files import limits
from pyinla_lite.files.tables import read_table
from pyinla_lite.graph.reading import read_graph
from pyinla_lite.model import reading


def zipped(content, *others):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("t.csv", *others):
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, lambda content: zipped(gzip.compress(content))]


def test_a_file_may_have_as_many_rows_as_a_fit():
    assert limits.MOST_ROWS == reading.MOST_ROWS


@pytest.mark.parametrize("pack", PACKERS)
def test_unpacking_is_capped(tmp_path, monkeypatch, pack):
    (tmp_path / "t").write_bytes(pack(b"a,b\n" + b"1,2\n" * 500))
    assert len(read_table(tmp_path / "t")) == 500
    monkeypatch.setattr(limits, "MOST_UNPACKED", 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize(("name", "member"), [("t.xlsx", "xl/a.xml"), ("t.zip", "a.shp"), ("t.npz", "a.npy")])
def test_archives_of_several_files_are_capped(tmp_path, monkeypatch, name, member):
    (tmp_path / name).write_bytes(zipped(bytes(1500), member))
    monkeypatch.setattr(limits, "MOST_UNPACKED_WORKBOOK" if name == "t.xlsx" else "MOST_UNPACKED", 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_graph(tmp_path / name)


def test_packing_within_packing_ends(tmp_path):
    content = b"a\n1\n"
    for _ in range(5):
        content = gzip.compress(content)
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match="times over"):
        read_table(tmp_path / "t")


def test_too_many_rows_are_refused_before_they_are_held(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a,b\n") + gzip.compress(b"1,2\n" * 1_000_000) * 21)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="20,000,000 rows"):
            read_table(tmp_path / "t.gz")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: table.to_csv(path),
        pd.DataFrame.to_parquet,
        pd.DataFrame.to_stata,
        lambda table, path: table.to_excel(path, engine="openpyxl"),
        pyreadstat.write_xport,
    ],
)
def test_every_format_keeps_to_the_row_limit(tmp_path, monkeypatch, write):
    write(pd.DataFrame({"a": range(30), "b": 1.5}), str(tmp_path / "t.xlsx"))
    assert len(read_table(tmp_path / "t.xlsx")) == 30
    monkeypatch.setattr(limits, "MOST_ROWS", 20)
    with pytest.raises(InputError, match="more than 20 rows"):
        read_table(tmp_path / "t.xlsx")


def test_one_long_line_does_not_widen_every_row(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"a,b\n" + b"1,2\n" * 2000 + b"1," * 300_000)
    with pytest.raises(InputError, match="cells"):
        read_table(tmp_path / "t.csv")
