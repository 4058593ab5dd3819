"""A survival model against the times that were observed."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample, summarise
from pyinla_lite.model.families.survival.columns import RIGHT
from pyinla_lite.outputs.draws.arguments import generator
from pyinla_lite.outputs.survival.nonparametric import observed_curve
from pyinla_lite.outputs.survival.replicates import Study, replicate
from pyinla_lite.outputs.survival.subjects import Subjects, curve_index, draws_for_everyone, grouped, time_grid
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.posterior.tables import in_blocks, table, table_of_draws

# The p-values look at survival when these shares of the events have happened.
SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)


def kaplan_meier(solution: Solution, times: Any, by: Any, draws: int | None, seed: int | None) -> pd.DataFrame:
    """The Kaplan-Meier curves of replicated studies, summarised, and that of the data as `observed`."""
    rng, times, weights = generator(solution, seed, "survival"), time_grid(solution, times), solution.outcome.weights
    subjects = Subjects.of(solution, draws_for_everyone(solution, draws), rng)
    rows = np.flatnonzero(weights)
    labels, groups = grouped(solution.outcome.data, by, rows)
    index, positions = curve_index(labels, times), [np.searchsorted(rows, group) for group in groups]

    def curves(_: Study, replica: Study) -> Array:
        return np.concatenate([replica.curve(group).at(times) for group in positions])

    known = [*(subjects.likelihood.columns[name] for name in ("y", "upper", "entry")), weights]
    observed = [observed_curve(*(values[group] for values in known)).at(times) for group in groups]
    return table_of_draws(replicate(solution, subjects, curves, rng), index).assign(observed=np.concatenate(observed))


def cox_snell(solution: Solution, draws: int | None, seed: int | None) -> pd.DataFrame:
    """Each row's cumulative hazard from entry to its time; `upper` is the mean of that to its upper end."""
    subjects = Subjects.of(solution, draws_for_everyone(solution, draws), generator(solution, seed, "survival"))

    def work(rows: slice) -> Array:
        lower, upper = subjects.likelihood.take(rows).cumulative_hazards(subjects.predictors.eta(rows), subjects.theta)
        return np.column_stack([summarise(Sample(lower)), upper.mean(0)])

    data = solution.outcome.data
    values = in_blocks(work, len(data), subjects.count, solution.threads)
    values[~subjects.likelihood.observed()] = np.nan
    events = subjects.likelihood.columns["kind"] != RIGHT
    return table(values[:, :-1], data.index).assign(upper=values[:, -1], event=events)


def p_values(solution: Solution, by: Any, draws: int | None, seed: int | None) -> pd.DataFrame:
    """P(a replicated study's statistic exceeds the actual one), with ties counted as a half."""
    rng, rows = generator(solution, seed, "survival"), np.flatnonzero(solution.outcome.weights)
    subjects = Subjects.of(solution, draws_for_everyone(solution, draws), rng)
    columns = subjects.likelihood.take(rows).columns
    times = np.unique(np.quantile(columns["upper"][columns["kind"] != RIGHT], SHARES, method="lower"))
    names = ["events", *(f"survival at {time:.6g}" for time in times)]
    labels, groups = grouped(solution.outcome.data, by, rows)
    codes = np.zeros(len(solution.outcome.data), dtype=int)
    codes[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    codes = codes[rows]
    if labels is not None:
        names.append(f"chi-squared by {', '.join(map(str, labels.names))}")

    def statistics(study: Study) -> Array:
        events, expected = (np.bincount(codes, study.weights * values) for values in (study.events, study.expected))
        spread = ((events - expected) ** 2 / np.maximum(expected, 1e-12)).sum()
        return np.array([events.sum(), *study.curve().at(times), spread])[: len(names)]

    both = replicate(solution, subjects, lambda *studies: np.array([statistics(study) for study in studies]), rng)
    actual, replica = both[:, 0], both[:, 1]
    p = np.where(np.isclose(replica, actual, rtol=1e-12, atol=0), 0.5, replica > actual).mean(0)
    return table_of_draws(replica, pd.Index(names, dtype=str)).assign(observed=actual.mean(0), p=p)
