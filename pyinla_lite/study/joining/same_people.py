"""The cases and the populations must be of the same people: one sex's cases over both would give half the rate."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.hidden_rows import SAME_PEOPLE
from pyinla_lite.files.wonder import Export
from pyinla_lite.study.joining.selection import Choice
from pyinla_lite.study.labels import traits, words
from pyinla_lite.study.labels.ages import covered, readable
from pyinla_lite.study.labels.spans import merged


def _require_same_groups(own: pd.Series, theirs: pd.Series, choice: Choice) -> None:
    ours, others = traits.groups(own), traits.groups(theirs)
    totals = any(map(words.is_total_stratum, [*own.unique(), *theirs.unique()]))
    if len(ours) == 1 < len(others) and not any(map(words.is_total_stratum, own.unique())):
        if theirs.name not in choice.of_people:
            raise InputError(
                f"All cases have {ours[0]!r} in {own.name!r}, but the populations have {examples(others)} in "
                f'{theirs.name!r}. Say whose rates are wanted, with population_keep="{theirs.name}=VALUE", or list '
                "several with commas."
            )
    elif len(others) == 1 < len(ours) and not totals and own.name not in choice.of_cases:
        raise InputError(
            f"All populations have {others[0]!r} in {theirs.name!r}, but the cases have {examples(ours)} in "
            f'{own.name!r}. Choose the same people with keep="{own.name}=VALUE", or list several with commas.'
        )


def _doubt_unnamed_ages(own: pd.Series, theirs: pd.Series) -> None:
    """Without age=, cases of the old alone, or of none of them, would pass for those of all ages."""
    ours, others = (readable(traits.groups(labels)) for labels in (own, theirs))
    if ours and others:
        (first, *_, beyond), (start, *_, end) = (np.ravel(merged(own.values())) for own in (ours, others))
        if (len(ours) == 1 and first > start) or beyond < min(end, 85):
            warn(
                f"The cases are aged {covered(list(ours))}, but are set against people of other ages too. For the "
                f'rates of their own ages, give the range as in population_keep="{theirs.name}=65+".',
                BiasWarning,
            )


def require_same_people(cases: pd.DataFrame, people: pd.DataFrame, choice: Choice, counted: bool) -> None:
    """`cases` and `people` are the columns of each table that have no role."""
    for pattern in traits.TRAITS.values():
        name, twin = traits.column_of(cases, pattern), traits.column_of(people, pattern)
        if name is not None and twin is not None:
            _require_same_groups(cases[name], people[twin], choice)
        elif twin is not None and len(only := traits.groups(people[twin])) == people[twin].nunique() == 1:
            warn(f"The populations are those of {only[0]!r} in {twin!r} alone, and the cases are taken to be so too.")
    name, twin = traits.column_of(cases, words.AGE), traits.column_of(people, words.AGE)
    if counted and name is not None and twin is not None and twin not in choice.of_people:
        _doubt_unnamed_ages(cases[name], people[twin])


def require_the_querys_people(export: Export, people: pd.DataFrame, chosen: Collection[Any]) -> None:
    """Where a WONDER query was for some sexes, races or ages, the user must choose those among the populations."""
    for setting, value in export.query.items():
        for pattern in (*traits.TRAITS.values(), words.AGE):
            column = traits.column_of(people, pattern) if words.names(pattern, setting) else None
            if column is not None and column not in chosen and len(traits.groups(people[column])) > 1:
                raise InputError(
                    f"The export is for '{setting}: {value[:80]}', but the populations have "
                    f"{examples(traits.groups(people[column]), 3)} in {column!r}. Choose the same people with "
                    f'population_keep="{column}={"35+" if pattern is words.AGE else "VALUE"}".'
                )


def require_the_exports_sizes(cells: pd.DataFrame) -> None:
    """An export states its own populations, beside which those of other people, or other years, stand out."""
    ratio = (cells["population"] / cells["stated"])[cells["stated"] > 0].median()
    if ratio > SAME_PEOPLE or ratio < 1 / SAME_PEOPLE:
        raise InputError(
            f"The populations are typically {ratio:.2g} times those that the export states. Choose the sexes, ages "
            "and years of its query with population_keep=; those of several years are added up."
        )
