"""Rows that add up other rows, and would count the same people twice."""

import math

import numpy as np
import pandas as pd

from pyinla_lite.errors import examples, warn
from pyinla_lite.study.labels.words import is_total

# A column with more values than this numbers or measures the rows; it does not divide a population.
MOST_STRATA = 200
# Published totals are rounded apart from their parts.
ROUNDING = 1e-4


def _sums_of_the_rest(labels: pd.Series, count: pd.Series, population: pd.Series) -> list[object]:
    """The labels, such as a state among its counties, whose people and cases are those of all others together."""
    codes, names = pd.factorize(labels, use_na_sentinel=False)
    columns = {"count": count, "people": population, "unknown": count.isna()}
    sums = pd.DataFrame(
        {name: np.bincount(codes, own.to_numpy(float, na_value=0)) for name, own in columns.items()}, names
    )
    rest = sums.sum() - sums
    cases = np.where(rest["unknown"] > 0, sums["count"] >= rest["count"], sums["count"] == rest["count"])
    people = (sums["people"] - rest["people"]).abs() <= ROUNDING * sums["people"]
    return list(sums.index[cases & people & (sums["count"] > 0)]) if len(sums) > 2 else []


def named_totals(labels: pd.Series) -> list[object]:
    """The labels that call themselves totals. The only label of its column is the total of no other."""
    written = labels.dropna().unique()
    named = [label for label in written if is_total(label)]
    return named if len(named) < len(written) else []


def _is_a_full_grid(labels: pd.DataFrame) -> bool:
    """Whether every combination of the labels has exactly one row."""
    codes, names = zip(*(pd.factorize(values, use_na_sentinel=False) for _, values in labels.items()), strict=True)
    shape = [*map(len, names)]
    return 0 < len(labels) == math.prod(shape) and np.bincount(np.ravel_multi_index(codes, shape)).max() == 1


def total_rows(labels: pd.DataFrame, count: pd.Series, population: pd.Series) -> pd.Series:
    """Which rows are totals over one of the columns of `labels`, by their name or by their numbers."""
    total = pd.Series(False, index=labels.index)

    def mark(name: str, found: list[object]) -> None:
        if found and (rows := labels[name].isin(found) & ~total).any():
            shown = examples("" if pd.isna(label) else label for label in found)
            warn(f"Left out {rows.sum():,} rows of totals, which have {shown} in {name!r}.")
            total[rows] = True

    for name, values in labels.items():
        mark(name, named_totals(values))
    for name, values in labels.items():
        mark(name, _sums_of_the_rest(values[~total], count[~total], population[~total]))
    if total.any() or labels.shape[1] < 2 or _is_a_full_grid(labels):
        return total
    # With two margins but not their corner, each is a sum only beside the rows that it has.
    for name, values in labels.dropna(axis=1, how="all").items():
        rest = labels.groupby(list(labels.columns.drop(name)), dropna=False, sort=False, observed=True).ngroup()
        largest = population[~total].groupby(values[~total], observed=True).sum().idxmax()
        beside = ~total & rest.isin(rest[values == largest])
        mark(name, _sums_of_the_rest(values[beside], count[beside], population[beside]))
    return total
