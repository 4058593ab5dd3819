"""Sums of predictions over groups of rows in each joint draw, without ever holding draws times rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import examples, warn
from pyinla_lite.keywords import switch
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.weights import Frequency
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.draws.groups import Groups
from pyinla_lite.outputs.draws.predictive import AskedRows, Predictive
from pyinla_lite.outputs.draws.weighted_sums import NUMBERS_AT_ONCE, WeightedSums
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.tables import in_blocks
from pyinla_lite.progress import Progress

# Levels that the fit lacks are held for all rows at once. Beyond this many numbers, they are made for a few draws.
MOST_NEW_NUMBERS = 20_000_000

Values = Callable[[Predictive, Array], Array]


@dataclass(frozen=True)
class Summand:
    """What is added up: `values` gives (draws, rows) for some rows. Those of weight zero are never drawn."""

    values: Values
    weights: Array


def frequencies(asked: AskedRows) -> Array:
    """How many identical observations each row stands for: one, unless it has the fit's `Frequency`."""
    weights, data = asked.solution.outcome.specification.weights, asked.data
    if not isinstance(weights, Frequency):
        return np.ones(len(data))
    if asked.placed is not None and not (isinstance(weights.count, str) and weights.count in data):
        return np.ones(len(data))
    copies = numbers(data, weights.count, "the frequencies")
    wrong = (copies < 0) | (np.abs(copies - np.round(copies)) > 1e-9)
    refuse(data, wrong, "The frequency is not a whole number from zero up", "It counts identical observations.")
    return np.round(copies)


def noisy(asked: AskedRows, copies: Array, simulate: Callable[..., Array] = Predictive.observations) -> Summand:
    """New observations. Each of a row's `copies` has noise of its own."""

    def values(predictive: Predictive, rows: Array) -> Array:
        if (copies[rows] == 1).all():
            found = simulate(predictive, rows)
        else:
            stream, ends = predictive.stream(rows), np.cumsum(copies[rows])
            found = np.zeros((predictive.draws.theta.shape[1], len(rows)))
            for run in blocks(int(ends[-1]), len(found), NUMBERS_AT_ONCE):
                owners = ends.searchsorted(np.arange(run.start, run.stop), "right")
                own, first = np.unique(owners, return_index=True)
                found[:, own] += np.add.reduceat(simulate(predictive, rows[owners], stream), first, axis=1)
        if (unknown := np.isnan(found[0])).any():
            asked.require_known_noise(np.isin(np.arange(len(copies)), rows[unknown]))
        return found

    return Summand(values, (copies > 0).astype(float))


def unknown_groups(asked: AskedRows, groups: Groups, added: Array) -> Array:
    """Marks those with a row that cannot be predicted, for lack of past exposures. One with nobody adds nothing."""
    lacking = asked.solution.outcome.without_history(None if asked.placed is None else asked.data) & added
    columns = asked.likelihood.columns
    lacking &= (columns.get("log_exposure", 0.0) > -np.inf) & (columns.get("trials", 1) > 0)
    found = groups.total(lacking) > 0
    if found.any():
        warn(
            f"There is no total for {examples(groups.labels[found])}: rows {examples(asked.data.index[lacking])} lack "
            "some of the past exposures that the model needs. Leave those rows out, or add the earlier exposures."
        )
    return found


def sum_in_groups(
    asked: AskedRows,
    groups: Groups,
    summands: Sequence[Summand],
    finish: Callable[..., Array],
    draws: Any,
    seed: Any,
    progress: Any,
) -> Array:
    """`finish(block, *sums)` for runs of the groups, joined on the first axis. Each sum is (groups, draws)."""
    switch(progress, "progress")
    solution, size = asked.solution, len(groups.labels)
    count = draw_count(solution, draws, len(asked.data) if draws is None else 0)
    rng, new_levels = generator(solution, seed, "predict"), 0 if asked.placed is None else asked.placed.new_levels
    # Either the new levels or the sums must be held for every draw.
    batches = list(blocks(count, new_levels, MOST_NEW_NUMBERS)) if new_levels > size * len(summands) else []
    work = sum(np.count_nonzero(own.weights) for own in summands) * max(len(batches), 1)
    with Progress(progress, "Predicting", "rows", int(work)) as bar:
        bar.tick(0)

        def sums_under(joint: JointDraws) -> Callable[[slice], Array]:
            predictive = Predictive.of(joint, asked.under(joint, rng), asked.likelihood, rng)

            def adder(summand: Summand) -> WeightedSums:
                def values(rows: Array) -> Array:
                    bar.tick(len(rows))
                    return summand.values(predictive, rows)

                return WeightedSums(values, summand.weights, groups, joint.count)

            adders = [adder(summand) for summand in summands]
            return lambda block: np.stack([own.of(np.arange(block.start, block.stop))[0] for own in adders], axis=1)

        joint = JointDraws.of(solution, count, rng)
        if len(batches) > 1:
            held = [in_blocks(sums_under(joint.some(own)), size, count, solution.threads) for own in batches]
            sums: Callable[[slice], Array] = np.concatenate(held, axis=2).__getitem__
        else:
            sums = sums_under(joint)
        return in_blocks(lambda block: finish(block, *sums(block).swapaxes(0, 1)), size, count, solution.threads)
