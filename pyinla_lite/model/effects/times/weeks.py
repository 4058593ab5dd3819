"""Numbered weeks. A year has 53 of them about one time in six, and the calendars disagree on which years do."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from typing import TypeAlias

import numpy as np

from pyinla_lite.arrays import Array

# From years and the numbers of their periods to a running number; NaN where a year has no such period.
Calendar: TypeAlias = Callable[[Array, Array], Array]
MONDAY, SUNDAY = 0, 6


def _first_week(weekday: int, year: int) -> int:
    """Under both ISO 8601 and the MMWR, week 1 is the one that holds 4 January."""
    fourth = date(year, 1, 4)
    return ((fourth - timedelta((fourth.weekday() - weekday) % 7)).toordinal() + 1) // 7


def _calendar(first_week: Callable[[int], int]) -> Calendar:
    def count(years: Array, weeks: Array) -> Array:
        start, end = (np.array([first_week(int(year) + k) for year in years]) for k in (0, 1))
        return np.where((weeks >= 1) & (weeks <= end - start), start + weeks - 1, np.nan)

    return count


ISO, MMWR = (_calendar(partial(_first_week, weekday)) for weekday in (MONDAY, SUNDAY))


def week_calendars(years: Array, weeks: Array) -> tuple[list[Calendar], str]:
    """The calendars that hold all these weeks with the fewest left out, ISO first; and a doubt, if there is one."""
    spans = {own: np.ptp(own(years, weeks)) for own in (ISO, MMWR)}
    if np.isnan(list(spans.values())).all():
        long = np.unique(years[weeks == 53])
        doubt = (
            f"has a week 53 in {', '.join(f'{year:.0f}' for year in long)}, which fits neither the ISO nor the MMWR "
            "calendar. Those years were given 53 weeks, and all others 52. If a week at the turn of a year is split "
            "in two, or has the wrong year, use each week's first date instead."
        )
        return [_calendar(lambda year: 52 * year + int((long < year).sum()))], doubt
    best = [own for own, span in spans.items() if span == np.nanmin(list(spans.values()))]
    first, last = (np.diff(np.sort(own(years, weeks))) for own in (best[0], best[-1]))
    if np.array_equal(first, last):
        return best, ""
    doubt = (
        "lacks a week 53 under both the ISO and the MMWR calendar, but in different years. It was read as ISO weeks; "
        "for others, use each week's first date."
    )
    return best[:1], doubt if ((first != last) & (np.minimum(first, last) == 1)).any() else ""
