"""Times that were rounded so coarsely that taking them as exact bends the curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import warn
from pyinla_lite.model.families.survival.columns import EVENT, RIGHT, middle_times

# A smooth curve passes about halfway down a step of Kaplan and Meier's. A step matters if it has this many events and
# this share of the curve's whole fall, and if half of it is more than the curve's standard error.
_FEWEST, _LEAST_SHARE = 5, 0.04


def _steps(columns: Mapping[str, Array], weights: Array) -> tuple[Array, Array, Array]:
    """The times at which Kaplan and Meier's curve falls by more than chance explains, with the falls and the events."""
    known = weights > 0
    exits, kind, weights = middle_times(columns)[known], columns["kind"][known], weights[known]
    times, which = np.unique(exits[kind != RIGHT], return_inverse=True)
    events, exact = (np.bincount(which, (weights * own)[kind != RIGHT]) for own in (1, kind == EVENT))

    def reaching(values: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(times, values, "right"), weights, len(times) + 1)[::-1])[-2::-1]

    entry = np.minimum(columns["entry"][known], np.nextafter(exits, -1))
    at_risk = np.maximum(reaching(exits) - reaching(entry), events)
    # A step at which the few who have entered all fail must not end the curve.
    after = np.cumprod(1 - events / (at_risk + 1))
    falls = np.append(1.0, after[:-1]) * exact / at_risk
    error = after * np.sqrt(np.cumsum(events / (at_risk + 1) / (at_risk + 1 - events)))
    heavy = (exact >= _FEWEST) & (falls >= _LEAST_SHARE * (1 - after[-1])) & (falls / 2 > error)
    return times[heavy], falls[heavy], exact[heavy]


def _unit(distinct: Array) -> float:
    """The usual gap between early times; the first time itself if that is one gap, so that its interval starts at 0."""
    gap = float(np.median(np.diff(distinct)[:9])) if len(distinct) > 1 else float(distinct[0])
    return float(distinct[0]) if abs(distinct[0] / gap - 1) < 0.01 else float(f"{gap:.10g}")


def _rewriting(unit: float, name: Any, event: Any, entry: Any) -> str:
    time = f"data[{name!r}]" if str(name).isidentifier() else name
    ended = f"data[{event!r}] == 1" if isinstance(event, str) else "event == 1" if np.ndim(event) else "t >= 0"
    start = f"data[{entry!r}]" if isinstance(entry, str) else "0" if entry is None else "entry"
    whole, half = (repr(value).removesuffix(".0") for value in (unit, unit / 2))
    return (
        f"If they were rounded up, write `t = {time}; low, high = t - {whole}, t; ended = {ended}; "
        f"data['lower'] = t.mask(ended, low.clip(lower={start})); data['upper'] = high.where(ended)`, and fit "
        "'lower ~ ...' with upper='upper' in place of event=. If they were rounded down, use "
        f"`low, high = t, t + {whole}`, with zeros left as zeros; if to the nearest, "
        f"`low, high = t - {half}, t + {half}`."
    )


def warn_if_coarse(columns: Mapping[str, Array], weights: Array, name: Any, event: Any, entry: Any) -> None:
    """`name` is the response's; `event` and `entry` are the family's arguments."""
    times, falls, counts = _steps(columns, weights)
    if not len(times):
        return
    worst = falls.argmax()
    distinct, repeats = np.unique(columns["y"][columns["kind"] == EVENT], return_counts=True)
    # In a heap among finer times, the tie is many times those beside it.
    place = np.searchsorted(distinct, times[worst])
    beside = repeats[max(place - 2, 0) : place + 3]
    heaped = len(distinct) > 2 / _LEAST_SHARE and repeats[place] > 10 * np.median(beside)
    if heaped or (columns["kind"] > EVENT).any():
        advice = (
            f"If {times[worst]:g} stands for a stretch of time, give those events its two ends: the lower as the "
            "response and the upper in upper=. Equal ends are an exact time, and an empty upper end is a censored one."
        )
    else:
        advice = _rewriting(_unit(distinct), name, event, entry)
    warn(
        f"{counts[worst]:,.0f} events are tied at {name} = {times[worst]:g}, where the Kaplan-Meier curve falls by "
        f"{falls[worst]:.2g}. Taken as exact, such times bend the fitted curves and can bias the ratios. {advice}"
    )
