"""The column that a keyword names."""

from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.columns import find_column


def column_for(table: pd.DataFrame, name: Any, keyword: str) -> Any:
    try:
        return find_column(table, name)
    except InputError as error:
        raise InputError(f"{keyword}=: {error}") from error


def has_column(table: pd.DataFrame, name: Any) -> bool:
    try:
        find_column(table, name)
    except InputError:
        return False
    return True
