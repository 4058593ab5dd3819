"""The column that a keyword names."""

from collections.abc import Hashable
from typing import Any, cast

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.columns import find_column


def column_for(table: pd.DataFrame, name: Any, keyword: str) -> Any:
    if not isinstance(name, Hashable):
        raise InputError(f"{keyword}= takes the name of one column, not a {type(name).__name__}.")
    try:
        return find_column(table, cast(str, name))
    except InputError as error:
        raise InputError(f"{keyword}=: {error}") from error


def has_column(table: pd.DataFrame, name: Any) -> bool:
    try:
        column_for(table, name, "")
    except InputError:
        return False
    return True
