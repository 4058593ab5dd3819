"""Area ids: when two spellings name one area, and in which order areas are kept."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples

MISSING = ""
_WHOLE = re.compile(r"([+-]?[0-9]+)(?:\.0*)?")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00:00")
FLAGS = {"False": "0", "True": "1"}


def as_index(values: Any) -> pd.Index:
    """Any collection of ids as a flat index, in its own type."""
    if isinstance(values, str | pd.DataFrame) or not np.iterable(values):
        raise InputError(f"Area ids must be one column or list, such as data['fips'], not a {type(values).__name__}.")
    if not isinstance(values, pd.Series | pd.Index | np.ndarray | pd.api.extensions.ExtensionArray):
        values = list(values)
    elif values.dtype == np.float16:
        # pandas has no index of half precision.
        values = values.astype(np.float32)
    return pd.Index(values, tupleize_cols=False).to_flat_index()


def _key(value: object) -> str:
    if type(value) is str and value.isascii() and value.isdecimal():
        return value.lstrip("0") or "0"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = " ".join(unicodedata.normalize("NFKC", str(value)).replace("’", "'").split())
    whole = _WHOLE.fullmatch(text)
    if whole:
        return str(int(whole[1]))
    day = _MIDNIGHT.fullmatch(text)
    return day[1] if day else FLAGS.get(text, text)


def factorize(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Codes and keys, such that `keys[codes]` is the key of each value. Two keys may be equal."""
    codes, distinct = pd.factorize(as_index(values))
    if distinct.dtype.kind in "iu":
        return codes, np.array([*map(str, distinct.tolist()), MISSING], dtype=object)
    if distinct.dtype.kind == "f" and distinct.dtype.itemsize < 8:
        distinct = [own if own % 1 == 0 else str(own) for own in distinct.to_numpy(f"f{distinct.dtype.itemsize}")]
    elif isinstance(distinct.dtype, pd.StringDtype):
        distinct = distinct.tolist()  # Arrow's strings are slow to take one by one.
    # The last key serves the code -1 of a missing value.
    return codes, np.array([*map(_key, distinct), MISSING], dtype=object)


def canonical(values: Any) -> np.ndarray:
    """Text keys under which 1001, 1001.0, "01001" and " 1001 " are one id. A missing id has the key "".

    So are True, "True" and 1, and a date and its ISO text.
    """
    codes, keys = factorize(values)
    return keys[codes]


def distinct(values: Any) -> pd.Index:
    """The first spelling of each id among the values, without missing ones."""
    index = as_index(values)
    # An index would first hash every value a second time, to see whether it is unique already.
    index = index[~index.to_series(index=pd.RangeIndex(len(index))).duplicated().to_numpy()]
    if isinstance(index, pd.CategoricalIndex):
        index = index.dropna().astype(index.categories.dtype)
    keys = pd.Index(canonical(index), dtype=object)
    return index[~keys.duplicated() & (keys != MISSING)].rename(None)


def require_unique(ids: pd.Index) -> np.ndarray:
    """The keys of ids that must each name a different area."""
    keys = canonical(ids)
    if (keys == MISSING).any():
        raise InputError(f"Area number {examples(np.flatnonzero(keys == MISSING) + 1)} has no id. Give every area one.")
    repeated = pd.Index(keys, dtype=object).duplicated(keep=False)
    if repeated.any():
        clashing = ids[repeated][np.argsort(keys[repeated], kind="stable")]
        raise InputError(
            f"These ids name the same area more than once: {examples(clashing, 6)}. Leading zeros and spaces do not "
            "tell areas apart, so give each area one id of its own."
        )
    return keys


def is_whole(key: str) -> bool:
    """Whether a key is a whole number."""
    return _WHOLE.fullmatch(key) is not None


def order(keys: np.ndarray) -> np.ndarray:
    """The permutation that puts numbers first, by value, and then names."""
    ranks = [(0, int(key), "") if is_whole(key) else (1, 0, key) for key in keys]
    return np.array(sorted(range(len(keys)), key=ranks.__getitem__), dtype=np.intp)


def respell(ids: pd.Index, like: pd.Index) -> pd.Index:
    """The ids as they are written in `like`, and in the same manner where `like` lacks them."""
    known, keys = dict(zip(canonical(like), like, strict=True)), canonical(ids)
    numeric = pd.api.types.is_numeric_dtype(like.dtype)
    digits = [value for value in like if isinstance(value, str) and value.isdecimal()]
    widths = {len(value) for value in digits}
    padded = any(value.startswith("0") and len(value) > 1 for value in digits)

    def spell(key: str, own: object) -> object:
        if key in known:
            return known[key]
        if not is_whole(key) or not known:
            return own
        if numeric:
            return int(key)
        if len(widths) == 1 and (padded or len(str(own)) in widths):
            return key.zfill(min(widths))
        return key if digits else own

    spelled = pd.Index([spell(key, own) for key, own in zip(keys, ids, strict=True)], dtype=object, tupleize_cols=False)
    try:
        typed = spelled.astype(like.dtype)
    except (TypeError, ValueError, OverflowError):
        return spelled
    # A narrow integer type may wrap an id round without complaint.
    return typed if np.array_equal(canonical(typed), keys) else spelled
