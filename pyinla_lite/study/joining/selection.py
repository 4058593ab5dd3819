"""`keep=` and `drop=` over two tables: the cases and the populations that remain must be of the same people."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.columns import find_column
from pyinla_lite.graph.ids import canonical
from pyinla_lite.outputs.age_labels import is_unknown
from pyinla_lite.study.labels import words
from pyinla_lite.study.labels.regions import state_of
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables.columns import column_for, has_column
from pyinla_lite.study.tables.selection import Condition, conditions
from pyinla_lite.study.tables.source import Source


@dataclass(frozen=True, eq=False)
class Choice:
    """Which rows of each table are used, and the `columns` whose values the user has listed, to be added up."""

    cases: np.ndarray
    people: np.ndarray
    columns: set[Any]


def _trait_column(table: pd.DataFrame, trait: str | None) -> Any:
    """The fullest of the columns named for a trait: another may only hold remarks on it."""
    names = [name for name in table.columns if trait and words.trait_of(name) == trait]
    return max(names, key=lambda name: table[name].count(), default=None)


def _role(source: Source, column: Any) -> str | None:
    return next((role for role, name in source.columns.items() if name == column), None)


def _counterpart(column: Any, source: Source, other: Source) -> Any:
    """The other table's column for the same thing: in its role, of its name, or for its trait, such as sex."""
    role, trait = _role(source, column), words.trait_of(column)
    if role is not None:
        return other.columns.get(role) if role in ("time", "age") else None
    if has_column(other.table, column) and _role(other, find_column(other.table, column)) != "area":
        return find_column(other.table, column)
    return _trait_column(other.table, trait)


def _groups(labels: pd.Series) -> list[Any]:
    """The values that are neither totals nor unknown."""
    return [own for own in labels.dropna().unique().tolist() if not words.is_total_stratum(own) and not is_unknown(own)]


def _mirrored(condition: Condition, own: pd.Series, theirs: pd.Series, role: str | None) -> np.ndarray:
    """The condition in the other table, whose labels must be of the same kind."""
    rows, absent = condition.found(theirs, role)
    shared = set(canonical(own.unique())) & set(canonical(theirs.unique()))
    # One letter in common proves little: M is for male, and for mujeres.
    foreign = words.trait_of(own.name) and len(shared) < min(2, own.nunique(), theirs.nunique())
    lacking = [value for value in absent if not is_unknown(value) and not words.is_total(value)]
    if (condition.keep and not rows.any()) or (not role and words.trait_of(own.name) and (lacking or foreign)):
        raise InputError(
            f"{condition.keyword}= names {examples(condition.listed(own))} in {own.name!r}, but the other table has "
            f"{examples(theirs.unique())} in {theirs.name!r}. Choose the cases with keep=, and the same people "
            'among the populations with population_keep="COLUMN=VALUE".'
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
        return _mirrored(condition, labels, other.table[twin], _role(own, name) or _role(other, twin))
    if not words.trait_of(name):
        return _by_area(condition, labels, rows, own, other)
    some = len(_groups(labels[rows])) < len(_groups(labels)) and not any(
        map(words.is_total_stratum, labels[rows].unique())
    )
    if some and "population" in other.columns:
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


def chosen_in_both(cases: Source, people: Source, request: Request) -> Choice:
    wanted = {source: np.ones(len(source.table), dtype=bool) for source in (cases, people)}
    apart, listed = set(), set()
    for condition in conditions(request.population_keep, "population_keep"):
        apart.add(name := column_for(people.table, condition.column, condition.keyword))
        wanted[people] &= condition.wanted(people.table[name], _role(people, name))
    for condition in (*conditions(request.keep, "keep"), *conditions(request.drop, "drop")):
        in_cases = has_column(cases.table, condition.column) or not has_column(people.table, condition.column)
        own, other = (cases, people) if in_cases else (people, cases)
        name = column_for(own.table, condition.column, condition.keyword)
        if _role(own, name) == "area" and not condition.found(pd.concat([cases.ids, people.ids]).astype(object))[1]:
            for source in wanted:
                wanted[source] &= condition.found(source.ids)[0] == condition.keep
            continue
        rows, twin = _in_its_own(condition, name, own, other), _counterpart(name, own, other)
        wanted[own] &= rows
        listed |= {name, twin} - {None} if condition.keep else set()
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
    return Choice(wanted[cases], wanted[people], apart | listed)


def require_same_people(cases: pd.DataFrame, people: pd.DataFrame, listed: set[Any]) -> None:
    """The cases of one sex, say, over the populations of both would give half the rate; and the reverse, double."""
    for trait in words.TRAITS:
        name, twin = _trait_column(cases, trait), _trait_column(people, trait)
        if name is None or twin is None or twin in listed:
            continue
        own, theirs = _groups(cases[name]), _groups(people[twin])
        if cases[name].nunique() == len(own) == 1 < len(theirs):
            raise InputError(
                f"All cases have {own[0]!r} in {name!r}, but the populations have {examples(theirs)} in {twin!r}. "
                f'Say whose rates are wanted, with population_keep="{twin}=VALUE", or list several with commas.'
            )
        if people[twin].nunique() == len(theirs) == 1 < len(own):
            raise InputError(
                f"All populations have {theirs[0]!r} in {twin!r}, but the cases have {examples(own)} in {name!r}. "
                f'Choose the same people with keep="{name}=VALUE"; or, if these are the right populations, '
                f'confirm it with population_keep="{twin}={theirs[0]}".'
            )
