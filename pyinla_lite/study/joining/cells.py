"""The cells of a study whose cases and populations are in separate tables."""

import re

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.ids import canonical
from pyinla_lite.model.columns import refuse
from pyinla_lite.study.joining import coverage, dates, parts, same_people, strata, totals
from pyinla_lite.study.joining.ages import same_ages
from pyinla_lite.study.joining.areas import on_the_map
from pyinla_lite.study.joining.pair import Pair, matched
from pyinla_lite.study.joining.populations import holds_times
from pyinla_lite.study.joining.selection import Choice
from pyinla_lite.study.joining.times import over_all_times, same_times, years_of
from pyinla_lite.study.labels import signs, words
from pyinla_lite.study.labels.periods import known_spans
from pyinla_lite.study.log import Log
from pyinla_lite.study.maps import Map
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables import counts, times, unplaced
from pyinla_lite.study.tables.account import TOTALS, Account
from pyinla_lite.study.tables.cells import each_named, one_spelling
from pyinla_lite.study.tables.source import Source, keys_of, renaming
from pyinla_lite.study.tables.totals import named_totals


def _named_totals(rows: pd.DataFrame) -> pd.Series:
    return pd.concat([rows[key].isin(named_totals(rows[key])) for key in keys_of(rows)], axis=1).any(axis=1)


def _people(source: Source, wanted: np.ndarray, decimal: str | None) -> pd.DataFrame:
    name, rows = source.columns["population"], source.keys(source.table.index[wanted])
    rows = rows[~_named_totals(rows)]
    with renaming({"decimal": "population_decimal"}):
        rows = rows.assign(population=signs.people(source.table.loc[rows.index, name], decimal))
    refuse(rows, (rows["population"] < 0).to_numpy(), f"Column {name!r} (population=) is negative", "Correct it.")
    if rows["population"].isna().all():
        raise InputError(f"No row has a population in {name!r}.")
    for key in keys_of(rows):
        blank = rows[key].isna()
        # Totals are often left without a label.
        without, within = (rows.loc[own, "population"].sum() for own in (blank, ~blank))
        if without and (abs(without - within) > totals.ROUNDING * within or 3 * blank.sum() > len(blank)):
            warn(
                f"Rows {examples(rows.index[blank & (rows['population'] > 0)])} of the populations have nothing in "
                f"{source.columns[key]!r}, and were left out. If they are part of a cell, its rate is too high.",
                BiasWarning,
            )
        rows = rows[~blank]
    return rows


def _own_dates(others: pd.DataFrame) -> pd.Series | None:
    """A column of the cases' times that the user has not named."""
    named = [name for name in others if words.names_a_time(name) and not re.search("census|pop", str(name).lower())]
    # A plain "year" is likelier to be the cases' own than is "year_of_report".
    return next(
        (others[name] for name in sorted(named, key=lambda name: len(str(name))) if holds_times(others[name])), None
    )


def _check_unnamed_dates(rows: pd.DataFrame, times: pd.Series) -> None:
    spans = known_spans(times.dropna().unique().tolist())
    if any(beyond - first < 1 for first, beyond in spans.values()):
        dated = rows.assign(time=times)
        dates.refuse_running_totals(counts.summed(dated, keys_of(dated)), spans, times.name)


def _hidden(rows: pd.DataFrame, source: Source, request: Request) -> tuple[float, float] | None:
    """The range of a count that has no row, where that is not simply zero."""
    if source.export and source.export.hidden:
        return source.export.hidden
    if request.censored is None or (rows["low"] < rows["high"]).any():
        return None
    if not all(str(end).isdecimal() for end in request.censored):
        raise InputError(
            "No count is suppressed, so censored= is the range of the absent ones. Give it as two numbers."
        )
    return 0.0, float(request.censored[1])


def _one_row_each(pair: Pair, sources: tuple[Source, Source], choice: Choice, account: Account, log: Log) -> Pair:
    """Both tables added up over their strata."""
    (cases, populations), rows, people = sources, pair.cases, pair.people
    own, theirs, counted = cases.others(rows.index), populations.others(people.index), "count" in cases.columns
    same_people.require_same_people(own, theirs, choice, counted)
    people = people[~totals.beside_totals(people, theirs, "population", "population_keep", choice.of_people)]
    people = people.assign(parts=strata.shares_of_cells(people, theirs, choice.of_people, log))
    if counted:
        rows = account.without(rows, totals.beside_totals(rows, own, "count", "keep", choice.of_cases), TOTALS)
        if "time" not in rows and (unnamed := _own_dates(own)) is not None:
            _check_unnamed_dates(rows, unnamed)
        strata.check_counts(rows, own, choice.of_cases, log)
    else:
        strata.check_records(cases.table.loc[rows.index])
    if "time" in rows:
        rows = rows.assign(partial=rows["partial"] | dates.incomplete_by_another_column(rows, own))
    if cases.export:
        same_people.require_the_querys_people(cases.export, populations.table.loc[people.index], choice.of_people)
        # Each cause repeats the population.
        causes = any(words.names(words.CAUSE, name) and own[name].nunique() > 1 for name in own)
        rows = rows.assign(stated=own["population"] if "population" in own and not causes else np.nan)
    return Pair(counts.summed(rows, keys_of(rows)), counts.summed(people, keys_of(people)))


