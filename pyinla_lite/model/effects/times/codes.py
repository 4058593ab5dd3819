"""Telling numbers that are codes for periods, such as 201912 or 20191231, from numbers that count.

Codes leave most numbers unused, so a column of numbers that are all codes is seldom that by chance.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import examples
from pyinla_lite.ids import canonical
from pyinla_lite.model.effects.times.periods import (
    IN_A_YEAR,
    YEAR,
    Reader,
    Reading,
    Splitter,
    reading,
    split_all,
    splitter,
    unmarked_unit,
)

# The user is asked where other numbers would all pass for codes more often than this.
CHANCE = 0.02
_WRITE = "Write periods like 2019M12, 2019W52 or 2019Q4, or as dates; from plain numbers, subtract the first."
# By the lengths of what follows the year: its pattern, and what it may count.
_FORMS = {
    frozenset([1]): (r"(\d)", ["quarters"]),
    frozenset([2]): (r"(\d\d)", ["months", "weeks"]),
    frozenset([1, 2]): (r"(\d\d?)", ["months", "weeks"]),
    frozenset([3]): (r"(\d{3})", ["days"]),
}
_STAMP = re.compile(rf"{YEAR}(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d)?)?")
_YEAR_LAST = re.compile(rf"(\d{{1,4}}){YEAR}")


def coded_periods(values: pd.Index, plain: Reader, dates: Callable[[pd.Index], Reader | None]) -> Reading | None:
    """`plain` reads the values as numbers, and `dates` gives the reader of some dates."""
    numbers = plain(values)
    if len(values) < 2 or not np.isfinite(numbers).all():
        return None
    if (numbers != np.rint(numbers)).any():
        return _decimal(values) if numbers.min() > 1600 and numbers.max() < 2200 else None
    if numbers.min() < 16_000:
        return _short_years(numbers) or _year_last(values)
    return _stamps(values, plain, dates) or _financial(values, plain) or _numbered(values, plain) or _year_last(values)


def _financial(values: pd.Index, plain: Reader) -> Reading | None:
    """201920 for the financial or school year 2019/20. Within a century, such codes lie 101 apart."""

    def read(new: pd.Index) -> Array:
        found = [re.fullmatch(rf"{YEAR}[-/]?(\d\d)", key) for key in canonical(new)]
        years, ends = np.array([own.groups() if own else (0, 0) for own in found], dtype=float).reshape(-1, 2).T
        return np.where((years + 1) % 100 == ends, 101 * years, np.nan)

    return _any_of([read, plain], values) if np.isfinite(read(values)).all() else None


def _as_stamps(values: pd.Index) -> pd.Index:
    found = [_STAMP.fullmatch(key) for key in canonical(values)]
    texts = ["{}-{}-{} {}:{}:{}".format(*own.groups("00")) if own else "" for own in found]
    stamps = pd.to_datetime(texts, format="%Y-%m-%d %H:%M:%S", errors="coerce")
    return values if isinstance(values, pd.DatetimeIndex) else stamps


def _stamps(values: pd.Index, plain: Reader, dates: Callable[[pd.Index], Reader | None]) -> Reading | None:
    """20191231, with or without a time of day."""
    if plain(values).min() < 1e7:
        return None
    stamps = _as_stamps(values)
    if (read := dates(stamps)) is None:
        return _nearly(values, stamps.notna())
    return _any_of([lambda new: read(_as_stamps(new)), plain], values)


def _numbered(values: pd.Index, plain: Reader) -> Reading | None:
    """20051, 201912 and 2019365; also 20191 to 201912, whose months have no leading zero."""
    lengths = frozenset(len(key) - 4 for key in canonical(values))
    if lengths not in _FORMS:
        return None
    split, units = splitter(YEAR + _FORMS[lengths][0]), _FORMS[lengths][1]
    years, periods = split_all(split, values)
    if not (valid := (periods >= 1) & (periods <= IN_A_YEAR[units[-1]])).all():
        return _nearly(values, valid) if len(set(years[valid])) > 1 else None
    if len(set(years)) == 1:
        possible = [reading(split, u, values, sure=False).read for u in units if periods.max() <= IN_A_YEAR[u]]
        return _any_of([*filter(None, possible), plain], values)
    unit, doubt = unmarked_unit(periods) if len(units) > 1 or set(periods) == {1, 2} else (units[0], "")
    found = reading(split, unit, values, doubt)
    assert found.read is not None
    if np.isnan(places := found.read(values)).any():
        return _nearly(values, np.isfinite(places))
    order = np.argsort(places)
    turns = ((np.diff(places[order]) == 1) & (np.diff(years[order]) == 1)).any() and len(values) > 2
    if turns or (IN_A_YEAR[unit] / 10 ** max(lengths)) ** len(values) < CHANCE:
        # One value in each year, at the same period, is evenly spaced whatever the period is.
        return found if np.ptp(periods) else Reading(found.read)
    even = not np.ptp(periods) or not np.ptp(np.diff(np.sort(plain(values))))
    return None if even else _looks_like(f"years and their {unit}")


def _any_of(readers: list[Reader], values: pd.Index) -> Reading:
    """The first reader, or another that spaces the fitted values alike: within one month, dates also count."""
    readers = [own for own in readers if np.isfinite(own(values)).all()]
    shifts = [readers[0](values) - own(values) for own in readers]
    alike = [(own, shift[0]) for own, shift in zip(readers, shifts, strict=True) if not np.ptp(shift)]
    return Reading(lambda new: min((own(new) + shift for own, shift in alike), key=lambda own: np.isnan(own).sum()))


def _decimal(values: pd.Index) -> Reading | None:
    """2005.4 and 2005.12, known from decimal years by a last period that the next year's first follows."""
    for scale, unit, last in ((10, "quarters", 4), (100, "months", 12), (100, "weeks", 52)):
        split = _after_the_point(scale)
        years, periods = split_all(split, values)
        turns = np.isin(years[periods >= last] + 1, years[periods == 1]).any()
        if turns and ((periods >= 1) & (periods <= IN_A_YEAR[unit])).all():
            return reading(split, unit, values)
    return None


