"""Survival times, their censoring and late entry, checked on the way in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.model.columns import column, numbers, outcomes, refuse
from pyinla_lite.model.effects.times.ordering import warn_if_coded
from pyinla_lite.model.families.arguments import describe

# What is known of a row's time: that it is after y, is y, lies between y and "upper", or is before "upper".
RIGHT, EVENT, INTERVAL, LEFT = 0, 1, 2, 3


def time_columns(lower: Array, upper: Array, entry: Array) -> dict[str, Array]:
    """The columns of a survival likelihood, for times known to lie between `lower` and `upper` (which may be inf).

    log_time: of the lower end, or of the upper end under left censoring.
    width: log(upper / lower) of an interval.
    lag: log(lower / entry), or -1 for a subject followed from time zero.
    """
    kind = np.select([np.isinf(upper), lower == upper, lower > 0], [RIGHT, EVENT, INTERVAL], LEFT)
    time = np.where(kind == LEFT, upper, lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        width = np.where(kind == INTERVAL, np.log1p((upper - lower) / lower), 0.0)
        lag = np.where(entry > 0, np.log1p((lower - entry) / entry), -1.0)
    return {
        "y": lower,
        "upper": upper,
        "entry": entry,
        "kind": kind.astype(float),
        "log_time": np.log(np.where(time > 0, time, 1.0)),
        "width": width,
        "lag": np.nan_to_num(lag, nan=-1.0),
    }


def unknown_times(size: int) -> dict[str, Array]:
    """The same columns for new subjects, at time zero."""
    return time_columns(np.full(size, np.nan), np.full(size, np.inf), np.zeros(size))


def middle_times(columns: Mapping[str, Array]) -> Array:
    """Each row's time, or the middle of its interval."""
    return np.where(columns["kind"] > EVENT, (columns["y"] + columns["upper"]) / 2, columns["y"])


def read_times(y: pd.Series, data: pd.DataFrame, event: Any, upper: Any, entry: Any) -> dict[str, Array]:
    """The columns, from the user's arguments."""
    time = f"The time {y.name!r}"
    lower = numbers(data, y.to_numpy(), str(y.name), missing=True)
    refuse(data, lower < 0, f"{time} is negative", "Measure times from the start of follow-up.")
    if event is not None and upper is not None:
        raise InputError("event= and upper= both say how times are censored: keep one. Equal ends mark an exact time.")
    end = _event_ends(data, lower, event) if upper is None else _upper_ends(data, lower, upper, time)
    remedy = (
        "If times were rounded down to whole units, give each event the interval from t to t + 1: add "
        "data['upper'] = (t + 1).where(event == 1), and pass upper='upper' in place of event=. "
        "If only a few are zero, a small positive time such as half a unit will do."
    )
    refuse(data, end == 0, f"{time} is zero for an event", remedy)
    start = numbers(data, 0.0 if entry is None else entry, "entry", missing=True)
    label, seen = describe(entry, "entry"), ~np.isnan(lower)
    refuse(data, seen & np.isnan(start), f"{label} is missing", "Write 0 for a subject followed from the start.")
    refuse(data, start < 0, f"{label} is negative", "Write 0 for a subject followed from the start.")
    # Whoever entered late and was then found to have had the event, had it after entry.
    lower = np.where((lower == 0) & np.isfinite(end) & (end > start), start, lower)
    refuse(data, start > lower, f"{label} is later than {y.name!r}", "Measure both from the same origin.")
    if not np.isfinite(end).any():
        raise InputError(
            f"No subject has had the event, so {y.name!r} says nothing of when it comes. "
            "Check that event= is 1 for an event, or that upper= is filled in."
        )
    warn_if_coded(y.name, lower, "Measure the times in days or years from an origin, such as birth or diagnosis.")
    return time_columns(lower, end, np.nan_to_num(start))


def _event_ends(data: pd.DataFrame, time: Array, source: Any) -> Array:
    if source is None:
        warn("Neither event= nor upper= was given, so no time is taken as censored. Write event=1 if that is meant.")
    event, label = outcomes(data, 1 if source is None else source, "event", missing=True), describe(source, "event")
    seen = ~np.isnan(time)
    refuse(data, seen & np.isnan(event), f"{label} is missing", "Write 1 for an event and 0 for a censored time.")
    other = seen & (event != 0) & (event != 1)
    codes = examples((f"{code:g}" for code in np.unique(event[other])), 3).replace("'", "")
    remedy = "Write 1 for an event and 0 for a censored time (if 2 is an event and 1 is censored, subtract 1)."
    refuse(data, other, f"{label} holds {codes}", remedy)
    return np.where(seen & (event == 1), time, np.inf)


def _upper_ends(data: pd.DataFrame, lower: Array, source: Any, time: str) -> Array:
    label = describe(source, "upper")
    if isinstance(source, str):
        values = column(data, source, "upper")
        upper = numbers(values.mask(values.isin([np.inf])).to_frame(), source, "upper", missing=True)
    else:
        values = source if isinstance(source, pd.Series) else np.asarray(source)
        finite = values if values.dtype.kind != "f" else values * np.where(values == np.inf, np.nan, 1.0)
        upper = numbers(data, finite[()] if np.ndim(finite) == 0 else finite, "upper", missing=True)
    remedy = "Write 0 for left censoring, or empty both ends to have the row predicted."
    refuse(data, np.isnan(lower) & ~np.isnan(upper), f"{time} is missing although its upper end is given", remedy)
    refuse(data, upper < lower, f"{label} is below the lower end", "Leave it empty for right censoring.")
    return np.where(np.isnan(upper), np.inf, upper)
