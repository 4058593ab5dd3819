"""Populations that are added up from parts, some of which a cell lacks.

The column `parts` measures how much of its cell a row covers. It is added up with the populations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, examples, warn
from pyinla_lite.study.tables.cells import each_named
from pyinla_lite.study.tables.source import relabelled

# A table with a row this small may leave out its zeros, as SEER's do.
FEW_PEOPLE = 5
# In such a table, a cell that lacks parts matters if it has less than this share of its usual people.
USUAL_SHARE = 0.7


def scaled(people: pd.DataFrame, key: str, shares: Mapping[Any, float]) -> pd.DataFrame:
    return people.assign(parts=people["parts"] * relabelled(people, key, shares).astype(float))


def doubt_lacking(cells: pd.DataFrame, smallest: float) -> None:
    """`smallest` is the least population of any row that was added up."""
    ages = cells["age"] if "age" in cells else np.zeros(len(cells))
    lacking = cells["parts"] < cells["parts"].groupby(ages).transform("max") * (1 - 1e-6)
    if smallest < FEW_PEOPLE:
        usual = cells["population"].groupby([cells["area"], ages]).transform("median")
        lacking &= (cells["population"] < USUAL_SHARE * usual) & (usual > 10 * FEW_PEOPLE)
    if lacking.any():
        warn(
            f"The populations of {examples(each_named(cells[lacking]), 3)} lack a sex, an age or a year that the "
            "others have, and were added up without it. Unless nobody was there, those rates are too high.",
            BiasWarning,
        )
