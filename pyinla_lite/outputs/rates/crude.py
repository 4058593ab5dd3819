"""Rates and ratios straight from the counts, with no model: to set beside the smoothed ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.ids import canonical
from pyinla_lite.keywords import finite
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.outputs.draws.groups import Groups, each_row, group_rows
from pyinla_lite.outputs.rates.adjustment import age_cells

TAIL = 0.025


def _read(data: Any, count: Any, denominator: Any, name: str) -> tuple[Array, Array]:
    if not isinstance(data, pd.DataFrame) or not len(data):
        raise InputError("The data must be a pandas DataFrame with at least one row.")
    people = numbers(data, denominator, name)
    counts = np.full(len(data), np.nan) if count is None else numbers(data, count, "count", missing=True)
    refuse(data, counts < 0, "The count is negative", "If that is a code for a missing value, leave it empty instead.")
    refuse(data, people < 0, f"{name}= is negative", "Give the number itself, not its logarithm.")
    refuse(data, (people == 0) & (counts > 0), f"{name}= is zero although the count is above zero", "Correct it.")
    return np.where(people == 0, 0.0, counts), people


def _mention_empty(values: Array, labels: pd.Index, what: str, cause: str) -> None:
    if (empty := np.isnan(values)).any():
        warn(f"The {what} is left empty for {examples(labels[empty].tolist(), 3)}: {cause}. A fit can estimate it.")


def direct_rates(
    data: pd.DataFrame,
    *,
    count: str,
    population: str,
    by: str | list[str] | None = None,
    age: str | None,
    standard: str | Mapping[Any, float] | pd.Series = "us2010",
    per: float = 100_000,
) -> pd.DataFrame:
    """Directly age-adjusted rates, with the 95% gamma intervals of Fay and Feuer (1997).

    The columns are `count`, `population`, `rate`, `se`, `lower` and `upper`. The other arguments are those of
    `Fit.rates`. A group with a missing count, or with nobody of some age, has no rate.
    """
    counts, people = _read(data, count, population, "population")
    remedy = "Add those rows with their population and count, zero if there was no case; or merge age groups."
    cells = age_cells(data, by, age, standard, remedy)
    cases, at_risk = (cells.total(values)[:, cells.standard > 0] for values in (counts, people))
    with np.errstate(all="ignore"):
        weights = finite(per, "per", positive=True) * cells.standard[cells.standard > 0] / at_risk
        rate, variance, most = (weights * cases).sum(1), (weights**2 * cases).sum(1), weights.max(1)
        lower = np.where(rate == 0, 0.0, _gamma_quantile(rate, variance, TAIL))
        upper = _gamma_quantile(rate + most, variance + most**2, 1 - TAIL)
    _mention_empty(rate, cells.groups.labels, "direct rate", "a count is missing, or an age has no population")
    totals = {"count": cells.groups.total(counts), "population": cells.groups.total(people)}
    return pd.DataFrame(
        totals | {"rate": rate, "se": variance**0.5, "lower": lower, "upper": upper}, cells.groups.labels
    )


def _gamma_quantile(mean: Array, variance: Array, level: float) -> Array:
    return special.gammaincinv(mean**2 / variance, level) * variance / mean


def expected_counts(
    data: pd.DataFrame,
    *,
    population: str,
    strata: str | list[str] | None = None,
    count: str | None = None,
    rates: Mapping[Any, float] | pd.Series | None = None,
) -> pd.Series:
    """Each row's population times the rate of its stratum: indirect standardisation.

    Args:
        strata: such as ["age", "sex"]; without any, one rate throughout.
        count: the rates are the table's own, from the rows that have a count.
        rates: or they are these, for each person, by stratum (tuples for several columns).
    """
    if (count is None) == (rates is None):
        raise InputError("Give either count=, for the table's own rates, or rates=, for those of a reference.")
    counts, people = _read(data, count, population, "population")
    groups, known = group_rows(data, strata, "strata"), ~np.isnan(counts)
    with np.errstate(all="ignore"):
        own = groups.total(np.nan_to_num(counts)) / groups.total(people * known)
    own = own if rates is None else _reference(rates, groups)
    if (lacking := np.isnan(own) & (groups.total(people) > 0)).any():
        remedy = (
            "None of their rows has a count: merge strata, or give rates=." if rates is None else "Add them to rates=."
        )
        raise InputError(f"The strata {examples(groups.labels[lacking].tolist())} have no rate. {remedy}")
    return pd.Series(people * np.nan_to_num(own)[groups.codes], data.index, name="expected")


def _keys(labels: pd.Index) -> list[tuple[str, ...]]:
    return list(zip(*(canonical(labels.get_level_values(k)) for k in range(labels.nlevels)), strict=True))


def _reference(rates: Any, groups: Groups) -> Array:
    if not isinstance(rates, Mapping | pd.Series):
        raise InputError(f"rates= takes a dict or a Series of rates by stratum, not a {type(rates).__name__}.")
    given = pd.Series(rates)
    if given.index.nlevels > 1 and set(given.index.names) == set(groups.labels.names):
        given = given.reorder_levels(list(groups.labels.names))
    values = numbers(given.to_frame("rates"), "rates", "the reference", missing=True)
    refuse(given.to_frame(), values < 0, "The reference rate is negative", "Correct it.")
    found = dict(zip(_keys(given.index), values, strict=True))
    if len(found) < len(given):
        raise InputError("rates= has more than one rate for some stratum. Keep one for each.")
    if (values > 1).any():
        warn(f"rates= reaches {np.nanmax(values):.4g} for each person. If they are per 100,000, divide them by that.")
    return np.array([found.get(key, np.nan) for key in _keys(groups.labels)])


def smr(data: pd.DataFrame, *, count: str, expected: Any, by: str | list[str] | None = None) -> pd.DataFrame:
    """Raw standardised mortality ratios with exact Poisson 95% intervals, for each group of `by` or for each row.

    The columns are `count`, `expected`, `smr`, `lower` and `upper`. `Fit.relative_risks` gives smoothed ones.
    """
    counts, baseline = _read(data, count, expected, "expected")
    groups = each_row(data) if by is None else group_rows(data, by)
    cases, total = groups.total(counts), groups.total(baseline)
    ends = np.where(cases == 0, 0.0, special.gammaincinv(cases, TAIL)), special.gammaincinv(cases + 1, 1 - TAIL)
    ratio, lower, upper = np.array([cases, *ends]) / np.where(total > 0, total, np.nan)
    _mention_empty(ratio, groups.labels, "SMR", "a count is missing, or no case is expected")
    return pd.DataFrame(
        {"count": cases, "expected": total, "smr": ratio, "lower": lower, "upper": upper}, groups.labels
    )
