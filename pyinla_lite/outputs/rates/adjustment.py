"""The cells of a direct age adjustment: one for each group and age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples
from pyinla_lite.outputs.draws.groups import Groups, column_names, group_rows
from pyinla_lite.outputs.rates.standards import pooled_labels, standard_weights


@dataclass(frozen=True)
class RateCells:
    """`codes` is the cell of each row, as group * ages + age; `standard` is the weight of each of the `ages`."""

    groups: Groups
    codes: Array
    standard: Array
    ages: pd.Index | None = None

    def total(self, values: Array) -> Array:
        """(groups, ages)."""
        shape = len(self.groups.labels), len(self.standard)
        return np.bincount(self.codes, values, shape[0] * shape[1]).reshape(shape)

    def absent(self) -> Array:
        """The pairs (group, age) that have a weight but no row."""
        return np.argwhere((self.total(np.ones(len(self.codes))) == 0) & (self.standard > 0))

    def lacks(self, pairs: Array) -> list[str]:
        assert self.ages is not None
        shown = zip(self.groups.labels[pairs[:, 0]].tolist(), self.ages[pairs[:, 1]].tolist(), strict=True)
        return [f"{group} lacks {age}" for group, age in shown]

    def row_weights(self, people: Array) -> Array:
        """Each row's share of its cell's people, times the weight of its age. Rows of an empty cell count alike."""
        people = np.where(self.total(people).ravel()[self.codes] > 0, people, 1.0)
        return people / self.total(people).ravel()[self.codes] * self.standard[self.codes % len(self.standard)]


def age_cells(data: pd.DataFrame, by: Any, age: Any, standard: Any, remedy: str | None) -> RateCells:
    """With a `remedy`, every group must have every age that has a weight. With no `age`, all rows share one."""
    groups = group_rows(data, by)
    if age is None:
        return RateCells(groups, groups.codes, np.ones(1))
    if not isinstance(age, str | int):
        raise InputError(f"age= takes the name of one column; got a {type(age).__name__}.")
    if age in column_names(by):
        raise InputError(f"{age!r} is in both by= and age=. For the rates of each age, keep it in by= with age=None.")
    ages = group_rows(data, age, "age")
    pools, labels = pooled_labels(standard, ages.labels).factorize()
    weights = standard_weights(standard, labels).to_numpy()
    cells = RateCells(groups, groups.codes * len(weights) + pools[ages.codes], weights, labels.rename(age))
    if remedy is not None and len(absent := cells.absent()):
        raise InputError(
            f"{len(np.unique(absent[:, 0])):,} of the {len(groups.labels):,} groups have no row for some age, so "
            f"their adjusted rates would not be comparable: {examples(cells.lacks(absent[:3]))}. {remedy}"
        )
    return cells
