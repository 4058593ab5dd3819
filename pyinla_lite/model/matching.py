"""Finding values among known levels by what they are, however either side is stored."""

import datetime
import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.ids import as_index, canonical
from pyinla_lite.model.columns import TRUTH

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+(Z|[+-]\d\d:?\d\d)?)?)?")


def positions(known: Any, values: Any) -> Array:
    """The place of each of some distinct values among the known ones, or -1.

    Equal values come first, then spellings of one id, then what a value means, so that 0.5 finds "0.50" and True finds
    "TRUE". Text is never matched with text by its meaning: the diagnoses "250.1" and "250.10" differ.
    """
    known, values = as_index(known), as_index(values)
    keys, wanted = pd.Index(canonical(known), dtype=object), pd.Index(canonical(values), dtype=object)
    if keys.is_unique:
        found = keys.get_indexer(wanted)
    else:
        alone = np.flatnonzero(~keys.duplicated(keep=False))
        found = np.append(alone, -1)[keys[alone].get_indexer(wanted)]
        exact = known.astype(object).get_indexer(values.astype(object))
        found = np.where(exact >= 0, exact, found)
    lost = np.flatnonzero(found < 0)
    if len(lost) and not known.inferred_type == values.inferred_type in ("string", "integer"):
        found[lost] = _by_meaning(list(known), list(values[lost]))
    return found


def _by_meaning(known: list[Any], values: list[Any]) -> list[int]:
    places: dict[Hashable, list[int]] = {}
    for place, level in enumerate(known):
        for meaning in _meanings(level, "known"):
            places.setdefault(meaning, []).append(place)

    def find(value: Any) -> int:
        for meaning in _meanings(value, "new"):
            own = [k for k in places.get(meaning, ()) if not (isinstance(value, str) and isinstance(known[k], str))]
            if len(own) == 1:
                return own[0]
        return -1

    return [find(value) for value in values]


def _meanings(value: Any, side: str) -> list[Hashable]:
    """Keys that equal values share, the most exact first."""
    other = "new" if side == "known" else "known"
    if isinstance(value, str):
        value = _parsed(value.strip())
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date | np.datetime64):
        when = pd.Timestamp(value)
        # A time without a zone is read on the other side's clock.
        return [when, (when, other)] if when.tz is None else [when, (when.tz_localize(None), side)]
    if not isinstance(value, Real | Decimal | np.bool_):
        return []
    number = float(value)
    if number.is_integer():
        return [int(value if isinstance(value, Integral | Decimal) else number)]
    # In single precision 0.1 is 0.100000001. A number with such a tail equals the other side's, rounded alike.
    with np.errstate(over="ignore"):
        rounded: list[Any] = [np.float32(number), np.float16(number)]
    tailed = [(own.itemsize, number, side) for own in rounded if float(own) == number != float(str(own))]
    return [float(f"{number:.14g}"), *tailed, *((own.itemsize, float(own), other) for own in rounded)]


def _parsed(text: str) -> Any:
    if _NUMBER.fullmatch(text):
        return Decimal(text)
    if _ISO_DATE.fullmatch(text):
        when = pd.to_datetime(text, errors="coerce")
        return text if pd.isna(when) else when
    return TRUTH.get(text.lower(), text)
