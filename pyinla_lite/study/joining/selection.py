"""`keep=` and `drop=` over two tables: the cases and the populations that remain must be of the same people."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.columns import find_column
from pyinla_lite.ids import canonical
from pyinla_lite.study.labels import traits, words
from pyinla_lite.study.labels.regions import state_of
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables.columns import column_for, has_column
from pyinla_lite.study.tables.selection import Condition, conditions
from pyinla_lite.study.tables.source import Source


@dataclass(frozen=True, eq=False)
class Choice:
    """Which rows of each table are used, and the columns of each whose values the user has listed, to be added up."""

    cases: np.ndarray
    people: np.ndarray
    of_cases: set[Any]
    of_people: set[Any]


def _role(source: Source, column: Any) -> str | None:
    return next((role for role, name in source.columns.items() if name == column), None)


def _counterpart(column: Any, source: Source, other: Source) -> Any:
    """The other table's column for the same thing: in its role, of its name, or named for the same trait."""
    if (role := _role(source, column)) is not None:
        return other.columns.get(role) if role in ("time", "age") else None
    if has_column(other.table, column) and _role(other, find_column(other.table, column)) != "area":
        return find_column(other.table, column)
    kinds = (pattern for pattern in (*traits.TRAITS.values(), words.AGE) if words.names(pattern, column))
    return next((traits.column_of(other.table, pattern) for pattern in kinds), None)


def _in_its_words(condition: Condition, own: pd.Series, theirs: pd.Series) -> Condition | None:
    """The condition on a trait under the other table's labels; None if those cannot be told."""
    listed, ours, others = condition.listed(own), own.dropna().unique(), theirs.dropna().unique()
    sex, labels = traits.sexes(ours), {sex: label for label, sex in traits.sexes(others).items()}
    wanted = [value for value in listed if value in traits.groups(pd.Series(listed, dtype=object))]
    if all(sex.get(value) in labels for value in wanted) and wanted:
        return replace(condition, values=tuple(labels[sex[value]] for value in wanted))
    # One label in common proves little: M is for male, and for mujeres.
    shared = set(canonical(ours)) & set(canonical(others))
    same = len(shared) >= min(2, len(ours), len(others)) and set(wanted).isdisjoint(condition.found(theirs)[1])
    return condition if same else None


def _mirrored(
    condition: Condition, own: pd.Series, kept: np.ndarray, theirs: pd.Series, role: str | None
) -> np.ndarray:
    """The condition in the other table. `kept` are the rows of its own that it leaves."""
    if not condition.keep and condition.touches(own[kept], role):
        # It drops a subtotal, whose parts remain.
        return ~np.isin(canonical(theirs), canonical(condition.listed(own)))
    translated = _in_its_words(condition, own, theirs) if traits.trait_of(own.name) and not role else condition
    rows = None if translated is None else translated.found(theirs, role)[0]
    if rows is None or (condition.keep and not rows.any()):
        raise InputError(
            f"{condition.keyword}= names {examples(condition.listed(own))} in {own.name!r}, but the other table has "
            f"{examples(theirs.unique())} in {theirs.name!r}. Choose the cases with keep=, and the same people "
            f'among the populations with population_keep="{theirs.name}=VALUE".'
        )
    return rows == condition.keep


def _by_area(
    condition: Condition, labels: pd.Series, wanted: np.ndarray, own: Source, other: Source
) -> np.ndarray | None:
    """Where a condition chooses whole areas, the other table's rows in those areas. None where that cannot be told."""
    areas, theirs = pd.Series(canonical(own.ids)), pd.Series(canonical(other.ids))
    pairs = pd.DataFrame({"area": areas, "label": canonical(labels), "wanted": wanted}).drop_duplicates()
    if wanted.all() or pairs["area"].duplicated().any():
        return np.ones(len(theirs), dtype=bool)
    verdict = theirs.map(pairs.set_index("area")["wanted"])
    unseen = verdict.isna().to_numpy()
    if not unseen.any() or pairs["label"].is_unique:
        return verdict.where(~unseen, not condition.keep).to_numpy(bool)
    states = state_of([*pairs["area"], *theirs])
    pairs["state"] = states[: len(pairs)]
    by_state = pairs.drop_duplicates(["state", "wanted"]).set_index("state")["wanted"]
    if not by_state.index.is_unique:
        return None
    guess = pd.Series(states[len(pairs) :]).map(by_state)
    return verdict.where(~unseen, guess.where(guess.notna(), not condition.keep)).to_numpy(bool)


