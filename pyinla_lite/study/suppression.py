"""Withholding small counts, and whatever would let a reader work one out."""

from itertools import product

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.outputs.rates.adjustment import age_cells
from pyinla_lite.study.tables.account import READ, TOTALS, USED

WITHHELD = "suppressed"
# With more of a smoothed rate than this coming from its own count, the rate times the population betrays the count.
MOST_OWN_WEIGHT = 0.5
# The share of the withheld rates that may be so: among thousands, some always are.
FEW = 0.1
FROM_ALL_COUNTS = (
    "The smoothed rates are estimates from all the counts, the withheld ones included. They therefore hint at those, "
    "and closely if very few are withheld. To prevent that, blank the small counts and give their range as censored=."
)
FROM_RANGES = (
    "The smoothed rates would have given the withheld counts away here. The model was therefore fitted again, "
    "knowing only the range of each, so the rates differ from those without suppression."
)
_OF_THE_COUNT = ["rate", "se", "lower", "upper"]


def _least(limit: int) -> int:
    """If ones alone were withheld, every withheld count would be known; so then the zeros go too."""
    return 1 if limit > 2 else 0


def is_small(counts: Array, limit: int) -> Array:
    return (counts >= _least(limit)) & (counts < limit)


def _telling(hidden: Array, limit: int) -> bool:
    """Whether the sum of these withheld counts is small itself, or would narrow the range of any of them."""
    room = min((hidden - _least(limit)).sum(), (limit - 1 - hidden).sum())
    return bool(len(hidden) and (hidden.sum() < limit or room < limit - 1 - _least(limit)))


def _rounded(rates: Array, totals: Array) -> Array:
    """To the largest power of ten that is within about one standard error."""
    step = 10.0 ** np.floor(np.log10(rates / np.sqrt(totals)))
    return np.round(np.round(rates / step) * step, 12)


def _disguised(cases: Array, weights: Array, limit: int) -> Array:
    """For (groups, ages): whether each small count could differ by one, for the same total and rounded rate.

    The case comes from the largest other age, which then exchanges cases with a third to bring the rate back.
    """
    rate, total, small = (cases * weights).sum(1)[:, None], cases.sum(1)[:, None], is_small(cases, limit)
    safe, shown, ages = ~small, _rounded(rate, total), np.arange(cases.shape[1])
    for age, step in product(ages, (1, -1)):
        largest = np.where(ages == age, -1, cases).argmax(1)[:, None]
        left, worth = np.take_along_axis(cases, largest, 1) - step, np.take_along_axis(weights, largest, 1)
        own, moved = cases[:, [age]] + step, rate + step * (weights[:, [age]] - worth)
        third = (ages != age) & (ages != largest)
        given = third * np.nan_to_num(np.rint((shown - moved) / (weights - worth))).clip(-cases, left)
        same = _rounded(moved + given * (weights - worth), total) == shown
        # The rounding itself says that some count is small, so one must remain so.
        still = is_small(own, limit) | is_small(left - given, limit) | (third & is_small(cases + given, limit))
        still |= (small & third).sum(1)[:, None] > (small & third)
        safe[:, age] |= (same & still & (own >= 0) & (left >= given) & (cases + given >= 0)).any(1)
    return np.all(safe, axis=1)


def _areas(
    direct: pd.DataFrame, cells: pd.DataFrame, weights: pd.Series | None, per: float, limit: int
) -> pd.DataFrame:
    """An adjusted rate with all its digits gives away the count of each age. Where one of those is small, the rate is
    rounded, and is withheld if it would still give it away.
    """
    table = direct.assign(suppressed=is_small(direct["count"].to_numpy(float), limit))
    table.loc[table["suppressed"], ["count", *_OF_THE_COUNT]] = np.nan
    if weights is None or len(weights) == 1:
        return table
    grid = age_cells(cells, list(direct.index.names), "age", weights, None)
    cases, people = (grid.total(cells[name].to_numpy(float)) for name in ("count", "population"))
    with np.errstate(all="ignore"):
        safe = _disguised(cases, np.where(grid.standard > 0, per * grid.standard / people, 0), limit)
        rounded = np.where(safe, _rounded(table["rate"].to_numpy(), cases.sum(1)), np.nan)
    table.loc[small := is_small(cases, limit).any(1), _OF_THE_COUNT] = np.nan
    return table.assign(rate=np.where(small, rounded, table["rate"]))


