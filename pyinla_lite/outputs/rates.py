"""Smoothed rates and relative risks of groups of rows, from joint draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, warn
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.model import Model
from pyinla_lite.outputs.adjustment import Cells, age_cells
from pyinla_lite.outputs.arguments import draw_count, finite, generator
from pyinla_lite.outputs.exposures import check_empty_rows, exposures, for_one_person
from pyinla_lite.outputs.groups import each_row, group_rows, summarise_sums
from pyinla_lite.outputs.memory import release_free_memory
from pyinla_lite.posterior.joint import JointDraws, RowDraws
from pyinla_lite.posterior.solution import Solution

# Observed and expected totals that differ by more than this factor suggest that the exposure is of the other kind.
FAR_APART = 10
MANY_RATES = 20_000_000


def rates(
    solution: Solution, by: Any, age: Any, standard: Any, per: Any, population: Any, above: Any, draws: Any, seed: Any
) -> pd.DataFrame:
    """per * sum over ages of (standard weight * expected count / population), for each group."""
    remedy = "Add those rows to the table, with their population (zero will do) and a missing count, and fit again."
    per = finite(per, "per", positive=True)
    people, factor = _denominators(solution.model, population, "population", "Rates")
    cells = age_cells(solution.model.data, by, age, standard, remedy)
    return _pooled(solution, cells, per * factor * cells.row_weights(people), above, draws, seed)


def relative_risks(solution: Solution, by: Any, expected: Any, above: Any, draws: Any, seed: Any) -> pd.DataFrame:
    """The fitted count over the expected one, for each group, or for each row."""
    model = solution.model
    baseline, factor = _denominators(model, expected, "expected", "Relative risks")
    counts = model.response.likelihood.columns["y"]
    ratio = np.nansum(counts) / baseline[~np.isnan(counts)].sum()
    if expected is None and ratio < 1 / FAR_APART:
        warn(
            f"The counts add up to {ratio:.2g} of the exposure, which therefore looks like a population, and these "
            "are rates. For relative risks pass expected=, from il.expected_counts."
        )
    groups = each_row(model.data) if by is None else group_rows(model.data, by)
    cells = Cells(groups, groups.codes, np.ones(1))
    return _pooled(solution, cells, factor * cells.row_weights(baseline), above, draws, seed)


def _denominators(model: Model, source: Any, name: str, what: str) -> tuple[Array, Array]:
    """Each row's denominator, and the factor that turns the likelihood's rate into one with that denominator."""
    likelihood, own = model.response.likelihood, exposures(model)
    if not likelihood.discrete:
        kind = type(model.specification.family).__name__
        raise InputError(f"{what} need a model of counts, and this one is {kind}. See fit.fitted and fit.predict.")
    if source is None:
        if own is None:
            raise InputError(
                f"{what} need a denominator, and the family was given no exposure= or trials=. If it enters the "
                f'formula, as in offset(np.log(n)), name its column: {name}="n". If each row is one person, pass '
                f'{name}=1. Otherwise fit again with, say, il.Poisson(exposure="n").'
            )
        return own, np.ones(len(own))
    given, own = numbers(model.data, source, name), np.ones(len(model.data)) if own is None else own
    refuse(model.data, given < 0, f"{name}= is negative", "Give the number itself, not its logarithm.")
    fault = f"{name}= is zero, although the model expects cases there,"
    refuse(model.data, (given == 0) & (own > 0), fault, "Correct it, or fit with that column as exposure=.")
    fault = f"{name}= is above zero, although the model's exposure is zero,"
    refuse(model.data, (given > 0) & (own == 0), fault, "Correct it, or fit with that column as exposure=.")
    # A row that is empty on both counts converts as the table does as a whole.
    return given, np.where(given > 0, own / given, own.sum() / given.sum())


def _pooled(solution: Solution, cells: Cells, weights: Array, above: Any, draws: Any, seed: Any) -> pd.DataFrame:
    above, count = None if above is None else finite(above, "above"), draw_count(solution, draws)
    large = len(weights) * count > MANY_RATES
    if large:
        release_free_memory()
    # The stages are drawn one after the other, so that their working memory does not add up.
    on_table = JointDraws.of(replace(solution, threads=1), count, generator(solution, seed, "rates")).on_table()
    check_empty_rows(on_table, weights > 0)
    exact = replace(on_table, likelihood=for_one_person(on_table.likelihood))
    quick = _in_single_precision(exact) if large else exact

    def rate(rows: Array) -> Array:
        values = _rate(quick, rows)
        return values if quick is exact or np.isfinite(values).all() else _rate(exact, rows)

    return summarise_sums(rate, weights, cells.groups, count, solution.threads, above)


def _rate(draws: RowDraws, rows: Array) -> Array:
    return draws.likelihood.take(rows).rate(draws.eta(rows), draws.theta)


def _in_single_precision(draws: RowDraws) -> RowDraws:
    """Exponentials are then several times as fast, and the rounding is far below the Monte Carlo error."""
    columns = {name: values.astype(np.float32) for name, values in draws.likelihood.columns.items()}
    pieces = [[(design, x.astype(np.float32, copy=False)) for design, x in own] for own in draws.pieces]
    offsets = [offset.astype(np.float32) for offset in draws.offsets]
    return RowDraws(replace(draws.likelihood, columns=columns), pieces, offsets, draws.theta)
