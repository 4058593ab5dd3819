"""What is known of each row's count, and whether the counts that are not there look like zeros or small numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.families.counts.columns import whole
from pyinla_lite.study.labels import signs
from pyinla_lite.study.tables.columns import column_for

# Summed over the rows of a cell. `low` and `high` are the range of the count; the account follows the last two.
MEASURES = ["count", "low", "high", "known", "rows"]
# A time has these marks if any of its rows has.
MARKS = ["provisional", "partial"]
# Where this many small counts are to be expected and there is none, they have been taken out.
SMALL_COUNTS_EXPECTED = 5
ZERO_OR_UNKNOWN = 'give empty="zero" if they had no cases, or empty="unknown" to have them predicted'


def as_read(table: pd.DataFrame, count: str | None, decimal: str | None) -> pd.DataFrame:
    """The counts as they stand, with nothing refused yet. Without a column, each row is one case."""
    read = signs.read_signs(pd.Series(1, table.index) if count is None else table[count], True, decimal)
    return read.assign(known=read["value"].where(np.isfinite(read["value"]), 0.0), rows=1)


def _dashes(read: pd.DataFrame, name: str, empty: str | None) -> str:
    """What a dash means. In a table with ones but without a single 0, it is how zero is written."""
    if empty is not None:
        return empty
    if (read["value"] == 0).any() or not (read["value"] == 1).any():
        raise InputError(f"Column {name!r} holds '-', which could mean zero or unknown: {ZERO_OR_UNKNOWN}.")
    warn(f'Column {name!r} has no 0, so its dashes were read as zeros. If they are not, give empty="unknown".')
    return "zero"


def _end(table: pd.DataFrame, end: Any) -> np.ndarray:
    named = isinstance(end, str) and not end.isdecimal()
    return numbers(table, column_for(table, end, "censored") if named else float(end), "censored=", missing=True)


def settled(
    table: pd.DataFrame, read: pd.DataFrame, name: str | None, censored: Sequence[Any] | None, empty: str | None
) -> pd.DataFrame:
    """The MEASURES of the rows that were `read`, and whether each is `provisional`."""
    sign, label = read["sign"].to_numpy(), f"Column {name!r} (count=)"
    blank, dash, marked = sign == signs.EMPTY, sign == signs.DASH, sign == signs.SUPPRESSED
    if (text := sign == signs.TEXT).any():
        fault = f"{label} holds text such as {examples(table[name][text].unique(), 3)}"
        refuse(table, text, fault, "Correct those cells, or leave their rows out with drop=.")
    if marked.any() and censored is None:
        fault = f"Column {name!r} holds {examples(table[name][marked].unique())}"
        refuse(table, marked, fault, "Give the range that this stands for, such as censored=(1, 9).")
    count = whole(table, numbers(read, "value", "count=", missing=True), label, "Give numbers of cases, not rates.")

    hidden = np.zeros(len(table), dtype=bool)
    if censored is not None:
        hidden = marked if marked.any() else np.isnan(count)
    elif {f"{name}_low", f"{name}_high"} <= set(table.columns):
        censored = f"{name}_low", f"{name}_high"
        hidden = np.isnan(count) & table[censored[0]].notna().to_numpy()
    zeros = blank & ~hidden & (empty == "zero")
    if (dash & ~hidden).any() and _dashes(read, str(name), empty) == "zero":
        zeros |= dash & ~hidden
    if empty == "zero" and censored is not None and (hidden & blank).any() and f"{name}_low" not in table:
        raise InputError('censored= and empty="zero" both say what an empty count means. Give one of them.')
    low = high = count = np.where(zeros, 0.0, count)
    if censored is not None:
        low, high = (np.where(hidden, _end(table, end), count) for end in censored)
        count = np.where(low == high, low, count)
    return read[["known", "rows", "provisional"]].assign(count=count, low=low, high=high)


def summed(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each combination of `keys`, under the number of its first row. A sum with an unknown is unknown."""
    names = [name for name in (*MEASURES, "population", "parts", "stated") if name in rows]
    cell = rows.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    sums = rows[names].groupby(cell).sum().mask(rows[names].isna().groupby(cell).any())
    marks = rows[[name for name in MARKS if name in rows]].groupby(cell).any()
    return rows.loc[~cell.duplicated(), keys].assign(**{name: own.to_numpy() for name, own in sums.join(marks).items()})


def expected(cells: pd.DataFrame) -> pd.Series:
    """Each cell's cases at the rate of its age in the cells with a known count."""
    alike = cells["age"] if "age" in cells else np.zeros(len(cells))
    people = cells["population"].where(cells["count"].notna())
    rate = cells["count"].groupby(alike).transform("sum") / people.groupby(alike).transform("sum")
    return (rate * cells["population"]).fillna(0.0)


def lost_small_counts(cells: pd.DataFrame, least: float, first: int) -> bool:
    """Whether counts from `first` to below `least`, of which there is none, were to be expected."""
    mean = expected(cells).to_numpy()
    below = special.pdtr(least - 1, mean) - (special.pdtr(first - 1, mean) if first else 0)
    return bool(least > first and below.sum() >= SMALL_COUNTS_EXPECTED)


def without_zeros(cells: pd.DataFrame) -> bool:
    """Whether there are ones but no zeros, as when rows or counts of zero were left out."""
    return bool(cells["low"].min() == 1 and (cells["count"] == 1).any())


def doubt_unknown(cells: pd.DataFrame, name: object, rows: pd.DataFrame | None = None) -> None:
    """Unknown counts are predicted from the others, which is wrong if they are unknown for being small.

    `rows` are the counts as they were given, if the `cells` have zeros that were not.
    """
    rows = cells if rows is None else rows
    unknown = cells["low"].isna().sum()
    if not unknown:
        return
    what, has_zeros = f"In {unknown:,} of the cells, {name!r} is empty or not available", bool((rows["low"] == 0).any())
    least = rows.loc[rows["low"] > 0, "low"].min()
    if without_zeros(rows):
        raise InputError(
            f"{what}; some counts are 1, and none is 0. To take zeros for unknown would make every rate too high: "
            f"{ZERO_OR_UNKNOWN}."
        )
    if lost_small_counts(cells, least, int(has_zeros)):
        raise InputError(
            f"{what}, and no count is from {int(has_zeros)} to {least - 1:.0f}, although some should be. If small "
            f"counts are suppressed, give their range, as in censored=({int(has_zeros)}, {least - 1:.0f}). Otherwise "
            f"{ZERO_OR_UNKNOWN}."
        )
    warn(
        f'{what}. They are taken as unknown, and predicted. If they had no cases, give empty="zero"; if they are '
        'suppressed, censored=; and if they are indeed unknown, empty="unknown".',
        BiasWarning,
    )
