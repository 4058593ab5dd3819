"""Unsmoothed rates, and whether the smoothed ones are sensible beside them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import FitWarning, InputWarning, warn
from pyinla_lite.outputs.crude import direct_rates

# The smoothed rate of all areas together may differ from the crude one by this share, and by three standard errors.
TOLERANCE = 0.02


def crude_rates(cells: pd.DataFrame, by: list[str], age: str | None, standard: Any, per: float) -> pd.DataFrame:
    """The table of `direct_rates`. Populations that only stand in for lacking cells are left out."""
    listed = cells.assign(population=cells["population"].mask(cells["added"], 0))
    with warnings.catch_warnings():
        # An empty crude rate beside a smoothed one needs no advice to fit a model.
        warnings.simplefilter("ignore", InputWarning)
        return direct_rates(listed, count="count", population="population", by=by, age=age, standard=standard, per=per)


def check_level(overall: pd.DataFrame, per: float) -> None:
    """Smoothing moves rates between areas; it should leave the rate of all of them together where it was."""
    overall = overall[overall["crude"].notna()]
    if overall.empty:
        return
    gap = (overall["mean"] - overall["crude"]).abs()
    # A time without cases has a standard error of zero, so one case is the least that is allowed for.
    error = np.fmax(overall["se"], overall["se"].median()).clip(lower=per / overall["population"])
    off = overall[gap > TOLERANCE * overall["crude"] + 3 * error]
    if len(off):
        warn(
            f"For all areas together the model gives a rate of {off['mean'].iloc[0]:.4g} ({off.index[0]}) where the "
            f"data give {off['crude'].iloc[0]:.4g}: do not publish these rates. Try the other --model, or merge age "
            "groups that have few cases.",
            FitWarning,
        )


def comparison(table: pd.DataFrame, label: str) -> str:
    shares = {"lowest": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "highest": 1}
    spread = table[["crude", "mean"]].quantile(list(shares.values())).T
    spread = spread.set_axis(list(shares), axis=1).set_axis(["crude", "smoothed"])
    return f"{label}\n{spread.to_string(float_format='{:.4g}'.format, na_rep='-')}"
