"""The tables that `pyinla-lite fit` writes, beside those of every command."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from pyinla_lite.errors import unheard
from pyinla_lite.fitting.result import Fit
from pyinla_lite.model.formula import parse
from pyinla_lite.model.points import within
from pyinla_lite.outputs.curves.tables import all_curves
from pyinla_lite.posterior.tables import COLUMNS


def table_names(texts: Iterable[str]) -> list[str]:
    """Those that a fit may write, from flags that hold all its formulas. An input of another name is in no danger."""
    curved = any(re.search(r"\b(smooth|distributed_lag)\s*\(", text) for text in texts)
    return ["fitted.csv", "effects.csv", *["curves.csv"] * curved]


def fit_tables(fitted: Fit) -> dict[str, pd.DataFrame]:
    tables = {"fitted.csv": _by_response(fitted, _fitted_rows)}
    if fitted.effects:
        tables["effects.csv"] = _effects(fitted)
    if (curves := all_curves(fitted._solution)) is not None:
        tables["curves.csv"] = curves
    return tables


def _by_response(fitted: Fit, table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
    """Where there are several, each one's table below the last, with its name in a first column."""
    tables = {name: table_of(own) for name, own in fitted._views().items()}
    if len(tables) == 1:
        return tables[""]
    labels = dict.fromkeys(name for own in tables.values() for name in own if name not in COLUMNS)
    # As objects, so that whole ids stay whole beside another response's empty cells.
    parts = {key: own.astype({name: object for name in labels if name in own}) for key, own in tables.items()}
    return pd.concat(parts, names=["response"])[[*labels, *COLUMNS]]


def _fitted_rows(fitted: Fit) -> pd.DataFrame:
    return labelled(fitted.fitted, fitted.data, fitted)


def labelled(summary: pd.DataFrame, table: pd.DataFrame, fitted: Fit) -> pd.DataFrame:
    """With the columns that index the effects: where totals or causes were left out, a row's number misleads."""
    indexed = [name for own in fitted.effects.values() for name in own.index.names]
    names = dict.fromkeys([*indexed, *_placing_columns(fitted)])
    labels = table[[name for name in names if name in table and name not in ("row", *COLUMNS)]]
    return labels.join(summary).rename_axis("row")


def _placing_columns(fitted: Fit) -> Iterator[Any]:
    """Those by which effects place a row. Some, such as a lag's time and area, index no level."""
    with unheard():
        effects = parse(fitted.formula, fitted.data.columns).effects
    for effect in (own for outer in effects for own in within(outer)):
        yield from getattr(effect, "columns", ())
        yield from (getattr(effect, keyword, None) for keyword in ("area", "time"))


def _effects(fitted: Fit) -> pd.DataFrame:
    """All effects in one table: the effect's name, a column for each thing that indexes some effect, the summary."""
    levels = [table.index.to_frame(index=False) for table in fitted.effects.values()]
    labels = pd.concat([own.astype(object) for own in levels], keys=list(fitted.effects)).droplevel(1)
    summaries = pd.concat([table[COLUMNS] for table in fitted.effects.values()], ignore_index=True)
    return pd.concat([labels.reset_index(drop=True), summaries], axis=1).set_axis(labels.index.rename("effect"))
