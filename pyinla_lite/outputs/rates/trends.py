"""The annual per cent change of rates: the slope of a straight line through their logarithms, in each joint draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.threads import computing
from pyinla_lite.ids import canonical
from pyinla_lite.outputs.draws.arguments import generator
from pyinla_lite.outputs.draws.groups import group_rows
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import Solution

CHANGE = ["annual_percent_change", "annual_percent_change_lower", "annual_percent_change_upper"]


def positions(times: pd.Index, years: Mapping[Any, float] | None) -> Array:
    """Where each time lies, in years; NaN for those that are to be left out."""
    given = {} if years is None else dict(years)
    known = dict(zip(canonical(list(given)), given.values(), strict=True))
    return np.array([known.get(key, np.nan) for key in canonical(times)], dtype=float)


def slope_weights(years: Array) -> Array:
    """For (series, times), NaN where a series has no rate: the c for which sum_t c_t y_t is the least-squares slope.

    They are all zero for a series with fewer than two distinct years.
    """
    there = ~np.isnan(years)
    since = np.where(there, years - np.fmin.reduce(years, axis=1, keepdims=True), 0.0)
    centred = there * (since - since.sum(1, keepdims=True) / np.maximum(there.sum(1, keepdims=True), 1))
    squares = (centred**2).sum(1, keepdims=True)
    return centred / np.where(squares > 0, squares, 1.0)


def trend_table(slopes: Array, years: Array, labels: pd.Index, times: pd.Index) -> pd.DataFrame:
    """From (series, draws) of slopes: the change with its 95% interval, the `trend`, and the times that it spans.

    The three words follow the rule of the State Cancer Profiles. A series with only one time has missing values.
    """
    known = slope_weights(years).any(1)
    change = 100 * np.expm1(Sample(slopes.T).quantiles((0.5, 0.025, 0.975)).astype(float))
    words = np.select([change[1] > 0, change[2] < 0], ["rising", "falling"], "stable")
    first, last = np.nan_to_num(years, nan=np.inf).argmin(1), np.nan_to_num(years, nan=-np.inf).argmax(1)
    ends = {"first_time": times[first].astype(object), "last_time": times[last].astype(object)}
    columns = {**dict(zip(CHANGE, change, strict=True)), "trend": words, **ends}
    return pd.DataFrame({name: pd.Series(own, labels).where(known) for name, own in columns.items()})


@computing()
def trends_of_areas(
    solution: Solution, area: str, time: str, years: Mapping[Any, float], draws: int = 1000, seed: Any = None
) -> pd.DataFrame:
    """For a model whose predictor is the log rate, and is the same in all rows of an area and time."""
    areas, times = (group_rows(solution.outcome.data, key) for key in (area, time))
    rows = np.unique(areas.codes * len(times.labels) + times.codes, return_index=True)[1]
    own, at = areas.codes[rows], times.codes[rows]
    when = np.full((len(areas.labels), len(times.labels)), np.nan)
    when[own, at] = positions(times.labels, years)[at]
    pull = sparse.csr_array((slope_weights(when)[own, at], (own, rows)), (len(when), len(areas.codes)))
    drawn = JointDraws.of(solution, draws, generator(solution, seed, "rates")).on_table()
    slopes = (pull @ drawn.offsets[0])[:, None] + sum(
        (pull @ design).astype(x.dtype) @ x for design, x in drawn.pieces[0]
    )
    return trend_table(slopes, when, areas.labels, times.labels)
