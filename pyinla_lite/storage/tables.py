"""How tables are stored, with their exact types and index, through pandas' public constructors alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.storage.codec import Kind, exactly, instance

_MASKED = {"i": pd.arrays.IntegerArray, "u": pd.arrays.IntegerArray, "f": pd.arrays.FloatingArray}
_MASKED["b"] = pd.arrays.BooleanArray


def _values(labelled: pd.Series | pd.Index) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _column_of(dtype: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, pd.api.extensions.ExtensionArray) and isinstance(value.dtype, dtype)


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    """The type is spelt out, or pandas would infer text or dates from objects."""
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _split_frame(frame: pd.DataFrame) -> dict[str, Any]:
    columns = [_values(frame.iloc[:, k]) for k in range(frame.shape[1])]
    return {"index": frame.index, "names": frame.columns, "columns": columns, "attrs": frame.attrs}


def _join_frame(index: pd.Index, names: pd.Index, columns: list[Any], attrs: dict[Any, Any]) -> pd.DataFrame:
    if any(len(values) != len(index) for values in columns):
        raise ValueError("a table's columns differ in length")
    frame = pd.DataFrame({k: _series(values) for k, values in enumerate(columns)}, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


def _split_index(index: pd.Index) -> dict[str, Any]:
    step = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return {"values": _values(index), "name": index.name, "step": step}


def _join_index(values: Any, name: Any, step: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    try:
        return type(index)(index, freq=step) if step else index
    except ValueError:
        # pandas renames its frequencies now and then; the dates are the same without one.
        return index


def _join_text(values: Array, storage: str, nan: bool) -> Any:
    """The nearest type of text that this installation has."""
    for engine in (storage, "python"):
        try:
            return pd.array(values, dtype=pd.StringDtype(engine, na_value=np.nan) if nan else pd.StringDtype(engine))
        except (ImportError, TypeError, ValueError):
            continue
    return np.where(pd.isna(values), np.nan, values)


def _join_arrow(values: Array, dtype: str) -> Any:
    """Without pyarrow, or for a type that has no plain name, the same values in pandas' own nullable types."""
    try:
        import pyarrow

        return pd.array(values, dtype=pd.ArrowDtype(pyarrow.type_for_alias(dtype)))
    except (ImportError, ValueError):
        known = _values(pd.Series(values[seen := ~pd.isna(values)], dtype=object).convert_dtypes())
        # Converted together with missing values, large integers would pass through floats.
        return pd.api.extensions.take(known, np.where(seen, np.cumsum(seen) - 1, -1), allow_fill=True)


def _split_shapes(shapes: Any) -> dict[str, Any]:
    import shapely

    parts = [part or b"" for part in shapely.to_wkb(np.asarray(shapes))]
    crs = None if shapes.crs is None else shapes.crs.to_wkt()
    return {
        "wkb": np.frombuffer(b"".join(parts), np.uint8),
        "sizes": np.array([len(p) for p in parts], int),
        "crs": crs,
    }


def _join_shapes(wkb: Array, sizes: Array, crs: str | None) -> Any:
    from geopandas.array import from_wkb
    from pyproj import CRS

    parts = [wkb[end - size : end].tobytes() or None for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    return from_wkb(np.array(parts, dtype=object), crs=None if crs is None else CRS.from_wkt(crs))


def _join_series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    if values.dtype.name != "geometry":
        return _series(values, index, name)
    from geopandas import GeoSeries

    return GeoSeries(values, index=index, name=name)


def _in_zone(utc: Any, zone: Any) -> Any:
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


_COLUMNS = (
    Kind(
        "column.categorical",
        instance(pd.Categorical),
        lambda c: {"codes": c.codes, "categories": c.categories, "ordered": bool(c.ordered)},
        lambda codes, categories, ordered: pd.Categorical.from_codes(codes, categories, ordered),
    ),
    Kind(
        "column.nullable",
        instance(*_MASKED.values()),
        lambda c: {"values": c.to_numpy(c.dtype.numpy_dtype, na_value=c.dtype.type(0)), "missing": c.isna()},
        lambda values, missing: _MASKED[values.dtype.kind](values, missing),
    ),
    Kind(
        "column.text",
        _column_of(pd.StringDtype),
        lambda c: {
            "values": c.to_numpy(object, na_value=None),
            "storage": c.dtype.storage,
            "nan": c.dtype.na_value is not pd.NA,
        },
        _join_text,
    ),
    Kind(
        "column.zoned",
        _column_of(pd.DatetimeTZDtype),
        lambda c: {"utc": c.tz_convert(None).to_numpy(), "zone": c.tz},
        lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    ),
    Kind(
        "column.period",
        _column_of(pd.PeriodDtype),
        lambda c: {"ordinals": c.asi8, "step": c.freqstr},
        lambda ordinals, step: pd.PeriodIndex.from_ordinals(ordinals, freq=step).array,
    ),
    Kind(
        "column.interval",
        _column_of(pd.IntervalDtype),
        lambda c: {"left": c.left, "right": c.right, "closed": c.closed},
        lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(left, right, closed),
    ),
    Kind(
        "column.sparse",
        _column_of(pd.SparseDtype),
        lambda c: {"values": c.to_dense(), "fill": c.fill_value},
        lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    ),
    Kind(
        "column.arrow",
        _column_of(pd.ArrowDtype),
        lambda c: {"values": np.fromiter(c, object, len(c)), "dtype": str(c.dtype.pyarrow_dtype)},
        _join_arrow,
    ),
    Kind("column.shapes", lambda value: type(value).__name__ == "GeometryArray", _split_shapes, _join_shapes),
)

_CELLS = (
    Kind("pandas.na", lambda value: value is pd.NA, lambda _: {}, lambda: pd.NA),
    Kind("pandas.nat", lambda value: value is pd.NaT, lambda _: {}, lambda: pd.NaT),
    Kind(
        "pandas.timestamp",
        exactly(pd.Timestamp),
        lambda value: {"utc": value.to_datetime64(), "zone": value.tz},
        lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    ),
    Kind(
        "pandas.timedelta",
        exactly(pd.Timedelta),
        lambda v: {"span": v.to_timedelta64()},
        lambda span: pd.Timedelta(span),
    ),
    Kind(
        "pandas.period",
        exactly(pd.Period),
        lambda value: {"ordinal": value.ordinal, "step": value.freqstr},
        lambda ordinal, step: pd.Period(ordinal=ordinal, freq=step),
    ),
    Kind(
        "pandas.interval",
        exactly(pd.Interval),
        lambda value: {"left": value.left, "right": value.right, "closed": value.closed},
        pd.Interval,
    ),
)

TABLES = (
    Kind("table", instance(pd.DataFrame), _split_frame, _join_frame),
    Kind(
        "series", instance(pd.Series), lambda s: {"values": _values(s), "index": s.index, "name": s.name}, _join_series
    ),
    Kind(
        "index.range",
        instance(pd.RangeIndex),
        lambda index: {"ends": [int(index.start), int(index.stop), int(index.step)], "name": index.name},
        lambda ends, name: pd.RangeIndex(*ends, name=name),
    ),
    Kind(
        "index.multi",
        instance(pd.MultiIndex),
        lambda index: {"levels": list(index.levels), "codes": list(index.codes), "names": list(index.names)},
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    Kind("index", instance(pd.Index), _split_index, _join_index),
    *_COLUMNS,
    *_CELLS,
)