def _totals(overall: pd.DataFrame, counts: pd.Series, shown: pd.DataFrame, adjusted: bool, limit: int) -> pd.DataFrame:
    """A total less the areas shown leaves the sum of those withheld, and an adjusted rate leaves it for each age."""
    times = overall.index.get_indexer(counts.index.get_level_values(1)) if counts.index.nlevels > 1 else 0
    times, hidden = np.broadcast_to(times, len(counts)), shown["suppressed"].to_numpy()
    telling = np.array([_telling(counts[hidden & (times == k)].to_numpy(), limit) for k in range(len(overall))])
    table = overall.assign(suppressed=telling)
    table.loc[telling, ["count", *_OF_THE_COUNT]] = np.nan
    if adjusted:
        table.loc[np.isin(range(len(table)), times[shown["se"].isna()]), _OF_THE_COUNT] = np.nan
    return table


def _account(account: pd.DataFrame, counts: pd.Series, totals: pd.DataFrame, limit: int) -> pd.DataFrame:
    """Rows go with their cases, since each row may be a case."""
    cases = account["cases"].astype(float)
    # A line is there only if it has rows, so under a limit of 2 to withhold it for being small would say "one".
    withheld = cases.between(1, limit - 1) | ((limit == 2) & ~cases.index.isin([READ, USED]))
    # A table's own totals repeat the cases used.
    withheld |= cases.index.str.endswith(TOTALS) & is_small(counts.to_numpy(), limit).any()
    # A count that is unknown as a whole may have a known part, which is among the cases used.
    rest = cases[USED] - counts.sum()
    withheld |= totals["suppressed"].any() or 0 < rest < limit or (limit == 2 and counts.hasnans)
    withheld[READ] |= withheld.any()
    table = account.astype(object)
    table[withheld] = WITHHELD
    return table


def without_small_counts(
    direct: pd.DataFrame,
    overall: pd.DataFrame,
    account: pd.DataFrame,
    cells: pd.DataFrame,
    weights: pd.Series | None,
    per: float,
    limit: int,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables of `direct_rates` for each area and for all together, with a column `suppressed`; and the account."""
    shown = _areas(direct, cells, weights, per, limit)
    totals = _totals(overall, direct["count"], shown, weights is not None and len(weights) > 1, limit)
    return shown, totals, _account(account, direct["count"], totals, limit)


def follow_own_counts(rates: pd.DataFrame, fitted: pd.Series) -> bool:
    """For the withheld rates and their `fitted` counts m. One more case would add cov(m, log m) to m: about m cv²."""
    return bool((fitted * (rates["sd"] / rates["mean"]) ** 2 > MOST_OWN_WEIGHT).mean() > FEW)


def as_ranges(cells: pd.DataFrame, by: list[str], limit: int) -> pd.DataFrame:
    """With no more known of each withheld count than its range. Within one, an age without cases keeps its zero."""

    def summed(values: pd.Series) -> pd.Series:
        return values.groupby([cells[key] for key in by], observed=True).transform("sum")

    counts = cells["count"]
    hidden = (summed(counts.isna()) == 0) & is_small(summed(counts), limit) & is_small(counts, limit)
    hidden &= cells["population"] > 0
    # Each of the other ages that have cases takes at least one of them.
    most = (limit - summed(counts > 0)).clip(_least(limit) + 1, limit - 1)
    low, high = cells["low"].mask(hidden, _least(limit)), cells["high"].mask(hidden, most)
    return cells.assign(count=counts.mask(hidden), low=low, high=high)
