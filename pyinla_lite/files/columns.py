"""Finding the column that a user means."""

import difflib
import re
import unicodedata

import pandas as pd

from pyinla_lite.errors import InputError, examples


def _folded(name: object) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(name))).strip().casefold()


def find_column(table: pd.DataFrame, name: str) -> str:
    """The table's own name for a column, whatever its letter case, stray spaces, or underscores for spaces."""
    if name in table.columns:
        return name
    matches = [column for column in table.columns if _folded(column) == _folded(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{name!r} could be any of the columns {examples(matches)}. Spell it exactly.")
    folded = {_folded(column): column for column in table.columns}
    near = [folded[match] for match in difflib.get_close_matches(_folded(name), folded)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(f"There is no column {name!r}.{hint} The columns are {examples(table.columns, 20)}.")
