"""Checks on the arguments that several families share."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.columns import numbers


def right_hand_side(given: Any, keyword: str) -> str:
    """The formula of a further predictor, with its tilde."""
    left, _, right = given.rpartition("~") if isinstance(given, str) else ("", "", "")
    if left.strip() or not right.strip():
        raise InputError(f'{keyword}= takes a formula without a response, such as "~ 1" or "~ x"; got {given!r}.')
    return f"~ {right.strip()}"


def replayed(new: pd.DataFrame, source: Any, role: str) -> Any:
    """The source of a row-wise argument, if it can be read again from new rows."""
    if np.ndim(source):
        raise InputError(
            f"{role}= was given as an array, so its values for {len(new):,} new rows are unknown. "
            f"Put it in a column of both tables, and fit with {role}= set to that column's name."
        )
    return source


def optional(new: pd.DataFrame, source: Any, role: str) -> Array:
    """A row-wise argument that new rows may do without; NaN where they do."""
    if source is None or np.ndim(source) or (isinstance(source, str) and source not in new.columns):
        return np.full(len(new), np.nan)
    return numbers(new, source, role, missing=True)


def name_of(source: Any) -> str | None:
    """The column that a row-wise argument names, if it names one."""
    return source if isinstance(source, str) else None


def describe(source: Any, role: str) -> str:
    """A row-wise argument, as the subject of a message."""
    return f"Column {source!r} ({role})" if isinstance(source, str) else f"The value of {role}="
