"""From a request to the study's cells and its map."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, TextWarning, examples
from pyinla_lite.files.wonder import ExportWarning
from pyinla_lite.graph import Graph
from pyinla_lite.outputs.rates.standards import standard_name, standard_weights
from pyinla_lite.study.joining.cells import joined_cells
from pyinla_lite.study.joining.coverage import mention_empty_ages
from pyinla_lite.study.joining.populations import read_populations
from pyinla_lite.study.joining.selection import chosen_in_both
from pyinla_lite.study.labels.areas import Gazetteer
from pyinla_lite.study.log import Log
from pyinla_lite.study.maps import Map, read_map
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables import counts, times
from pyinla_lite.study.tables.account import READ, USED, Account
from pyinla_lite.study.tables.area_names import aliases, area_names
from pyinla_lite.study.tables.cases import identified, read_cases
from pyinla_lite.study.tables.cells import completed, in_a_fixed_order, pooled, require_rates
from pyinla_lite.study.tables.codes import doubt_codes
from pyinla_lite.study.tables.one_table import own_cells
from pyinla_lite.study.tables.selection import chosen_rows
from pyinla_lite.study.tables.source import Source, is_path, loaded

DEFAULT_STANDARD = "us2010"


@dataclass(frozen=True, eq=False)
class Prepared:
    """`columns` has the user's name for each role, and `labels` the user's for each time that had a remark on it.

    `weights` is the standard, by age; None without ages.
    """

    cells: pd.DataFrame
    columns: Mapping[str, Any]
    labels: Mapping[Any, Any]
    provisional: list[Any]
    partial: list[Any]
    weights: pd.Series | None
    graph: Graph
    polygons: Any
    names: Mapping[Any, str]
    account: pd.DataFrame


def _is_file(standard: Any) -> bool:
    return is_path(standard) and bool(Path(standard).suffix or Path(standard).expanduser().is_file())


def standard_label(standard: Any) -> str:
    if _is_file(standard):
        return Path(standard).name
    return standard_name(standard or DEFAULT_STANDARD) if isinstance(standard, str | None) else "user's own"


def _standard(standard: Any) -> Any:
    if not _is_file(standard) and not isinstance(standard, pd.DataFrame):
        return DEFAULT_STANDARD if standard is None else standard
    table = loaded(standard, "standard=")
    if table.shape[1] != 2:
        raise InputError(f"standard= needs two columns, age and weight; it has {examples(table.columns)}.")
    return table.set_index(table.columns[0]).iloc[:, 0]


def _counted(cases: Source, wanted: Any, request: Request, account: Account) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The keys and counts of the rows that are wanted, and the labels of the times that had a remark."""
    count = cases.columns.get("count")
    read = counts.as_read(cases.table, count, request.decimal)
    account.enter(READ, read)
    read = account.without(read, ~wanted, "not among the rows chosen")
    measures = counts.settled(cases.table[wanted], read, count, request.censored, request.empty)
    doubt_codes(cases, measures)
    return times.marked(cases.keys(read.index).join(measures), cases)


def _cells(
    cases: Source, parts: list[Any], request: Request, map: Map, account: Account, log: Log
) -> tuple[pd.DataFrame, dict[Any, Any], list[Source]]:
    """Also returns the labels of the times that had a remark, and the tables with the map's ids."""
    gazetteer = Gazetteer(map.graph.ids, map.aliases())
    if request.populations is None:
        cases = identified(cases, parts, gazetteer, log)
        wanted = chosen_rows(cases.table, request.keep, request.drop, cases.columns, cases.ids)
        rows, labels = _counted(cases, wanted, request, account)
        return own_cells(rows, cases, request, map.graph.ids, account), labels, [cases]
    people = read_populations(request, cases, gazetteer, log)
    gazetteer = Gazetteer(map.graph.ids, [*aliases(people, request, map.graph.ids), *map.aliases()])
    cases = identified(cases, parts, gazetteer, log)
    choice = chosen_in_both(cases, people, request)
    rows, labels = _counted(cases, choice.cases, request, account)
    return joined_cells(rows, (cases, people), choice, request, map, account, log), labels, [cases, people]


def _weights(cells: pd.DataFrame, standard: Any, cases: Source, log: Log) -> pd.Series | None:
    """With only one age group, there is nothing to adjust."""
    if "age" not in cells:
        return None
    if len(ages := cells["age"].drop_duplicates()) == 1:
        return pd.Series(1.0, index=ages)
    weights = standard_weights(standard, ages)
    if cases.export and standard_label(standard) == "us2010":
        log.note('The standard is us2010, but WONDER itself uses us2000. To match its rates, give standard="us2000".')
    return weights


def _marked_times(cells: pd.DataFrame, mark: str) -> list[Any]:
    return cells.loc[cells[mark].eq(True), "time"].unique().tolist() if "time" in cells else []


def prepare(request: Request, log: Log) -> Prepared:
    standard, account = _standard(request.standard), Account(request.suppress)
    with warnings.catch_warnings():
        # The study deals with both, in the columns that it uses.
        warnings.simplefilter("ignore", ExportWarning)
        warnings.simplefilter("ignore", TextWarning)
        cases, parts = read_cases(request)
        map = read_map(request, cases.table[parts].drop_duplicates())
        cells, labels, sources = _cells(cases, parts, request, map, account, log)
    columns = {"count": "cases", **cases.columns, "population": sources[-1].columns["population"]}
    columns["area"] = parts[0] if len(parts) == 1 else "{}_{}".format(*parts)
    require_rates(cells, columns["count"], columns["population"])

    if "age" in cells:
        cells = pooled(cells, standard)
        mention_empty_ages(cells, columns["age"])
    rows = "rows with their populations, and counts of 0 or empty ones" if len(sources) == 1 else "their populations"
    cells = in_a_fixed_order(completed(cells, f"To mend that, add {rows}."))
    unusable = cells["low"].isna() & (cells["known"] > 0)
    account.enter(USED, account.without(cells, unusable, "added to a count that is unknown"))
    if provisional := _marked_times(cells, "provisional"):
        log.note(f"The counts of {examples(provisional)} are provisional, and may still change.")
    weights, graph = _weights(cells, standard, cases, log), map.cut(cells["area"], log)
    return Prepared(
        cells=cells.drop(columns=["known", "rows", *counts.MARKS]),
        columns=columns,
        labels=labels,
        provisional=provisional,
        partial=_marked_times(cells, "partial"),
        weights=weights,
        graph=graph,
        polygons=map.polygons,
        names=area_names(request.name, [*((own.table, own.ids) for own in sources), *map.tables()], graph.ids),
        account=account.as_table(),
    )
