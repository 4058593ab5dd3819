"""How Python's, NumPy's and SciPy's own values are stored."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.storage.codec import Kind, UnstorableError, exactly, instance


def _identity(value: Any) -> Any:
    """Equality would not do, since 1, 1.0 and True are equal."""
    if type(value) is str:
        return value
    return type(value), repr(value) if type(value) in (int, float, dt.date) else id(value)


def _split_objects(array: Array) -> dict[str, Any]:
    """Each distinct value once."""
    seen: dict[Any, int] = {}
    values: list[Any] = []
    codes = []
    for value in array.ravel().tolist():
        key = _identity(value)
        if key not in seen:
            seen[key] = len(values)
            values.append(value)
        codes.append(seen[key])
    return {"values": values, "codes": np.array(codes, dtype=np.min_scalar_type(len(values))).reshape(array.shape)}


def _join_objects(values: list[Any], codes: Array) -> Array:
    return np.fromiter(values, dtype=object, count=len(values))[codes]


def _split_zone(zone: dt.tzinfo) -> dict[str, Any]:
    """By its name in the time zone database, whichever library it came from; or else as a fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is None and not name:
        raise UnstorableError(type(zone).__name__)
    return {"name": name or None, "offset": offset, "pytz": hasattr(zone, "localize")}


def _join_zone(name: str | None, offset: dt.timedelta, pytz: bool) -> Any:
    zone = dt.timezone(offset) if name is None else ZoneInfo(name)
    # pandas 2 makes a pytz zone from a name, and takes that for another type than the standard library's.
    return pd.Timestamp(0, tz=name).tz if pytz and name else zone


def _split_sparse(matrix: Any) -> dict[str, Any]:
    rows = sparse.csr_array(matrix)
    return {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr, "shape": [int(n) for n in rows.shape]}


def _join_sparse(data: Array, indices: Array, indptr: Array, shape: list[int]) -> Sparse:
    matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape))
    # SciPy's compiled code would follow a stray index out of bounds.
    matrix.check_format(full_check=True)
    return matrix


def _split_clock(value: dt.datetime | dt.time) -> dict[str, Any]:
    return {"text": value.replace(tzinfo=None).isoformat(), "zone": value.tzinfo, "fold": value.fold}


def _clock(tag: str, cls: Any) -> Kind:
    return Kind(
        tag,
        exactly(cls),
        _split_clock,
        lambda text, zone, fold: cls.fromisoformat(text).replace(tzinfo=zone, fold=fold),
    )


def _as_text(tag: str, cls: Any, read: Any = None) -> Kind:
    return Kind(tag, exactly(cls), lambda value: {"text": str(value)}, lambda text: (read or cls)(text))


def _join_number(dtype: str, hex: str) -> Any:
    return np.frombuffer(bytes.fromhex(hex), dtype=dtype)[0]


VALUES = (
    _as_text("float", float),
    Kind("tuple", instance(tuple), lambda value: {"items": list(value)}, lambda items: tuple(items)),
    Kind(
        "dict",
        instance(Mapping),
        lambda value: {"keys": list(value), "values": list(value.values())},
        lambda keys, values: dict(zip(keys, values, strict=True)),
    ),
    Kind("objects", exactly(np.ndarray), _split_objects, _join_objects),
    _as_text("numpy.text", np.str_),
    Kind(
        "numpy.number",
        instance(np.number, np.bool_, np.datetime64),
        lambda value: {"dtype": value.dtype.str, "hex": value.tobytes().hex()},
        _join_number,
    ),
    Kind("sparse", sparse.issparse, _split_sparse, _join_sparse),
    Kind("range", exactly(range), lambda r: {"ends": [r.start, r.stop, r.step]}, lambda ends: range(*ends)),
    Kind("bytes", exactly(bytes), lambda value: {"hex": value.hex()}, lambda hex: bytes.fromhex(hex)),
    _as_text("complex", complex),
    _as_text("decimal", Decimal),
    _as_text("uuid", UUID),
    _as_text("date", dt.date, dt.date.fromisoformat),
    _clock("datetime", dt.datetime),
    _clock("time", dt.time),
    Kind(
        "timedelta",
        exactly(dt.timedelta),
        lambda value: {"parts": [value.days, value.seconds, value.microseconds]},
        lambda parts: dt.timedelta(*parts),
    ),
    Kind("zone", instance(dt.tzinfo), _split_zone, _join_zone),
)
