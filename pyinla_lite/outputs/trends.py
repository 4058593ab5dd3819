"""The annual per cent change of rates: the slope of a straight line through their logarithms, in each joint draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.graph.ids import canonical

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
    """From (series, draws) of slopes. The three words follow the rule of the State Cancer Profiles."""
    known = slope_weights(years).any(1)
    change = 100 * np.expm1(Sample(slopes.T).quantiles((0.5, 0.025, 0.975)).astype(float))
    words = np.select([change[1] > 0, change[2] < 0], ["rising", "falling"], "stable")
    first, last = np.nan_to_num(years, nan=np.inf).argmin(1), np.nan_to_num(years, nan=-np.inf).argmax(1)
    ends = {"first_time": times[first].astype(object), "last_time": times[last].astype(object)}
    columns = {**dict(zip(CHANGE, change, strict=True)), "trend": words, **ends}
    return pd.DataFrame({name: pd.Series(own, labels).where(known) for name, own in columns.items()})


def chance_of_drifts(residuals: Array, information: Array, years: Array) -> float:
    """The p-value of the test that no area's residuals drift with time. All three are (areas, times), or NaN.

    Without drift, the squared correlation of n residuals with time is Beta(1/2, (n - 2)/2). Its sum over the areas,
    weighted by their `information`, is referred to the gamma distribution with the same mean and variance.
    """
    # Counts are hidden for being small, so those that remain of such an area could drift for that reason alone.
    years = np.where((np.isfinite(residuals) | np.isnan(years)).all(1, keepdims=True), years, np.nan)
    there, pull = ~np.isnan(years), slope_weights(years)
    n, residuals = there.sum(1), np.where(there, residuals, 0.0)
    scatter = ((residuals**2).sum(1) - residuals.sum(1) ** 2 / n.clip(1)) * (pull**2).sum(1)
    if not (used := (n > 2) & (scatter > 0)).any():
        return 1.0
    n, weights = n[used], np.where(there, information, 0.0).sum(1)[used]
    total = weights @ ((pull * residuals).sum(1)[used] ** 2 / scatter[used])
    mean, variance = weights @ (1 / (n - 1)), weights**2 @ (2 * (n - 2) / ((n - 1) ** 2 * (n + 1)))
    return float(special.gammaincc(mean**2 / variance, total * mean / variance))