def _in_time(
    pair: Pair, sources: tuple[Source, Source], choice: Choice, partial: str, account: Account, log: Log
) -> Pair:
    """Both tables in the same whole periods, or in one."""
    (cases, populations), counted = sources, "count" in sources[0].columns
    if "time" not in pair.cases:
        unnamed = _own_dates(cases.others(cases.table.index[choice.cases]))
        if unnamed is not None and partial != "keep":
            dates.doubt_stretch(unnamed)
        queried = cases.export.years() if cases.export else []
        years, column = (
            queried if unnamed is None else years_of(unnamed.dropna().unique()),
            populations.columns.get("time"),
        )
        return over_all_times(pair, years, column, column in choice.of_people, log)
    pair = same_times(pair, cases.columns["time"], account, log, counted)
    rows = pair.cases if counted else pair.cases.assign(partial=pair.cases["partial"] | dates.stragglers(pair.cases))
    whole = times.whole_years(rows, partial, account)
    return Pair(whole, pair.people[~pair.people["time"].isin(set(rows["time"]) - set(whole["time"]))])


def _with_cases(pair: Pair, hidden: tuple[float, float] | None, account: Account) -> pd.DataFrame:
    """The populations' cells with their cases. `hidden` is the range of an absent row's count, if that is not zero."""
    keys, cases = keys_of(pair.people), pair.cases
    plain = dict.fromkeys(keys, object)
    people = counts.summed(pair.people, keys).dropna(subset="population").astype(plain)
    size = cases[keys].astype(plain).merge(people, how="left")["population"].to_numpy()
    lost = np.isnan(size) | ((size == 0) & (cases["low"] > 0).to_numpy())
    named = each_named(cases.loc[lost & (cases["high"] > 0), keys].drop_duplicates())
    cases = account.losing(cases, lost, "no population in the cell", named, "Add or correct those populations.")
    cells = people.merge(counts.summed(cases, keys).astype(plain), how="left").infer_objects()
    cells.loc[cells["rows"].isna(), counts.MEASURES] = 0.0
    cells[counts.MARKS] = cells[counts.MARKS].eq(True)
    if hidden is None:
        return cells
    # A cell has as many rows, shown or hidden, as the fullest of its time and age.
    full = cells.groupby(keys[1:] or np.zeros(len(cells)))["rows"].transform("max").clip(lower=1)
    absent = (full - cells["rows"]).where(cells["population"] > 0, 0)
    low, high = cells["low"] + absent * hidden[0], cells["high"] + absent * hidden[1]
    return cells.assign(low=low, high=high, count=low.where(low == high))


def joined_cells(
    rows: pd.DataFrame,
    sources: tuple[Source, Source],
    choice: Choice,
    request: Request,
    map: Map,
    account: Account,
    log: Log,
) -> pd.DataFrame:
    """`rows` are the keys and counts of the cases that were chosen; `sources` are the cases and the populations."""
    (cases, populations), counted = sources, "count" in sources[0].columns
    people = _people(populations, choice.people, request.population_decimal)
    rows = unplaced.placed(
        account.without(rows, _named_totals(rows), TOTALS), cases, map.graph.ids, account, blanks=True
    )
    strays = rows.loc[
        ~pd.Index(canonical(rows["area"]), dtype=object).isin(canonical(people["area"].unique())), "known"
    ].sum()
    pair = on_the_map(Pair(rows, people), populations, map, account)
    rows, people = (
        own.assign(**{key: one_spelling(own[key]) for key in keys_of(own)}) for own in (pair.cases, pair.people)
    )
    hidden, least = _hidden(rows, cases, request), rows.loc[rows["count"] > 0, "count"].min()

    pair = _one_row_each(Pair(rows, people), sources, choice, account, log)
    pair = matched(pair, "area", account, "Add their populations, correct their ids, or leave them out with drop=.")
    if "age" in rows:
        pair = same_ages(pair, cases.columns["age"], account, counted)
    pair = _in_time(pair, sources, choice, request.partial, account, log)

    cells = _with_cases(pair, hidden, account)
    if cases.export:
        same_people.require_the_exports_sizes(cells)
    if request.empty != "zero":
        cells = coverage.within_the_cases(cells)
        if hidden is None:
            coverage.doubt_areas(cells, strays)
            coverage.doubt_absent(cells, least)
    if request.empty is None and counted:
        counts.doubt_unknown(cells, cases.columns["count"], pair.cases)
    parts.doubt_lacking(cells, people["population"].min())
    return cells.drop(columns=["parts", "stated"], errors="ignore")
