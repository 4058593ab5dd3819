"""Population-weighted means and totals of a model's predictions, from joint draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.marginals import Sample, summarise
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.keywords import finite, one_of
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.points import located
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.draws.groups import Groups
from pyinla_lite.outputs.rates.adjustment import RateCells, age_cells
from pyinla_lite.outputs.rates.empty_cells import with_stand_ins
from pyinla_lite.outputs.rates.exposures import for_one_person
from pyinla_lite.outputs.surveys.margins import match_rows, read_margins
from pyinla_lite.outputs.surveys.population import Population, per_person
from pyinla_lite.posterior.joint import JointDraws, RowDraws
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.posterior.tables import COLUMNS, in_blocks, table

# For each quantity: whether a group's sum is divided by its people, and whether by the mean of all the cells.
QUANTITIES = {"mean": (True, False), "total": (False, False), "ratio": (True, True)}
# Up to this many rates of distinct cells, over all draws, are kept rather than computed for each group again.
MOST_KEPT = 30_000_000
NUMBERS_AT_ONCE = 500_000
FAR_APART = 2

Rates = Callable[[Array], Array]


def poststratify(
    solution: Solution,
    cells: Any,
    count: Any,
    by: Any,
    quantity: Any,
    age: Any,
    standard: Any,
    margins: Any,
    benchmark: Any,
    above: Any,
    draws: Any,
    seed: Any,
) -> pd.DataFrame:
    """For each group, the sum over its cells of weight * expected response for one person, in each joint draw."""
    averaged, relative = one_of(QUANTITIES, quantity, "quantity")
    if (age is None) != (standard is None) or (age is not None and not averaged):
        raise InputError('Age standardisation takes both age= and standard=, and not quantity="total".')
    above = None if above is None else finite(above, "above")
    cells = located(solution.outcome.data, cells)
    grouping = age_cells(cells, by, age, standard, "Add those rows to the cells; a count of zero will do.")
    people = numbers(cells, count, "count")
    refuse(cells, people < 0, "The count is negative", "Give the number of people in each cell.")
    if not people.any():
        raise InputError("Every cell has a count of zero. Give count= the number of people in each cell.")
    lacking, remedy = solution.outcome.without_history(cells), "Leave those out, or add the earlier exposures."
    refuse(cells, lacking & (people > 0), "Some of the past exposures that the model needs are unknown", remedy)
    regions, targets = _benchmarks(cells, benchmark)
    outcome = per_person(solution.outcome)
    margins = read_margins(cells, margins, count, people)
    population = Population.of(outcome, with_stand_ins(solution.outcome, cells, age), count, margins, regions.codes)

    draws, rng = draw_count(solution, draws, len(cells) if draws is None else 0), generator(solution, seed, "cells")
    rates = _rates(replace(JointDraws.of(solution, draws, rng), outcome=outcome).on(population.table, rng), population)
    if targets is not None:
        rates = _benchmarked(rates, population, regions, people, targets, draws)
    overall: Array | float = 1.0
    if relative:
        everyone = Groups(np.zeros(len(cells), dtype=int), pd.Index(["all"]))
        whole = RateCells(everyone, grouping.codes % len(grouping.standard), grouping.standard)
        overall = _sums(population.sums(everyone, whole.row_weights(people)), rates, draws)
    weights = population.sums(grouping.groups, grouping.row_weights(people) if averaged else people)

    def work(block: slice) -> Array:
        values = _sums(weights[block], rates, draws) / overall
        return np.column_stack([summarise(Sample(values.T)), (values > (above or 0)).mean(1)])

    found, labels = in_blocks(work, weights.shape[0], draws, solution.threads), grouping.groups.labels
    if averaged and (empty := grouping.groups.total(people) == 0).any():
        warn(f"The groups {examples(labels[empty])} have no people, and so no mean. Their rows are left empty.")
        found[empty] = np.nan
    summary = table(found[:, : len(COLUMNS)], labels)
    return summary if above is None else summary.assign(exceedance=found[:, -1])


def _rates(draws: RowDraws, population: Population) -> Rates:
    """From rows of the population's table to their expected response for one person, (rows, draws)."""
    likelihood, size, count = for_one_person(draws.likelihood), len(population.table), draws.theta.shape[1]

    def rates(rows: Array) -> Array:
        return likelihood.take(rows).rate(draws.eta(rows), draws.theta).T

    if size * count > MOST_KEPT:
        return rates
    kept = np.empty((size, count))
    for block in blocks(size, count, NUMBERS_AT_ONCE):
        kept[block] = rates(np.arange(block.start, block.stop))
    return kept.__getitem__


def _sums(weights: Sparse, rates: Rates, draws: int) -> Array:
    """(groups, draws), reading only the rows that these groups use."""
    used, columns = np.unique(weights.indices, return_inverse=True)
    own = sparse.csr_array((weights.data, columns, weights.indptr), (weights.shape[0], len(used))).tocsc()
    total = np.zeros((weights.shape[0], draws))
    for run in blocks(len(used), draws, NUMBERS_AT_ONCE):
        part = own[:, run]
        # Neighbouring groups often share all their kinds of cell, and BLAS is then several times as fast.
        total += (part.toarray() if 5 * part.nnz > np.prod(part.shape) else part) @ rates(used[run])
    return total


def _benchmarks(cells: pd.DataFrame, benchmark: Any) -> tuple[Groups, Array | None]:
    """The regions whose totals are known, and those totals."""
    if not isinstance(benchmark, pd.Series | Mapping):
        whole = Groups(np.zeros(len(cells), dtype=int), pd.Index(["all"]))
        return whole, None if benchmark is None else np.array([finite(benchmark, "benchmark", positive=True)])
    if isinstance(benchmark, Mapping) or None in benchmark.index.names:
        raise InputError(
            "benchmark= takes one total, or a Series of totals whose index is named after columns of the cells, "
            'such as table.set_index("state")["cases"].'
        )
    targets = numbers(benchmark.to_frame("total"), "total", "benchmark")
    refuse(benchmark.to_frame(), targets <= 0, "The benchmark is not above zero", "Give each region's known total.")
    codes, own = match_rows(cells, benchmark.index.to_frame(index=False), list(benchmark.index.names), "benchmark")
    refuse(benchmark.to_frame(), pd.Index(own).duplicated(), "The benchmark has a second total", "Keep one.")
    refuse(cells, codes < 0, "The benchmark has no total for the cells", "Add their region, or drop those cells.")
    # Without repeats, the keys are numbered in the benchmark's own order.
    present, codes = np.unique(codes, return_inverse=True)
    return Groups(codes, benchmark.index[present]), targets[present]


def _benchmarked(
    rates: Rates, population: Population, regions: Groups, people: Array, targets: Array, draws: int
) -> Rates:
    """The rates, scaled in each draw so that every region has its known total."""
    totals = _sums(population.sums(regions, people), rates, draws)
    if (lost := ~(totals > 0).all(1)).any():
        raise InputError(
            f"The model's total for {examples(regions.labels[lost])} is not always above zero, so it cannot be "
            "scaled to a benchmark. Check the counts of those cells."
        )
    factors = targets[:, None] / totals
    if (far := np.abs(np.log(np.median(factors, axis=1))) > np.log(FAR_APART)).any():
        warn(
            f"The benchmark of {examples(regions.labels[far])} is {examples(np.median(factors[far], axis=1).round(4))} "
            "times the model's total. It must be a total over the cells, such as a number of cases, not a prevalence."
        )
    return lambda rows: rates(rows) * factors[population.regions[rows]]
