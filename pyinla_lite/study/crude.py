"""Unsmoothed rates, and whether the smoothed ones are sensible beside them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, FitWarning, InputWarning, warn
from pyinla_lite.outputs.rates.crude import direct_rates

# The smoothed rate of all areas together may differ from the crude one by this share, and by three standard errors.
TOLERANCE = 0.02
# The last time may be incomplete if its rate is below this share of the one before, after times that were steadier.
SUDDEN_FALL = 0.7


def listed(cells: pd.DataFrame) -> pd.DataFrame:
    """Without the populations that only stand in for lacking cells."""
    return cells.assign(population=cells["population"].mask(cells["added"], 0))


def crude_rates(cells: pd.DataFrame, by: list[str], age: str | None, standard: Any, per: float) -> pd.DataFrame:
    """The table of `direct_rates`."""
    with warnings.catch_warnings():
        # An empty crude rate beside a smoothed one needs no advice to fit a model.
        warnings.simplefilter("ignore", InputWarning)
        return direct_rates(
            listed(cells), count="count", population="population", by=by, age=age, standard=standard, per=per
        )


def check_level(overall: pd.DataFrame, per: float, figures: bool) -> None:
    """Smoothing moves rates between areas; it should leave the rate of all of them together where it was.

    Without `figures`, the warning does not state the unsmoothed rate, from which a count may follow.
    """
    overall = overall[overall["crude"].notna()]
    if overall.empty:
        return
    gap = (overall["mean"] - overall["crude"]).abs()
    # A time without cases has a standard error of zero, so one case is the least that is allowed for.
    error = np.fmax(overall["se"], overall["se"].median()).clip(lower=per / overall["population"])
    off = overall[gap > TOLERANCE * overall["crude"] + 3 * error]
    if len(off):
        data = f"{off['crude'].iloc[0]:.4g}" if figures else "another"
        warn(
            f"For all areas together the model gives a rate of {off['mean'].iloc[0]:.4g} ({off.index[0]}) where the "
            f"data give {data}: do not publish these rates. Try the other model=, or merge age "
            "groups that have few cases.",
            FitWarning,
        )


def check_last_time(overall: pd.DataFrame, times: pd.Index | None) -> None:
    """A year that is still being counted need not be labelled so."""
    own = overall.reindex(times).dropna(subset="rate") if times is not None else overall
    if len(own) < 3:
        return
    rate, error = own["rate"].to_numpy(), own["se"].to_numpy()
    steady = rate[-5:-1].min() > SUDDEN_FALL * rate[-5:-1].max()
    if steady and rate[-1] < SUDDEN_FALL * rate[-2] and rate[-2] - rate[-1] > 4 * np.hypot(*error[-2:]):
        warn(
            f"The rate of all areas together falls by over {1 - SUDDEN_FALL:.0%} in {own.index[-1]}, the last time. If "
            "its cases are not all in, or cover only a part of it, leave it out with drop=.",
            BiasWarning,
        )
