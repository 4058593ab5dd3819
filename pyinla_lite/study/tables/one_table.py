"""The cells of a table that holds its own populations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.ids import canonical, distinct
from pyinla_lite.model.columns import complete, refuse
from pyinla_lite.study.labels import ages, signs
from pyinla_lite.study.labels.regions import regions, state_of
from pyinla_lite.study.labels.spans import subtotals
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables import cells, counts, times, unplaced
from pyinla_lite.study.tables.account import TOTALS, Account
from pyinla_lite.study.tables.counts import summed
from pyinla_lite.study.tables.source import KEYS, Source, keys_of
from pyinla_lite.study.tables.totals import MOST_STRATA, total_rows

FEW_CASES = 2


def _possible_strata(others: pd.DataFrame) -> pd.DataFrame:
    """The other columns that could divide a cell, as sex or race do."""
    return others[
        [
            name
            for name, values in others.items()
            if not (pd.api.types.is_float_dtype(values) and (values.dropna() % 1 != 0).any())
            and 1 < values.nunique() <= min(MOST_STRATA, len(others) // 2)
        ]
    ]


def _check_populations(rows: pd.DataFrame, source: Source) -> None:
    label, people = f"Column {source.columns['population']!r} (population=)", rows["population"]
    missing = people.isna()
    if (
        source.export
        and "age" in rows
        and missing.any()
        and not rows.loc[~missing, "age"].isin(rows.loc[missing, "age"]).any()
    ):
        raise InputError(
            f"The export has cases but no population at the ages {examples(rows.loc[missing, 'age'].unique())}: WONDER "
            "gives none for five-year groups or single years from 85 on. To drop them would lose the oldest cases. "
            "Export it again by Ten-Year Age Groups, or give populations with a group 85+ as populations=."
        )
    faults = {
        "is missing": (missing, "Fill it in"),
        "is negative": (people < 0, "Give the number of people, or of person-years"),
        "is zero although there are cases": ((rows["low"] > 0) & (people == 0), "Correct it"),
    }
    for fault, (bad, remedy) in faults.items():
        if bad.any():
            way_out = f'drop="{source.columns["area"]}={rows.loc[bad, "area"].iloc[0]}"'
            named = examples(cells.each_named(rows[bad]), 3)
            remedy = f"That is for {named}. {remedy}, or leave out such an area with {way_out}."
            refuse(rows, bad.to_numpy(), f"{label} {fault}", remedy)


def _add_up(cells: pd.DataFrame, others: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """One row a cell. Rows that another column tells apart are different people, and are added."""
    keys = keys_of(cells)
    shared = cells.duplicated(keys, keep=False)
    if not shared.any():
        return cells
    cell = cells.groupby(keys, sort=False).ngroup()
    named = " and ".join(repr(columns[key]) for key in keys)
    varying = others[shared].groupby(cell[shared]).nunique(dropna=False) > 1
    # A real stratum divides most cells; a column that differs in a stray pair of rows is a correction or a comment.
    strata = [name for name in others if varying[name].sum() > cell.nunique() / 2]
    marks = pd.concat([cell, others[strata]], axis=1, ignore_index=True)
    repeats = marks.duplicated(keep=False)
    if repeats.any():
        first = cell[repeats].iloc[0]
        raise InputError(
            f"Rows {examples(cells.index[repeats & (cell == first)])} have the same {named} "
            f"({examples(cells.loc[cell == first, keys].iloc[0])}), and no other column tells them apart; "
            f"{marks.duplicated().sum():,} rows in all repeat an earlier one. Drop the repeats, or add them up."
        )
    people = cells["population"][shared].groupby(cell[shared])
    if (people.nunique() == 1)[people.max() > 0].mean() > 0.9:
        raise InputError(
            f"Rows with the same {named} differ in {examples(strata)} but repeat one population, so adding them would "
            f'count the same people twice. Choose one value with keep="{strata[0]}=VALUE", name that column with '
            "time= or age=, or add up the counts yourself."
        )
    unused = " or ".join(f"{key}=" for key in KEYS if key not in keys)
    warn(
        f"Counts and populations were added up over {examples(strata)}. To use one value only, give keep="
        + (f"; if that is what {unused} should name, give it." if unused else ".")
    )
    return summed(cells, keys)


def _refuse_lost_zeros(rows: pd.DataFrame, ids: pd.Index) -> None:
    """The map's other areas count among the lacking, if they lie in the same states."""
    if not counts.without_zeros(rows):
        return
    areas = distinct(rows["area"])
    states, others = state_of([*areas, *ids]), ~pd.Index(canonical(ids), dtype=object).isin(canonical(areas))
    absent, new = cells.lacking(rows)
    gaps = {
        f"combinations of {' and '.join(keys_of(rows))}": absent + len(new),
        "areas of the map": (np.isin(states[len(areas) :], states[: len(areas)]) & others).sum(),
    }
    if rows["low"].groupby(rows["area"], observed=True).sum().min() > FEW_CASES:
        # Areas do not lack rows for want of cases where even the smallest has more than a few.
        gaps["areas of the map"] = 0
    if any(gaps.values()):
        raise InputError(
            "The table has counts of one but none of zero, and lacks "
            + " and ".join(f"{number:,} {what}" for what, number in gaps.items() if number)
            + ". It seems to leave its zeros out, which would make every rate too high. Give the populations of all "
            "cells as populations=, or add those rows: a zero needs its population. If they are truly unknown, give "
            'empty="unknown".'
        )


def own_cells(rows: pd.DataFrame, source: Source, request: Request, ids: pd.Index, account: Account) -> pd.DataFrame:
    """`rows` are the chosen rows' keys and counts, and `ids` the map's."""
    columns, table = source.columns, source.table.loc[rows.index]
    rows = rows.assign(population=signs.people(table[columns["population"]], request.decimal))
    others = _possible_strata(source.others(rows.index).drop(columns=list(request.censored or ()), errors="ignore"))
    labels = rows[keys_of(rows)].rename(columns=dict(columns))
    if labels.duplicated().any():
        labels = labels.join(others)
    rows = account.without(rows, total_rows(labels, rows["count"], rows["population"]), TOTALS)
    wholes = regions(rows["population"].groupby(rows["area"], observed=True).sum(), ids)
    if wholes:
        warn(f"Left out {examples(wholes)}, which are not on the map and add up areas that are.")
    rows = account.without(rows, rows["area"].isin(wholes), TOTALS)
    rows = times.whole_years(unplaced.placed(rows, source, ids, account, blanks=False), request.partial, account)
    rows = account.without(rows, rows["population"].isna() & ~(rows["low"] > 0), "no population and no cases")
    if rows.empty:
        raise InputError(f"No row has a population in {columns['population']!r}.")
    for key in keys_of(rows):
        values = rows[key].rename(columns[key]).to_frame()
        rows[key] = cells.one_spelling(complete(values, columns[key], f"{key}="))
    _check_populations(rows, source)
    if source.export and source.export.warning:
        warn(source.export.warning, BiasWarning)
    fine = _add_up(rows, others.loc[rows.index], columns)
    if "age" in fine and (spans := ages.readable(fine["age"].unique().tolist())):
        unit = [key for key in keys_of(fine) if key != "age"]
        if (repeats := subtotals(fine, "age", unit, spans, "population")).any():
            warn(f"Left out the ages {examples(fine.loc[repeats, 'age'].unique())} where other rows repeat them.")
        fine = account.without(fine, repeats, TOTALS)
    if request.empty != "unknown":
        _refuse_lost_zeros(fine, ids)
    if request.empty is None:
        counts.doubt_unknown(fine, columns["count"])
    return fine
