"""The table of cases, with one count in a row and its columns found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.columns import find_column
from pyinla_lite.files.wonder import export_of, snake
from pyinla_lite.study.labels import traits, words
from pyinla_lite.study.labels.areas import LEAST_SHARE, Gazetteer
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables import stacking
from pyinla_lite.study.tables.columns import column_for, has_column
from pyinla_lite.study.tables.merged import filled_down
from pyinla_lite.study.tables.source import KEYS, Source, area_columns, is_path, loaded, plainly_typed

# Cases that fell into this share of all cells would share some; a table in which none do has one row for each cell.
DENSE, FEWEST_ROWS = 0.3, 12


def _stacked(table: pd.DataFrame, given: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A time or an age that is no column may be across the columns. The measures that are no columns are then there."""
    families, ages, names = stacking.times_across(table), stacking.ages_across(table), {"count": "cases"} | given
    absent = {role for role, name in given.items() if role != "area" and not has_column(table, name)}
    absent |= {"count"} - set(given)
    measures = [role for role in ("count", "population") if role in absent][: len(families)]
    if {"time", "count"} <= absent and families:
        across = {names[role]: stacking.family_for(families, given.get(role), role) for role in measures}
        unused = [name for family in families.values() for name in family]
        return stacking.stacked(table, given["time"], across, unused), names
    if {"age", "count"} <= absent and ages:
        return stacking.stacked(table, given["age"], {names["count"]: ages}, []), names
    for role, example, own in (("age", "age", ages), ("time", "year", families.get(""))):
        if own and "count" in absent and role not in given:
            raise InputError(
                f"The table has its {role}s across the columns, as {examples(own, 3)}. To stack them, give {role}= a "
                f'name for the new column, such as {role}="{example}".'
            )
    return table, given


def _require_single_cases(table: pd.DataFrame, columns: dict[str, Any]) -> None:
    """Counts that were not named would pass for one case each."""
    keys = table[list(columns.values())]
    by_cell = len(keys) >= max(FEWEST_ROWS, DENSE * keys.nunique().astype(float).prod()) and not keys.duplicated().any()
    for name, values in table.drop(columns=keys.columns).items():
        if not stacking.holds_numbers(values):
            continue
        numbers = pd.to_numeric(values.astype(object), errors="coerce").dropna()
        if (numbers % 1 != 0).any() or not numbers.max() > 1 or (numbers.sort_values().diff().dropna() == 1).all():
            continue
        repeated = numbers.duplicated().any() or len(numbers) < FEWEST_ROWS
        named = words.names(words.COUNT, name) or (words.names(words.MAYBE_COUNT, name) and numbers.min() <= 1)
        if (by_cell and (repeated or not words.names(words.ID, name))) or (named and repeated):
            raise InputError(
                f"Without count=, each row is one case; but {name!r} looks like a column of counts. Give "
                f'count="{name}", or count=1 if each row is indeed one case.'
            )


def _in_an_export(table: pd.DataFrame, name: Any) -> Any:
    """By the export's own heading. A code that only repeats its label, as a year's does, is not kept apart from it."""
    spellings = [snake(name), snake(name).removesuffix("_code")]
    return next((own for own in spellings if own in table.columns), name)


def read_cases(request: Request) -> tuple[Source, list[Any]]:
    """Also returns the one or two columns that hold the areas."""
    restore = loaded(request.restore, "restore=") if is_path(request.restore) else request.restore
    table = loaded(request.table, "The table of cases", **request.reading(), cause=request.cause, restore=restore)
    export, table = export_of(table), plainly_typed(table)
    roles = ("area", "time", "age", "count", *(("population",) if request.populations is None else ()))
    given = {role: name for role in roles if (name := getattr(request, role)) is not None}
    if export:
        given = {role: _in_an_export(table, name) for role, name in given.items()}
    one_each = str(given.get("count")) == "1" and not has_column(table, given["count"])
    if one_each:
        del given["count"]
    else:
        if "count" in given or stacking.times_across(table):
            keys = [find_column(table, given[key]) for key in KEYS if has_column(table, given.get(key))]
            table = filled_down(table, [name for name in table.columns if name in keys or traits.trait_of(name)])
        table, given = _stacked(table, given)
    if is_path(people := given.get("population")) and not has_column(table, people) and Path(str(people)).is_file():
        raise InputError(f'population= names a column. For a file of populations, give populations="{people}".')
    parts = area_columns(table, given.pop("area"), "area")
    columns = {"area": parts[-1]} | {role: column_for(table, name, role) for role, name in given.items()}
    if twice := [f"{role}=" for role, own in columns.items() if list(columns.values()).count(own) > 1]:
        raise InputError(f"{' and '.join(twice)} name the same column. Give each its own.")
    if "count" not in columns:
        if request.populations is None:
            raise InputError(
                "Name the column of cases with count=. If each row is one case, give the populations in a table of "
                "their own, as populations=, since the cells without cases need theirs too."
            )
        if not one_each:
            _require_single_cases(table, columns)
    return Source(table, columns, None, export), parts


def identified(cases: Source, parts: list[Any], map: Gazetteer, log: Log) -> Source:
    """The cases with the map's ids, from the columns `parts`.

    Value labels may have taken the place of the codes, and a county's code may need the state's before it.
    """
    table = cases.table
    if len(parts) == 1 and map.match(table[parts[0]]).share < LEAST_SHARE:
        used = [name for role, name in cases.columns.items() if role != "area"]
        codes = [name for name in table.columns if name == f"{parts[0]}_code"]
        coded = codes and map.match(table[codes[0]]).share >= LEAST_SHARE
        parts = codes if coded else map.split_over(table.drop(columns=used), [*parts, *codes]) or parts
    ids, match = map.ids_of(table, parts)
    if parts != [cases.columns["area"]] or not match.as_written:
        first = ids.isin(map.ids).idxmax()
        example = examples(str(label) for label in table.loc[first, parts])
        log.note(f"The areas' ids were read from {examples(parts)}: {example} is {str(ids[first])!r}.")
    if match.by_name and match.found < LEAST_SHARE * len(match.ids):
        warn(
            "The areas were matched by name, and most names are not on the map. Any namesake from beyond it counts "
            "as the map's area: choose the map's region with keep=.",
            BiasWarning,
        )
    return replace(cases, ids=ids)
