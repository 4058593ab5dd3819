"""The same study run again under each posterior draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.threads import in_threads
from pyinla_lite.model.families.survival.columns import EVENT, RIGHT
from pyinla_lite.outputs.survival.nonparametric import Steps, product_limit
from pyinla_lite.outputs.survival.subjects import Subjects
from pyinla_lite.posterior.solution import Solution

NUMBERS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Study:
    """Right-censored times of the rows that have a response.

    expected: each subject's cumulative hazard from entry to exit, under the draw.
    """

    exits: Array
    events: Array
    entry: Array
    weights: Array
    expected: Array

    def curve(self, rows: Array | slice = slice(None)) -> Steps:
        exits = self.exits[rows]
        entry = np.minimum(self.entry[rows], exits * (1 - 1e-15))
        return product_limit(exits, self.events[rows], entry, self.weights[rows])


def replicate(
    solution: Solution, subjects: Subjects, measure: Callable[[Study, Study], Array], rng: np.random.Generator
) -> Array:
    """`measure(actual, replica)` for each draw, on the first axis.

    In the actual study, an event known only to an interval is given a time in it from the model.
    """
    rows = np.flatnonzero(solution.outcome.weights)
    weights, columns = solution.outcome.weights[rows], subjects.likelihood.take(rows).columns
    entry, events = columns["entry"], columns["kind"] != RIGHT
    vague, late = np.flatnonzero(columns["kind"] > EVENT), np.flatnonzero(entry > 0)
    lower, upper = columns["y"], columns["upper"][vague]

    def work(job: tuple[slice, np.random.Generator]) -> list[Array]:
        some, own = subjects.some_draws(job[0]), job[1]
        eta = np.ascontiguousarray(some.predictors.eta(rows))
        at_entry, at_exit = np.zeros(eta.shape[1:]), some.log_survival(lower, eta)
        exits = np.tile(lower, (some.count, 1))
        if len(late):
            at_entry[:, late] = some.log_survival(entry[late], eta[..., late])
        if len(vague):
            drop = np.expm1(some.log_survival(upper, eta[..., vague]) - at_exit[:, vague])
            at_exit[:, vague] += np.log1p(own.random(drop.shape) * drop)
            exits[:, vague] = np.clip(some.time_at(at_exit[:, vague], eta[..., vague]), lower[vague], upper)
        fatal = own.exponential(size=at_entry.shape)
        times, found = some.time_at(at_entry - fatal, eta), []
        for j in range(some.count):
            actual = Study(exits[j], events, entry, weights, at_entry[j] - at_exit[j])
            limits, expected = _follow_up(actual, own), actual.expected.copy()
            reached = some.some_draws(slice(j, j + 1)).log_survival(limits[events], eta[:, j : j + 1, events])
            expected[events] = at_entry[j, events] - reached[0]
            seen = times[j] <= limits
            replica = Study(np.minimum(times[j], limits), seen, entry, weights, np.where(seen, fatal[j], expected))
            found.append(measure(actual, replica))
        return found

    step = max(NUMBERS_AT_ONCE // len(rows), 1)
    runs = [slice(first, first + step) for first in range(0, subjects.count, step)]
    done = in_threads(work, zip(runs, rng.spawn(len(runs)), strict=True), solution.threads)
    return np.array([value for values in done for value in values])


def _follow_up(study: Study, rng: np.random.Generator) -> Array:
    """When each subject would have been censored: as observed, or drawn from the curve of the censoring times."""
    # A subject with an event on the day of a censoring might have been censored that day too.
    exits = np.where(study.events, study.exits * (1 - 1e-15), study.exits)
    curve = product_limit(exits, ~study.events, study.entry, study.weights)
    # On the log scale, with a floor, so that the curve goes on for those who enter after it has reached zero.
    hazards = np.cumsum(-np.log(np.maximum(1 - curve.hazards, 1e-30)))
    so_far = np.append(0.0, hazards)[np.searchsorted(curve.times, exits[study.events], "right")]
    # Where the last subject has the event, nothing suggests that the study would have ended.
    options = np.append(curve.times, study.exits.max() * 1e6)
    limits = study.exits.copy()
    limits[study.events] = options[np.searchsorted(hazards, so_far + rng.exponential(size=len(so_far)), "right")]
    return limits
