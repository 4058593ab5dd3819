"""Covariates whose distribution is known for sets of cells, but not cell by cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples
from pyinla_lite.ids import canonical
from pyinla_lite.model.columns import complete, numbers, refuse
from pyinla_lite.model.matching import positions
from pyinla_lite.outputs.draws.groups import group_rows


@dataclass(frozen=True)
class Margin:
    """Cell i has the share `shares[codes[i], k]` of its people at row k of `levels`."""

    levels: pd.DataFrame
    shares: Array
    codes: Array


def match_rows(cells: pd.DataFrame, table: pd.DataFrame, keys: list[Any], role: str) -> tuple[Array, Array]:
    """Number the table's distinct keys: for each cell (-1 if it has none), and for each row of the table."""
    left, right = np.zeros(len(cells), dtype=np.int64), np.zeros(len(table), dtype=np.int64)
    for key in keys:
        (own, labels), (other, known) = (pd.factorize(complete(data, key, role)) for data in (cells, table))
        merged, ids = pd.factorize(canonical(known))
        found = positions(known[np.unique(merged, return_index=True)[1]], labels)[own]
        right, seen = pd.factorize(right * len(ids) + merged[other])
        left = pd.Index(seen).get_indexer(np.where((left < 0) | (found < 0), -1, left * len(ids) + found))
    return left, right


def read_margins(cells: pd.DataFrame, margins: Any, count: Any, people: Array) -> list[Margin]:
    """Each table has the `count` column, columns that `cells` has too, and the covariates that `cells` lacks."""
    tables = [] if margins is None else list(margins) if isinstance(margins, list | tuple) else [margins]
    found = [_margin(cells, table, count, people) for table in tables]
    names = [name for margin in found for name in margin.levels]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"Two margins give the distribution of {examples(twice)}. Keep one.")
    return found


def _margin(cells: pd.DataFrame, table: Any, count: Any, people: Array) -> Margin:
    if not isinstance(table, pd.DataFrame) or not isinstance(count, str):
        raise InputError("margins= takes a table or a list of tables, and count= must then name a column of each.")
    sizes = numbers(table, count, "the counts or shares of a margin")
    refuse(table, sizes < 0, f"Column {count!r} of a margin is negative", "Give counts or shares.")
    keys = [name for name in table if name != count and name in cells]
    names = [name for name in table if name != count and name not in cells]
    if not names:
        raise InputError(f"A margin must have a covariate that the cells lack, but they have all of {examples(keys)}.")
    codes, rows = match_rows(cells, table, keys, "a key of a margin")
    levels = group_rows(table, names, "margins")
    # The last row, of zeros, serves the cells that the table lacks.
    shape = rows.max() + 2, len(levels.labels)
    shares = np.bincount(rows * shape[1] + levels.codes, sizes, shape[0] * shape[1]).reshape(shape)
    totals = shares.sum(1, keepdims=True)
    fault = f"The margin of {examples(names)} has nobody for the {examples(keys) or 'whole'} of the cells"
    refuse(cells, (totals[codes, 0] == 0) & (people > 0), fault, "Add those rows to the margin, or drop the cells.")
    first = np.unique(levels.codes, return_index=True)[1]
    overall = shares.sum(0) / max(shares.sum(), 1e-300)
    shares = np.where(totals > 0, shares / np.where(totals > 0, totals, 1), overall)
    return Margin(table[names].iloc[first].reset_index(drop=True), shares, codes)
