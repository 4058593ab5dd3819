"""Populations that reach beyond the cases. A cell without cases is a zero, but a whole year or state hardly is."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, InputWarning, examples, warn
from pyinla_lite.plots.summaries import in_order
from pyinla_lite.study.labels.ages import readable
from pyinla_lite.study.labels.regions import state_of
from pyinla_lite.study.tables.counts import expected, lost_small_counts

# No case where this many are expected is no chance, even in a place with a third of the usual rate.
TOO_MANY_FOR_NONE = 20
# A whole time is less likely to be without cases than to be left out of their table.
TOO_MANY_FOR_A_TIME = 4.6
# The young are taken to have at least this share of the rate of the youngest who have cases.
YOUNGER_SHARE = 0.1
# Tables that leave out their small counts do so up to 4 at least.
LEAST_SHOWN = 4
IF_ZERO = 'If there truly were no cases, give empty="zero".'


def _unlisted(cells: pd.DataFrame, labels: Any) -> tuple[pd.Series, pd.Series]:
    """Which cells are under a label without any row of cases, and how many cases each such label should have."""
    unlisted = cells["rows"].groupby(labels).transform("sum") == 0
    mean = expected(cells.assign(count=cells["low"].where(~unlisted)))
    return unlisted, mean.groupby(labels).transform("sum").where(unlisted, 0.0)


def _ordered(labels: pd.Index) -> pd.Index:
    ranges = readable(labels.tolist()) if labels.name == "age" else None
    return in_order(labels) if ranges is None else pd.Index(sorted(ranges, key=ranges.__getitem__), name="age")


def _at_the_ends(cells: pd.DataFrame, key: str) -> pd.Index:
    """The times or ages before the first that has a row of cases, and after the last."""
    listed = cells.groupby(key, sort=False, observed=True)["rows"].sum() > 0
    listed = listed.loc[_ordered(listed.index)]
    return listed.index[~(listed.cummax() & listed.iloc[::-1].cummax().iloc[::-1]).to_numpy()]


def within_the_cases(cells: pd.DataFrame) -> pd.DataFrame:
    """Without the times and the states that the table of cases evidently does not cover."""
    if "time" in cells:
        unlisted, mean = _unlisted(cells, cells["time"])
        means, ends = mean[unlisted].groupby(cells["time"]).first(), _at_the_ends(cells, "time")
        if means.loc[ends].sum() > TOO_MANY_FOR_A_TIME:
            warn(
                f"No case is from {examples(ends)}, so those populations are taken to lie outside the study. {IF_ZERO}"
            )
            cells, means = cells[~cells["time"].isin(ends)], means.drop(ends)
        if len(means):
            warn(
                f"No case is from {examples(means.index)}, which was taken as having none. If the cases do not cover "
                "it, leave it out with drop=.",
                BiasWarning if means.max() > TOO_MANY_FOR_A_TIME else InputWarning,
            )
    states = pd.Series(state_of(cells["area"]), cells.index)
    unlisted, mean = _unlisted(cells, states)
    areas = cells.loc[unlisted, "area"].nunique()
    if mean.groupby(states).first().sum() > TOO_MANY_FOR_NONE and areas > 1:
        warn(
            f"No case is from an area whose id begins {examples(states[unlisted].unique())}, so those {areas:,} areas "
            f"are taken to lie outside the study. {IF_ZERO}"
        )
        cells = cells[~unlisted]
    return cells


def doubt_areas(cells: pd.DataFrame, strays: float) -> None:
    """`strays` is the number of cases in areas without a population, which may be those that are missing."""
    _, mean = _unlisted(cells, cells["area"])
    unlikely = cells.loc[mean > TOO_MANY_FOR_NONE, "area"].unique()
    fault = f"No case is from {examples(unlikely)}, where the others' rate would give over {TOO_MANY_FOR_NONE} each."
    remedy = "If the cases do not cover them, choose the areas with population_keep= or drop=."
    if len(unlikely) and strays > TOO_MANY_FOR_NONE / 2:
        raise InputError(
            f"{fault} Other cases are in areas that have no population, so the ids may have changed. Give both tables "
            f"the same ids, or leave out these areas with drop=. {IF_ZERO}"
        )
    if len(unlikely) > max(2, cells["area"].nunique() / 4):
        raise InputError(f"{fault} {remedy} {IF_ZERO}")
    if len(unlikely):
        warn(f"{fault} They were taken as having none. {remedy}", BiasWarning)


def mention_empty_ages(cells: pd.DataFrame, column: Any) -> None:
    """A table of cases may stop at some age where the populations do not. Few of the young die, but the old do."""
    if not len(beyond := _at_the_ends(cells, "age")):
        return
    sums = cells.groupby("age", sort=False, observed=True)[["known", "population"]].sum()
    sums = sums.loc[_ordered(sums.index)]
    near = sums.mask(pd.Series(sums.index.isin(beyond), sums.index), axis=0).rolling(5, 1, center=True).sum()
    rate = np.fmin(sums["known"] / sums["population"], near["known"] / near["population"]).mask(sums.index.isin(beyond))
    mean = sums["population"] * rate.ffill().fillna(rate.bfill() * YOUNGER_SHARE)
    warn(
        f"No case is aged {examples(beyond, 8)}. Those ages still count in the rates; for rates among the other ages "
        f'alone, give their range, as in keep="{column}=35-74".',
        BiasWarning if mean.loc[beyond].sum() > TOO_MANY_FOR_NONE else InputWarning,
    )


def doubt_absent(cells: pd.DataFrame, least: float) -> None:
    """Absent cells are no zeros if the table leaves out its small counts too. `least` is its smallest above zero."""
    if "age" in cells:
        cells = cells[~cells["age"].isin(_at_the_ends(cells, "age"))]
    if least >= LEAST_SHOWN and (cells["rows"] == 0).any() and lost_small_counts(cells, least, 1):
        raise InputError(
            f"Some cells have no row of cases, and no count is from 1 to {least - 1:.0f}, although some should be. If "
            f"the table leaves out small counts, give their range, as in censored=(0, {least - 1:.0f}). {IF_ZERO}"
        )
