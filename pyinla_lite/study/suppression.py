"""Withholding small counts, and whatever would let a reader work one out."""

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.outputs.adjustment import age_cells
from pyinla_lite.study.tables.account import READ, USED

WITHHELD = "suppressed"
_OF_THE_COUNT = ["rate", "se", "lower", "upper"]


def is_small(counts: Array, limit: int) -> Array:
    """If ones alone were withheld, every withheld count would be known; so then the zeros go too."""
    return (counts >= (1 if limit > 2 else 0)) & (counts < limit)


def _two_digits(rates: Array) -> Array:
    with np.errstate(all="ignore"):
        step = 10.0 ** (np.floor(np.log10(rates)) - 1)
        return np.round(np.round(rates / step) * step, 12)


def _disguised(cases: Array, weights: Array, small: Array) -> Array:
    """For (groups, ages): whether each small count could differ by one, for the same total and rounded rate."""
    rate = (cases * weights).sum(1)
    shown, safe = _two_digits(rate)[:, None], ~small
    for age in range(cases.shape[1]):
        move, other = weights[:, [age]] - weights, np.arange(cases.shape[1]) != age
        more = (_two_digits(rate[:, None] + move) == shown) & (cases > 0)
        fewer = (_two_digits(rate[:, None] - move) == shown) & (cases[:, [age]] > 0)
        safe[:, age] |= ((more | fewer) & other).any(1)
    return np.all(safe, axis=1)


def without_small_counts(
    direct: pd.DataFrame, cells: pd.DataFrame, by: list[str], weights: pd.Series | None, per: float, limit: int
) -> pd.DataFrame:
    """The table of `direct_rates`, with the column `suppressed`.

    An adjusted rate with all its digits gives away the count of each age. Where one of those is small, the rate keeps
    two digits, and not even those if they would still give it away.
    """
    hidden = is_small(direct["count"].to_numpy(float, na_value=np.nan), limit)
    table = direct.assign(suppressed=hidden)
    table.loc[hidden, ["count", *_OF_THE_COUNT]] = np.nan
    if weights is None or len(weights) == 1:
        return table
    grid = age_cells(cells, by, "age", weights, None)
    cases, people = (grid.total(cells[name].to_numpy(float)) for name in ("count", "population"))
    small = (cases >= 1) & (cases < limit)
    with np.errstate(all="ignore"):
        safe = _disguised(cases, per * grid.standard / people, small)
    rounded = np.where(safe, _two_digits(table["rate"].to_numpy()), np.nan)
    table.loc[small.any(1), _OF_THE_COUNT] = np.nan
    return table.assign(rate=np.where(small.any(1), rounded, table["rate"]))


def totals_without_small_counts(
    overall: pd.DataFrame, direct: pd.DataFrame, cells: pd.DataFrame, limit: int
) -> pd.DataFrame:
    """The unsmoothed figures of all areas, less those of the areas shown, would leave those of the areas withheld."""
    alike = direct.index.get_level_values(1) if direct.index.nlevels > 1 else np.zeros(len(direct))
    exact = (direct["suppressed"] | direct["se"].isna()).groupby(alike).any().to_numpy()
    hidden = direct["suppressed"].groupby(alike).any().to_numpy()
    table = overall.assign(suppressed=hidden)
    table.loc[exact, _OF_THE_COUNT] = np.nan
    table.loc[hidden, "count"] = np.nan
    return table


def account_without_small_counts(account: pd.DataFrame, hidden: Array, limit: int) -> pd.DataFrame:
    """`hidden` are the counts that were withheld. Their sum follows from the cases used, and must not settle them."""
    cases, total, some = account["cases"].to_numpy(float), hidden.sum(), len(hidden)
    withheld = pd.Series((cases >= 1) & (cases < limit), account.index)
    withheld[USED] |= bool(some) and (
        some == 1 or total < limit or total <= some * (limit > 2) or total == some * (limit - 1)
    )
    # The lines add up, so the first would give away a single one; and two that are both 1, each other.
    withheld[READ] |= withheld.any()
    table = account.astype(object)
    table[withheld] = WITHHELD
    return table