def _after_the_point(scale: int) -> Splitter:
    def split(text: str) -> tuple[int, int] | None:
        code = float(text) * scale if re.fullmatch(rf"{YEAR}\.\d+", text) else 0.5
        # The slack is that of single precision.
        return divmod(round(code), scale) if abs(code - round(code)) < 0.02 else None

    return split


def _nearly(values: pd.Index, valid: Array) -> Reading | None:
    if len(values) < 10 or valid.mean() < 0.8 or np.ptp(np.diff(np.unique(canonical(values).astype(float)))) == 0:
        return None
    return Reading(
        None,
        f"looks like codes for periods, but no calendar has {examples(values[~valid], 3)}. All were read as plain "
        f"numbers, so that the turn of a year is a long gap. Correct or drop those rows. {_WRITE}",
    )


def _looks_like(form: str) -> Reading:
    return Reading(None, f"looks like {form}, but was read as plain numbers, with their order and gaps. {_WRITE}")


def _short_years(numbers: Array) -> Reading | None:
    """1912 and then 2001 may be years, or December 2019 and January 2020."""
    years, periods = np.divmod(numbers, 100)
    last = 12 if periods.max() <= 12 else 52
    turns = np.isin(years[periods >= last] + 1, years[periods == 1]).any()
    crowded = len(numbers) >= 6 and np.median(np.diff(np.sort(numbers))) == 1
    if turns and crowded and numbers.min() > 0 and periods.min() >= 1 and periods.max() <= 53:
        return _looks_like("two digits of a year, and a month or a week")
    return None


def _year_last(values: pd.Index) -> Reading | None:
    """122019 and 31122019."""
    found = [own for key in canonical(values) if (own := _YEAR_LAST.fullmatch(key))]
    fronts, years = {int(own[1]) for own in found}, {int(own[2]) for own in found}
    if len(found) < len(values) or len(fronts) < 4 or len(years) < 2 or max(years) - min(years) >= 2 * len(years):
        return None
    dated = all(
        front <= 53 or (1 <= min(divmod(front, 100)) <= 12 and max(divmod(front, 100)) <= 31) for front in fronts
    )
    return _looks_like("a day, a week or a month, and then a year") if dated else None
