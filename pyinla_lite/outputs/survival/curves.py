"""Survival and hazard curves, for single subjects or averaged over groups of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample, summarise
from pyinla_lite.engine.threads import in_threads
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import finite
from pyinla_lite.model.families.survival.parametric import typical_log_time
from pyinla_lite.outputs.draws.arguments import generator
from pyinla_lite.outputs.survival.subjects import Subjects, curve_index, grouped, time_grid
from pyinla_lite.outputs.survival.unseen import warn_of_unseen_hazard, warn_of_unseen_time
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.posterior.tables import table

# An average is over this many subjects in all, or over the second number in each group if that is more.
SUBJECTS, SUBJECTS_IN_A_GROUP = 2_000, 200
PILOT_DRAWS = 20
NUMBERS_AT_ONCE = 100_000

# From one time, the rows' predictors, log survival and weights, and where each group starts, to (draws, groups).
Average = Callable[[Subjects, Array, Array, Array, Array, Array], Array]


def survival(solution: Solution, new: Any, times: Any, by: Any, after: Any, draws: int, seed: Any) -> pd.DataFrame:
    start = _start(after)
    times = time_grid(solution, times, after=start)
    warn_of_unseen_time(solution, start, times.max())
    return _curves(solution, _mean_survival, new, times, by, start, draws, seed)


def hazard(solution: Solution, new: Any, times: Any, by: Any, after: Any, draws: int, seed: Any) -> pd.DataFrame:
    start = _start(after)
    times = time_grid(solution, times, positive=True, after=start)
    warn_of_unseen_hazard(solution, times)
    return _curves(solution, _mean_hazard, new, times, by, start, draws, seed)


def _start(after: Any) -> float:
    if after is not None and finite(after, "after") < 0:
        raise InputError(f"after= is a time that the subjects have survived to, so it cannot be negative; got {after}.")
    return float(after or 0)


def _mean_survival(_: Subjects, time: Array, eta: Array, log_survival: Array, weights: Array, starts: Array) -> Array:
    total = np.add.reduceat(np.exp(log_survival) * weights, starts, axis=1)
    return np.minimum(total / np.add.reduceat(weights, starts), 1)


def _mean_hazard(
    subjects: Subjects, time: Array, eta: Array, log_survival: Array, weights: Array, starts: Array
) -> Array:
    """sum(S h) / sum(S): the hazard of those still alive, which is that of the mean survival curve."""
    top = np.repeat(np.maximum.reduceat(log_survival, starts, axis=1), np.diff(starts, append=len(weights)), axis=1)
    alive = np.exp(log_survival - top) * weights
    events = alive * np.exp(subjects.log_hazard(time, eta))
    return np.add.reduceat(events, starts, axis=1) / np.add.reduceat(alive, starts, axis=1)


def _curves(
    solution: Solution, average: Average, new: Any, times: Array, by: Any, after: float, draws: int, seed: int | None
) -> pd.DataFrame:
    subjects = Subjects.of(solution, draws, generator(solution, seed, "survival"), new)
    data, weights = (solution.outcome.data, solution.outcome.weights) if new is None else (new, np.ones(len(new)))
    labels, groups = grouped(data, by, np.flatnonzero(weights))
    if new is not None and by is None:
        labels, groups = new.index, list(np.arange(len(new))[:, None])
    index, most = curve_index(labels, times), max(SUBJECTS // len(groups), SUBJECTS_IN_A_GROUP)
    pilot = subjects.some_draws(slice(PILOT_DRAWS))
    chosen = [(rows, weights[rows]) if len(rows) <= most else _stand_ins(pilot, rows, weights, most) for rows in groups]

    def summaries(batch: list[tuple[Array, Array]]) -> Array:
        rows, own = (np.concatenate(part) for part in zip(*batch, strict=True))
        starts = np.cumsum([0] + [len(members) for members, _ in batch[:-1]])
        values, step = np.empty((draws, len(batch), len(times))), max(NUMBERS_AT_ONCE // len(rows), 1)
        for first in range(0, draws, step):
            some = subjects.some_draws(slice(first, first + step))
            eta = np.ascontiguousarray(some.predictors.eta(rows))
            reached = some.log_survival(np.array([after]), eta) if after else 0.0
            for j, time in enumerate(times[:, None]):
                since = some.log_survival(time, eta) - reached
                values[first : first + step, :, j] = average(some, time, eta, since, own, starts)
        return summarise(Sample(values.reshape(draws, -1)))

    size = max(min(SUBJECTS // max(len(rows) for rows, _ in chosen), 2_000_000 // (draws * len(times))), 1)
    batches = [chosen[first : first + size] for first in range(0, len(chosen), size)]
    return table(np.concatenate(in_threads(summaries, batches, solution.threads)), index)


def _stand_ins(pilot: Subjects, rows: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """A weighted sample of a group, evenly spaced in order of risk.

    Half of it is drawn in proportion to risk, since the few subjects at high risk have most of a rare event.
    """
    time = np.exp([typical_log_time(pilot.likelihood)])
    runs = np.array_split(rows, -(-len(rows) * PILOT_DRAWS // (10 * NUMBERS_AT_ONCE)))
    risk = np.concatenate([-np.expm1(pilot.log_survival(time, pilot.predictors.eta(run))).mean(0) for run in runs])
    order = np.argsort(risk, kind="stable")
    rows, size = rows[order], 1 + risk[order] / (np.average(risk, weights=weights[rows]) + 1e-300)
    reach = np.cumsum(weights[rows] * size)
    picks = np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / count)
    return rows[picks], 1 / size[picks]
