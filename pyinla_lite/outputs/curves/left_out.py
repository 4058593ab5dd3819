"""Rows whose lags reach exposures that no table has. The model has no prediction for them."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import examples, warn
from pyinla_lite.model.columns import numbers
from pyinla_lite.model.lagged_rows import population_column
from pyinla_lite.model.outcome import Outcome
from pyinla_lite.outputs.draws.groups import column_names, group_rows


def _without_population(outcome: Outcome) -> Array:
    name = population_column(outcome.specification.family, outcome.data) if outcome.lagged else None
    return np.zeros(len(outcome.data), dtype=bool) if name is None else outcome.data[name].isna().to_numpy()


def blanked(summary: pd.DataFrame, outcome: Outcome, new: pd.DataFrame | None = None) -> pd.DataFrame:
    """A summary of each row, emptied for those, and for fitted rows that have no population and only give history."""
    if not outcome.lagged:
        return summary
    unknown = outcome.without_history(new) | (_without_population(outcome) if new is None else False)
    return summary.mask(np.broadcast_to(unknown[:, None], summary.shape))


def blanked_groups(summary: pd.DataFrame, outcome: Outcome, by: Any, age: Any = None) -> pd.DataFrame:
    """The rates of groups, emptied where they rest on such a row. One without people counts only in an empty cell."""
    if not (lacking := outcome.without_history()).any():
        return summary
    data, name = outcome.data, population_column(outcome.specification.family, outcome.data)
    peopled = np.ones(len(data), dtype=bool) if name is None else numbers(data, name, "people", missing=True) > 0
    groups, cells = group_rows(data, by), group_rows(data, [*column_names(by), *column_names(age)])
    if (lost := lacking & peopled).any():
        warn(
            f"There is no rate for {examples(groups.labels[groups.total(lost) > 0])}: rows "
            f"{examples(data.index[lost])} lack some of the past exposures that the model needs. Add the earlier "
            "exposures; or empty both the response and the population of those rows, so that they only give history."
        )
    unknown = groups.total(lost | (lacking & (cells.total(peopled) == 0)[cells.codes])) > 0
    return summary.mask(np.broadcast_to(unknown[:, None], summary.shape))


def describe_lags(outcome: Outcome) -> str:
    """For the summary; empty for a model without lags."""
    if not outcome.lagged:
        return ""
    lost = int((outcome.without_history() & outcome.response.likelihood.observed()).sum())
    spans = ", ".join(dict.fromkeys(map(str, outcome.lagged)))
    return f"{spans}; {lost:,} {'row' if lost == 1 else 'rows'} with a response left out for lack of history"
