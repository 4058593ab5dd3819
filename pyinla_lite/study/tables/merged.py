"""Labels that a spreadsheet gives once for a block of rows, as merged cells leave them."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pyinla_lite.errors import examples, warn

# Blocks of two rows leave half the cells empty; values that are merely unknown leave fewer.
LEAST_EMPTY = 0.45


def _is_merged(labels: pd.Series) -> bool:
    empty = labels.isna()
    if empty.iloc[0] or empty.mean() < LEAST_EMPTY or labels.nunique() < 2:
        return False
    given = labels[~empty].astype(object).to_numpy()
    return bool((given[1:] != given[:-1]).all())


def filled_down(table: pd.DataFrame, columns: Iterable[Any]) -> pd.DataFrame:
    """Only for tables of counts or populations, in which rows come in blocks."""
    if not (merged := [name for name in columns if _is_merged(table[name])]):
        return table
    warn(f"In {examples(merged)}, each label stands once for a block of rows, and was repeated down that block.")
    table = table.copy()
    table[merged] = table[merged].ffill()
    return table
