import datetime as dt
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pyinla_lite.storage.archive import Archive, write_archive
from pyinla_lite.storage.codec import Decoder, Encoder, digest
from pyinla_lite.storage.kinds import KINDS

DAYS = pd.date_range("2021-11-06", periods=3)
COLUMNS = {
    "small": np.array([1, -2, 3], np.int8),
    "huge": np.array([0, 2**63 + 1, 5], np.uint64),
    "single": np.array([np.nan, np.inf, 0.1], np.float32),
    "flag": [True, False, True],
    "id": pd.Series(["01001", "1001", None], dtype=object),
    "inferred": ["a", None, "b"],
    "odd text": pd.Series(["a\0b", "a\0c", "\udc80é"], dtype=object),
    "mixed": pd.Series([1, 1.0, True], dtype=object),
    "missing": pd.Series([np.nan, pd.NA, pd.NaT], dtype=object),
    "numpy": pd.Series([np.int16(1), np.str_("1"), np.datetime64("2020-01")], dtype=object),
    "nested": pd.Series([(1, "a"), [1, 2], {"a": b"\xff"}], dtype=object),
    "clock": pd.Series([dt.date(2020, 2, 29), dt.datetime(2020, 1, 1, tzinfo=dt.UTC), dt.time(1, 2)], dtype=object),
    "pandas": pd.Series([DAYS[0].tz_localize("Europe/Oslo"), pd.Period("2020Q1"), pd.Timedelta(1)], dtype=object),
    "other": pd.Series([Decimal("1.10"), 10**30, pd.Interval(0, 1)], dtype=object),
    "ordered": pd.Categorical(["b", None, "a"], ["b", "unused", "a"], ordered=True),
    "bands": pd.cut([1, 50, 90], [0, 40, 85]),
    "Int": pd.array([2**62 + 1, None, 3], "Int64"),
    "Float": pd.array([0.5, None, 3], "Float32"),
    "boolean": pd.array([True, None, False], "boolean"),
    "string": pd.array(["01", None, ""], "string[python]"),
    "dates": DAYS.as_unit("s").insert(1, pd.NaT)[:3],
    "zoned": DAYS.tz_localize("America/Chicago"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
    "spans": DAYS - DAYS[0],
    "months": pd.PeriodIndex(["2020-01", None, "2020-03"], freq="M"),
    "sparse": pd.arrays.SparseArray([0, 0, 2]),
}
INDEXES = [
    pd.RangeIndex(10, 4, -2, name="row"),
    pd.Index([3, 3, 1]),
    pd.Index(["01", 1, (2, 3)], name=("a", 1), tupleize_cols=False),
    DAYS,
    pd.CategoricalIndex(["b", "a", "b"], ordered=True),
    pd.interval_range(0, 3),
    pd.period_range("2001", periods=3, freq="Y"),
    pd.MultiIndex.from_arrays([["01", "01", None], DAYS, pd.Categorical([2, 1, 2])], names=["fips", None, 3]),
]


def packed(value):
    encode, stream = Encoder(KINDS), io.BytesIO()
    write_archive(stream, encode(value), encode.arrays)
    return Archive(stream)


def unpacked(archive):
    return Decoder(KINDS, archive.array)(archive.document())


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: type(index).__name__)
def test_a_table_keeps_its_types_and_labels(index):
    table = pd.DataFrame(COLUMNS).set_axis(index)
    table.attrs["notes"] = ["simulated"]
    back = unpacked(packed(table))
    pd.testing.assert_frame_equal(back, table, check_exact=True, check_index_type=True)
    assert back.attrs == table.attrs
    for name in table:
        assert list(map(type, back[name])) == list(map(type, table[name]))
    turned = pd.DataFrame(np.eye(3), columns=index)
    pd.testing.assert_frame_equal(unpacked(packed(turned)), turned, check_column_type=True)


def test_arrow_columns_open_with_and_without_pyarrow(monkeypatch):
    pyarrow = pytest.importorskip("pyarrow")
    types = {"n": pd.ArrowDtype(pyarrow.int64()), "s": pd.ArrowDtype(pyarrow.string())}
    table = pd.DataFrame({"n": [2**62 + 1, None], "s": ["01", None]}, dtype=object).astype(types)
    archive = packed(table)
    pd.testing.assert_frame_equal(unpacked(archive), table, check_exact=True)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    plain = unpacked(archive)
    assert plain.iloc[0].tolist() == [2**62 + 1, "01"] and plain.iloc[1].isna().all()


def test_the_digest_follows_the_values_and_not_the_memory():
    table = pd.DataFrame(COLUMNS)
    assert digest(table, KINDS) == digest(table.copy(), KINDS)
    variants = [table, table.iloc[::-1], table.astype({"small": int}), table.rename(columns={"id": "ID"})]
    assert len({digest(own, KINDS) for own in variants}) == 4
