"""Weighted sums over groups of rows in each joint draw, made for a few groups at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import Sample, summarise
from pyinla_lite.outputs.draws.groups import Groups
from pyinla_lite.posterior.tables import COLUMNS, in_blocks, table

NUMBERS_AT_ONCE, FEWEST_ROWS = 250_000, 8


@dataclass(frozen=True)
class WeightedSums:
    """sum_i weight_i value_i over each group. `values` gives (draws, rows) for some of the rows.

    A group's sum is the same to the last bit, whichever groups it is asked for with.
    """

    values: Callable[[Array], Array]
    weights: Array
    groups: Groups
    draws: int

    @cached_property
    def _members(self) -> sparse.csr_array:
        used = np.flatnonzero(self.weights)
        shape = len(self.groups.labels), len(self.weights)
        return sparse.csr_array((self.weights[used], (self.groups.codes[used], used)), shape)

    def of(self, wanted: Array, other_weights: Array | None = None) -> tuple[Array, Array]:
        """(groups, draws) for the groups `wanted`; and (draws), one sum over all their rows with `other_weights`."""
        members = self._members[wanted]
        owners = np.repeat(np.arange(len(wanted)), np.diff(members.indptr))
        totals, other = np.zeros((len(wanted), self.draws)), np.zeros(self.draws)
        for run in _runs(members.indptr, max(NUMBERS_AT_ONCE // self.draws, FEWEST_ROWS)):
            rows, codes = members.indices[run], owners[run]
            values = self.values(rows).T.astype(float, copy=False)
            adder = sparse.csc_array((members.data[run], codes - codes[0], np.arange(len(rows) + 1)))
            totals[codes[0] : codes[-1] + 1] += adder @ values
            if other_weights is not None:
                other += other_weights[rows] @ values
        return totals, other

    def summary(self, above: float | None, threads: int) -> pd.DataFrame:
        def work(block: slice) -> Array:
            return summary_rows(self.of(np.arange(block.start, block.stop))[0], above)

        return summary_table(in_blocks(work, len(self.groups.labels), self.draws, threads), self.groups.labels, above)


def _runs(starts: Array, most: int) -> Iterator[slice]:
    """Runs of up to `most` rows. They end where a group does, unless that group alone is longer."""
    start = 0
    while start < starts[-1]:
        stop = starts[starts.searchsorted(start + most, "right") - 1]
        stop = stop if stop > start else start + most
        yield slice(start, stop)
        start = stop


def summary_rows(totals: Array, above: float | None) -> Array:
    """For (groups, draws): the five summaries, and the probability of exceeding `above`."""
    return np.column_stack([summarise(Sample(totals.T)), (totals > (above or 0)).mean(1)])


def summary_table(rows: Array, labels: pd.Index, above: float | None) -> pd.DataFrame:
    summary = table(rows[:, : len(COLUMNS)], labels)
    return summary if above is None else summary.assign(exceedance=rows[:, -1])
