"""Reading a year and the number of a period within it, such as "2018-W01" or "2005M01", as a running number."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.ids import canonical
from pyinla_lite.model.effects.times.weeks import Calendar, week_calendars

# Gives the place of each value, and NaN where it cannot be read like the values of the fit.
Reader: TypeAlias = Callable[[pd.Index], Array]
# From a value's text to its year and its period, if it has the form.
Splitter: TypeAlias = Callable[[str], tuple[int, int] | None]

YEAR = r"(1[6-9]\d\d|2[01]\d\d)"
IN_A_YEAR = {"half-years": 2, "quarters": 4, "months": 12, "weeks": 53, "days": 366}
_MARKS = {
    "half-years": "h|hy|s|sem",
    "quarters": "q|qtr|quarter|t|trim|k|kv",
    "months": "m|mm|mo|month",
    "weeks": "w|ww|wk|week|ew|epiweek|epi week|cw|kw|s|se|sem|u|v",
}
_MONTHS = "january february march april may june july august september october november december"
_GAP = r"[-_/.,: ]*"


@dataclass(frozen=True)
class Reading:
    """doubt: what the user should be told, in words that follow the column's name."""

    read: Reader | None
    doubt: str = ""


def splitter(pattern: str) -> Splitter:
    """For a pattern whose groups are the year and the period."""

    def split(text: str) -> tuple[int, int] | None:
        return (int(found[1]), int(found[2])) if (found := re.fullmatch(pattern, text)) else None

    return split


def split_all(split: Splitter, values: pd.Index) -> tuple[Array, Array]:
    """The years and the periods. A value without the form has period 0, which no calendar has."""
    years, periods = np.array([split(key.lower()) or (2000, 0) for key in canonical(values)]).reshape(-1, 2).T
    return years, periods


def _days(years: Array, days: Array) -> Array:
    start, end = (np.array([date(int(year) + k, 1, 1).toordinal() for year in years]) for k in (0, 1))
    return np.where((days >= 1) & (days <= end - start), start + days, np.nan)


def _even(count: int) -> Calendar:
    return lambda years, periods: np.where((periods >= 1) & (periods <= count), count * years + periods, np.nan)


def reading(split: Splitter, unit: str, values: pd.Index, doubt: str = "", sure: bool = True) -> Reading:
    """Of values that are all periods of this unit. Unless that is `sure`, a date does not say which period is meant."""
    years, periods = split_all(split, values)
    split = _first_of([split, *_spellings(unit), *[_month_of_date] * (unit == "months" and sure and not doubt)])
    calendars = [_days if unit == "days" else _even(IN_A_YEAR[unit])]
    if unit == "weeks":
        calendars, own_doubt = week_calendars(years, periods)
        doubt = doubt or own_doubt

    def read(new: pd.Index) -> Array:
        # Calendars that agree on the fitted weeks may yet differ on whether a later year has a week 53.
        parts = split_all(split, new)
        places = [own(*parts) - np.nanmin(own(years, periods)) for own in calendars]
        return min(places, key=lambda own: np.isnan(own).sum())

    return Reading(read, doubt)


def unmarked_unit(periods: Array) -> tuple[str, str]:
    """What the periods of several years are, where only their range can tell; and a doubt, if there is one."""
    low, high = periods.min(), periods.max()
    unit = {2: "half-years", 4: "quarters"}.get(high if low == 1 else 0, "months" if high <= 12 else "weeks")
    if unit == "months" or (unit == "weeks" and not (low == 1 and high in (13, 24, 26, 36))):
        return unit, ""
    return unit, (
        f"has periods 1 to {high} in each year, which were read as {unit}. To say what they are, write them like "
        "2005H1, 2005Q1, 2005M01 or 2005W01; or use dates, or a running number."
    )


def _marked(marks: str) -> Splitter:
    year_first = splitter(rf"{YEAR}{_GAP}(?:{marks}){_GAP}(\d\d?)")

    def split(text: str) -> tuple[int, int] | None:
        turned = re.fullmatch(rf"((?:{marks}){_GAP}\d\d?|\d(?:{marks})){_GAP}{YEAR}", text)
        if turned is None:
            return year_first(text)
        return int(turned[2]), int(re.sub(r"\D", "", turned[1]))

    return split


def _named_month(text: str) -> tuple[int, int] | None:
    year = re.search(rf"^{YEAR}|{YEAR}$", text)
    name = text.replace(year[0], "", 1).strip("-_/.,: ") if year else ""
    months = [k for k, month in enumerate(_MONTHS.split(), 1) if len(name) >= 3 and month.startswith(name)]
    return (int(year[0]), months[0]) if year and months else None


def _separated(text: str) -> tuple[int, int] | None:
    turned = re.fullmatch(rf"(\d\d?)[-_/ ]{YEAR}", text)
    return (int(turned[2]), int(turned[1])) if turned else splitter(rf"{YEAR}[-_/: ](\d\d?)")(text)


def _month_of_date(text: str) -> tuple[int, int] | None:
    return splitter(rf"{YEAR}-(\d\d)(?:-(?:0[1-9]|[12]\d|3[01])(?:[ t][\d:.+z-]+)?)?")(text)


def _spellings(unit: str) -> list[Splitter]:
    """The ways in which a new row may write a period, once the unit is known."""
    code = splitter(rf"{YEAR}(\d{{{len(str(IN_A_YEAR[unit]))}}})")
    return [code, *([_marked(_MARKS[unit])] if unit in _MARKS else []), *[_named_month] * (unit == "months")]


def _first_of(splitters: list[Splitter]) -> Splitter:
    return lambda text: next(filter(None, (split(text) for split in splitters)), None)


def written_periods(values: pd.Index) -> Reading | None:
    """For text with a letter or a month's name, or with a year and a number apart."""

    def holds(split: Splitter, unit: str) -> bool:
        periods = split_all(split, values)[1]
        return bool(((periods >= 1) & (periods <= IN_A_YEAR[unit])).all())

    for unit, split in [*((unit, _marked(marks)) for unit, marks in _MARKS.items()), ("months", _named_month)]:
        if holds(split, unit):
            return reading(split, unit, values)
    years, periods = split_all(_separated, values)
    # With one value in each year, "2010-14" and "2011-15" are spans that overlap.
    if not holds(_separated, "weeks") or len(set(years)) == len(years):
        return None
    unit, doubt = unmarked_unit(periods)
    return reading(_separated, unit, values, doubt)
