"""Finding the column that a user means."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import count

import pandas as pd

from pyinla_lite.errors import InputError, examples


def _folded(name: object) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(name))).strip().casefold()


def numbered_repeats(names: Sequence[str]) -> list[str]:
    """The names, with a number after every one that repeats, so that the bare name picks none of them."""
    taken = Counter(names)
    numbers = {name: count(1) for name, times in taken.items() if times > 1}
    return [
        next(new for number in numbers[name] if (new := f"{name}_{number}") not in taken) if name in numbers else name
        for name in names
    ]


def find_column(table: pd.DataFrame, name: str) -> str:
    """The table's own name for a column, whatever its letter case, stray spaces, or underscores for spaces."""
    if name in table.columns:
        return name
    matches = [column for column in table.columns if _folded(column) == _folded(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{name!r} could be any of the columns {examples(matches)}. Spell it exactly.")
    repeats = [
        column for column in table.columns if re.fullmatch(re.escape(_folded(name)) + " [0-9]+", _folded(column))
    ]
    if len(repeats) > 1:
        raise InputError(f"There is no column {name!r}, but there are {examples(repeats)}. Name one of them.")
    folded = {_folded(column): column for column in table.columns}
    near = [folded[match] for match in difflib.get_close_matches(_folded(name), folded)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(f"There is no column {name!r}.{hint} The columns are {examples(table.columns, 20)}.")