def _in_the_other(condition: Condition, name: Any, rows: np.ndarray, own: Source, other: Source) -> np.ndarray | None:
    """What a condition on a column of one table chooses in the other. None where that cannot be told."""
    labels, twin = own.table[name], _counterpart(name, own, other)
    if twin is not None:
        return _mirrored(condition, labels, rows, other.table[twin], _role(own, name) or _role(other, twin))
    if "population" in other.columns and words.names(words.PART_OF_YEAR, name) and not rows.all():
        warn(f"Only some values of {name!r} are used, so the rates are those of a part of each year.", BiasWarning)
    if not traits.trait_of(name):
        return _by_area(condition, labels, rows, own, other)
    fewer = len(traits.groups(labels[rows])) < len(traits.groups(labels))
    if fewer and "population" in other.columns and not any(map(words.is_total_stratum, labels[rows].unique())):
        warn(
            f"Only some values of {name!r} are used, but the populations have no such column. They are taken to be "
            "of those people alone; if they are of everyone, the rates are too low.",
            BiasWarning,
        )
    return np.ones(len(other.table), dtype=bool)


def _in_its_own(condition: Condition, name: Any, own: Source, other: Source) -> np.ndarray:
    """The cases need not have a row for each value that the populations have."""
    role, twin = _role(own, name), _counterpart(name, own, other)
    rows, absent = condition.found(own.table[name], role)
    if absent and twin is not None and set(absent).isdisjoint(condition.found(other.table[twin], role)[1]):
        return rows == condition.keep
    return condition.wanted(own.table[name], role)


def _names_a_label(condition: Condition, source: Source) -> bool:
    if not has_column(source.table, condition.column):
        return False
    labels = source.table[find_column(source.table, condition.column)]
    return bool(np.isin(canonical(condition.listed(labels)), canonical(labels.unique())).any())


def chosen_in_both(cases: Source, people: Source, request: Request) -> Choice:
    wanted = {source: np.ones(len(source.table), dtype=bool) for source in (cases, people)}
    apart: set[Any] = set()
    listed: dict[Source, set[Any]] = {cases: set(), people: set()}
    for condition in conditions(request.population_keep, "population_keep"):
        apart.add(name := column_for(people.table, condition.column, condition.keyword))
        wanted[people] &= condition.wanted(people.table[name], _role(people, name))
    for condition in (*conditions(request.keep, "keep"), *conditions(request.drop, "drop")):
        in_cases = has_column(cases.table, condition.column) or not has_column(people.table, condition.column)
        if in_cases and not condition.keep and _names_a_label(condition, people):
            # It may be a subtotal that only the populations have.
            in_cases = _names_a_label(condition, cases)
        own, other = (cases, people) if in_cases else (people, cases)
        name = column_for(own.table, condition.column, condition.keyword)
        if _role(own, name) == "area" and not condition.found(pd.concat([cases.ids, people.ids]).astype(object))[1]:
            for source in wanted:
                wanted[source] &= condition.found(source.ids)[0] == condition.keep
            continue
        rows, twin = _in_its_own(condition, name, own, other), _counterpart(name, own, other)
        wanted[own] &= rows
        if condition.keep:
            listed[own].add(name)
            listed[other] |= {twin} - {None}
        if twin in apart:
            continue
        if (mirrored := _in_the_other(condition, name, rows, own, other)) is not None:
            wanted[other] &= mirrored
        elif in_cases and not apart:
            raise InputError(
                f"{condition.keyword}= chooses areas by {name!r}, which the populations lack, so it is unknown on "
                "which side the areas without cases lie. Choose among the populations with population_keep=."
            )
    if not wanted[cases].any() or not wanted[people].any():
        raise InputError(f"keep= and drop= leave no row of the {'populations' if wanted[cases].any() else 'cases'}.")
    return Choice(wanted[cases], wanted[people], listed[cases], apart | listed[people])
