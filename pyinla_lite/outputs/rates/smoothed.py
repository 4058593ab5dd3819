"""Smoothed rates and relative risks of groups of rows, from joint draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.keywords import finite
from pyinla_lite.memory import release_free_memory
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.outcome import Outcome
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.draws.groups import column_names, each_row, group_rows
from pyinla_lite.outputs.draws.weighted_sums import WeightedSums
from pyinla_lite.outputs.rates.adjustment import RateCells, age_cells
from pyinla_lite.outputs.rates.empty_cells import absent_rows, in_formula, stand_ins
from pyinla_lite.outputs.rates.exposures import exposures
from pyinla_lite.outputs.rates.series import SeriesSums
from pyinla_lite.outputs.surveys.population import per_person
from pyinla_lite.posterior.joint import JointDraws, RowDraws
from pyinla_lite.posterior.solution import Solution

# Observed and expected totals that differ by more than this factor suggest that the exposure is of the other kind.
FAR_APART = 10
MANY_RATES = 20_000_000
# Rows times draws from which a series is tried; it saves nothing with fewer draws, or rows to a group, than the others.
SERIES_FROM, FEW_DRAWS, FEW_ROWS = 100_000_000, 100, 3


@dataclass(frozen=True)
class RateRows:
    """The table's rows, and then those `added` for absent ages, with what turns their rates into a group's.

    scale: from the likelihood's rate to one with `people` as its denominator, and per so many of them.
    """

    cells: RateCells
    people: Array
    scale: Array
    age: Any = None
    added: pd.DataFrame | None = None

    def weights(self, cells: RateCells) -> Array:
        return self.scale * cells.row_weights(self.people)


def rates(
    solution: Solution, by: Any, age: Any, standard: Any, per: Any, population: Any, above: Any, draws: Any, seed: Any
) -> pd.DataFrame:
    """per * sum over ages of (standard weight * expected count / population), for each group."""
    above = None if above is None else finite(above, "above")
    rows = rate_rows(solution.outcome, by, age, standard, per, population)
    return drawn(solution, rows, draws, seed).summary(above, solution.threads)


def rate_rows(outcome: Outcome, by: Any, age: Any, standard: Any, per: Any, population: Any) -> RateRows:
    if age is ...:
        raise InputError('Name the column of age groups, as in age="age"; or pass age=None for unadjusted rates.')
    per = finite(per, "per", positive=True)
    people, factor = _denominators(outcome, population, "population", "Rates")
    cells, added = age_cells(outcome.data, by, age, standard, None), None
    if cells.ages is not None and (nobody := (cells.total(people).sum(0) == 0) & (cells.standard > 0)).any():
        if not (left := np.where(nobody, 0.0, cells.standard)).any():
            raise InputError("No row has people of an age that the standard gives weight to. Check standard=.")
        warn(f"No row has people aged {examples(cells.ages[nobody])}, so the rates are adjusted over the other ages.")
        standard = pd.Series(left, cells.ages)
        cells = replace(cells, standard=left / left.sum())
    if len(cells.absent()):
        added, table = absent_rows(outcome, cells, by, age), outcome.data[[*column_names(by), age]]
        if added is not None:
            table, more = pd.concat([table, added[table.columns]], ignore_index=True), len(added)
            people, factor = np.pad(people, (0, more)), np.append(factor, [np.average(factor, weights=people)] * more)
        remedy = (
            "Add those rows to the table and fit again: with their population and a count of 0 if they had no cases, "
            "or with a missing count if it is unknown or nobody was there."
        )
        cells = age_cells(table, by, age, standard, remedy)
    return RateRows(cells, people, per * factor, age, added)


def relative_risks(solution: Solution, by: Any, expected: Any, above: Any, draws: Any, seed: Any) -> pd.DataFrame:
    """The fitted count over the expected one, for each group, or for each row."""
    outcome = solution.outcome
    baseline, factor = _denominators(outcome, expected, "expected", "Relative risks")
    counts = outcome.response.likelihood.columns["y"]
    ratio = np.nansum(counts) / baseline[~np.isnan(counts)].sum()
    if expected is None and ratio < 1 / FAR_APART:
        warn(
            f"The counts add up to {ratio:.2g} of the exposure, which therefore looks like a population, and these "
            "are rates. For relative risks pass expected=, from il.expected_counts."
        )
    groups = each_row(outcome.data) if by is None else group_rows(outcome.data, by)
    above = None if above is None else finite(above, "above")
    rows = RateRows(RateCells(groups, groups.codes, np.ones(1)), baseline, factor)
    return drawn(solution, rows, draws, seed).summary(above, solution.threads)


def _denominators(outcome: Outcome, source: Any, name: str, what: str) -> tuple[Array, Array]:
    """Each row's denominator, and the factor that turns the likelihood's rate into one with that denominator."""
    likelihood, own = outcome.response.likelihood, exposures(outcome)
    if not likelihood.discrete:
        kind = type(outcome.specification.family).__name__
        raise InputError(f"{what} need a model of counts, and this one is {kind}. See fit.fitted and fit.predict.")
    if source is None:
        if own is None:
            raise InputError(
                f"{what} need a denominator, and the family was given no exposure= or trials=. If it enters the "
                f'formula, as in offset(np.log(n)), name its column: {name}="n". If each row is one person, pass '
                f'{name}=1. Otherwise fit again with, say, il.Poisson(exposure="n").'
            )
        return own, np.ones(len(own))
    given, own = numbers(outcome.data, source, name), np.ones(len(outcome.data)) if own is None else own
    refuse(outcome.data, given < 0, f"{name}= is negative", "Give the number itself, not its logarithm.")
    fault = f"{name}= is zero, although the model expects cases there,"
    refuse(outcome.data, (given == 0) & (own > 0), fault, "Correct it, or fit with that column as exposure=.")
    fault = f"{name}= is above zero, although the model's exposure is zero,"
    refuse(outcome.data, (given > 0) & (own == 0), fault, "Correct it, or fit with that column as exposure=.")
    # A row that is empty on both counts converts as the table does as a whole.
    return given, np.where(given > 0, own / given, own.sum() / given.sum())


def drawn(solution: Solution, rows: RateRows, draws: Any, seed: Any) -> WeightedSums:
    """Joint draws of the rate of each group."""
    return group_rates(rows, *joint_draws(solution, draws, seed))


def joint_draws(solution: Solution, draws: Any, seed: Any) -> tuple[JointDraws, np.random.Generator]:
    """With the generator, for rows that the table lacks."""
    count, rng = draw_count(solution, draws), generator(solution, seed, "rates")
    if len(solution.outcome.data) * count > MANY_RATES:
        release_free_memory()
    return JointDraws.of(solution, count, rng), rng


def group_rates(rows: RateRows, joint: JointDraws, rng: np.random.Generator) -> WeightedSums:
    weights, count = rows.weights(rows.cells), joint.count
    large = len(weights) * count > MANY_RATES
    exact, anew, places = _with_people(joint, weights > 0, rows.age, rows.added, rng)
    quick = _in_single_precision(exact) if large else exact

    def rate(some: Array) -> Array:
        values = _rate(quick, some)
        if quick is exact or np.isfinite(values.max()):
            return values
        return np.where(np.isfinite(values), values, _rate(exact, some))

    either = rate if anew is None else _spliced(rate, anew, places)
    if (
        len(weights) * count > SERIES_FROM
        and count > FEW_DRAWS
        and len(weights) >= FEW_ROWS * len(rows.cells.groups.labels)
    ):
        return SeriesSums(either, weights, rows.cells.groups, count, quick, places >= 0)
    return WeightedSums(either, weights, rows.cells.groups, count)


def _with_people(
    joint: JointDraws, used: Array, age: Any, added: pd.DataFrame | None, rng: np.random.Generator
) -> tuple[RowDraws, RowDraws | None, Array]:
    """Draws on the table, and on the empty rows that must be predicted anew; and each row's place in those, or -1."""
    outcome, on_table, places = joint.outcome, joint.on_table(), np.full(len(used), -1)
    columns, size, name = on_table.likelihood.columns, len(outcome.data), outcome.response.exposure
    tables = [] if added is None else [added]
    places[size:] = np.arange(len(used) - size)
    if len(empty := np.flatnonzero(np.isinf(columns.get("log_exposure", 0.0)) & used[:size])):
        logs = columns["log_exposure"].copy()
        logs[empty] = np.log(stand_ins(outcome, outcome.data.iloc[empty], age))
        on_table = replace(on_table, likelihood=replace(on_table.likelihood, columns={**columns, "log_exposure": logs}))
        if in_formula(outcome):
            places[empty] = len(used) - size + np.arange(len(empty))
            tables.append(outcome.data.iloc[empty])
    if not tables:
        return on_table, None, places
    new = pd.concat(tables, ignore_index=True)
    if name is not None:
        new[name] = stand_ins(outcome, new, age)
    return on_table, replace(joint, outcome=per_person(outcome)).on(new, rng), places


def _spliced(rate: Callable[[Array], Array], anew: RowDraws, places: Array) -> Callable[[Array], Array]:
    def either(rows: Array) -> Array:
        if not (new := places[rows] >= 0).any():
            return rate(rows)
        values = np.empty((anew.theta.shape[1], len(rows)))
        values[:, new] = _rate(anew, places[rows[new]])
        if not new.all():
            values[:, ~new] = rate(rows[~new])
        return values

    return either


def _rate(draws: RowDraws, rows: Array) -> Array:
    return draws.likelihood.take(rows).rate(draws.eta(rows), draws.theta)


def _in_single_precision(draws: RowDraws) -> RowDraws:
    """Exponentials are then several times as fast, and the rounding is far below the Monte Carlo error."""
    columns = {name: values.astype(np.float32) for name, values in draws.likelihood.columns.items()}
    pieces = [
        [(design.astype(np.float32), x.astype(np.float32, copy=False)) for design, x in own] for own in draws.pieces
    ]
    offsets = [offset.astype(np.float32) for offset in draws.offsets]
    return RowDraws(replace(draws.likelihood, columns=columns), pieces, offsets, draws.theta)
