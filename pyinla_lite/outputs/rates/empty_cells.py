"""Cells with nobody in them, whose rates an age adjustment still needs.

A hurdle's rate depends on the population, and is wild where that is extrapolated to one person. So an empty cell is
given the rate of the smallest population that the fit saw at its age.
"""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.model.columns import numbers
from pyinla_lite.model.outcome import Outcome
from pyinla_lite.outputs.draws.groups import column_names, group_rows
from pyinla_lite.outputs.rates.adjustment import RateCells
from pyinla_lite.outputs.rates.exposures import exposures
from pyinla_lite.outputs.surveys.population import per_person, read_columns


def stand_ins(outcome: Outcome, rows: pd.DataFrame, age: Any = None) -> Array:
    """For each row, the smallest fitted exposure of its age; with no `age`, of its levels of the fixed factors."""
    own = exposures(outcome)
    assert own is not None
    factors = sorted({name for predictor in outcome.predictors for name in predictor.covariates.categorical})
    keys = [name for name in (factors if age is None else [age]) if name in outcome.data and name in rows]
    groups = group_rows(pd.concat([outcome.data[keys], rows[keys]], ignore_index=True), keys)
    smallest = np.full(len(groups.labels), np.inf)
    np.minimum.at(smallest, groups.codes[: len(own)][own > 0], own[own > 0])
    return np.where(np.isinf(smallest), own[own > 0].min(), smallest)[groups.codes[len(own) :]]


def in_formula(outcome: Outcome) -> bool:
    """Whether a predictor reads the exposure, as in np.log(population)."""
    return any(outcome.response.exposure in predictor.covariates.inputs for predictor in outcome.predictors)


def with_stand_ins(outcome: Outcome, table: pd.DataFrame, age: Any = None) -> pd.DataFrame:
    """The table with each zero exposure replaced. It is the same object where that would change no rate."""
    name = outcome.response.exposure
    if name is None or name not in table or (per_person(outcome) is not outcome and not in_formula(outcome)):
        return table
    people = numbers(table, name, "exposure").copy()
    if not (empty := people == 0).any():
        return table
    people[empty] = stand_ins(outcome, table[empty], age)
    return table.assign(**{name: people})


def absent_rows(outcome: Outcome, cells: RateCells, by: Any, age: Any) -> pd.DataFrame | None:
    """Rows with nobody in them for the ages that a group lacks; None if it lacks none, or they cannot be told.

    They repeat the group's other rows, so what else the model reads must follow the age alone, or be crossed with it.
    """
    data, absent, exposure = outcome.data, cells.absent(), outcome.response.exposure
    counts = outcome.response.likelihood.columns["y"]
    # A table with ones but no zeros may have lost its rows without cases, and those were not empty.
    if not len(absent) or counts[outcome.weights > 0].min() == 1:
        return None
    try:
        read = read_columns(per_person(outcome), data.iloc[:1])
    except InputError:
        return None
    ages, keys = cells.codes % len(cells.standard), column_names(by)
    others = [name for name in read if name not in (age, exposure, *keys)]
    of_age = [name for name in others if data[name].groupby(ages).nunique().max() == 1]
    crossed = [*keys, *(name for name in others if name not in of_age)]
    units = pd.DataFrame({"group": cells.groups.codes, "age": ages, "unit": group_rows(data, crossed).codes})
    fullest = units.groupby(["group", "age"])["unit"].nunique().groupby("group").max()
    if (fullest < units.groupby("group")["unit"].nunique()).any():
        return None
    templates = units.drop_duplicates("unit")["group"].rename_axis("row").reset_index()
    wanted = templates.merge(pd.DataFrame(absent, columns=["group", "age"]))
    same_age = np.unique(ages, return_index=True)[1][wanted["age"]]
    rows = data.iloc[wanted["row"]].reset_index(drop=True)
    for name in (age, *of_age):
        rows[name] = data[name].array[same_age]
    warn(
        f"The table has no row for {len(absent):,} of the groups' ages: {examples(cells.lacks(absent[:3]))}. They are "
        "taken to have nobody in them, and their rates are predicted. If they had people but no cases, add rows that "
        "say 0, or the rates will be too high."
    )
    return rows if exposure is None else rows.assign(**{exposure: 0.0})
