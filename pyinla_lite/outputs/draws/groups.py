"""Groups of the table's rows, and weighted sums over them in each joint draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.ids import canonical
from pyinla_lite.model.columns import complete


@dataclass(frozen=True)
class Groups:
    """`labels[codes]` is the group of each row."""

    codes: Array
    labels: pd.Index

    def total(self, values: Array) -> Array:
        return np.bincount(self.codes, values, len(self.labels))


def column_names(by: Any) -> list[Any]:
    return [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]


def _levels(values: pd.Series) -> tuple[Array, pd.Index]:
    """Sorted where they can be. Spellings of one id, such as "01001" and 1001, are one level."""
    codes, labels = pd.factorize(values)
    if labels.dtype.kind == "O" and not isinstance(labels, pd.CategoricalIndex):
        merged = pd.factorize(canonical(labels))[0]
        codes, labels = merged[codes], labels[np.unique(merged, return_index=True)[1]]
    try:
        order = labels.argsort()
    except TypeError:
        return codes, labels.rename(values.name)
    return np.argsort(order)[codes], labels[order].rename(values.name)


def group_rows(data: pd.DataFrame, by: Any, role: str = "by") -> Groups:
    """One group for each combination of the columns `by` that occurs; without any, one group named "all"."""
    if not isinstance(data, pd.DataFrame) or not len(data):
        raise InputError("The data must be a pandas DataFrame with at least one row.")
    names = column_names(by)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError(f"{role}= takes the name of a column, or a list of names; got a {type(by).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{role}= names a column twice: {names}. Name each once.")
    columns = [_levels(complete(data, name, role)) for name in names]
    if len(columns) < 2:
        return Groups(*columns[0]) if columns else Groups(np.zeros(len(data), dtype=int), pd.Index(["all"]))
    codes = np.zeros(len(data), dtype=np.int64)
    for own, labels in columns:
        _, first, codes = np.unique(codes * len(labels) + own, return_index=True, return_inverse=True)
    return Groups(codes, pd.MultiIndex.from_arrays([labels[own[first]] for own, labels in columns]))


def each_row(data: pd.DataFrame) -> Groups:
    return Groups(np.arange(len(data)), data.index)
