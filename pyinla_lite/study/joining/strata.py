"""Rows of one cell that another column, such as sex, tells apart: in a table of cases, or one of populations."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.study.labels import traits, words
from pyinla_lite.study.labels.ages import readable
from pyinla_lite.study.labels.spans import merged
from pyinla_lite.study.log import Log
from pyinla_lite.study.tables.source import keys_of
from pyinla_lite.study.tables.totals import MOST_STRATA

# Among fewer records, any column can differ in each by chance.
FEWEST_RECORDS = 30
# Editions of one estimate differ by less than this; two groups of people hardly do so everywhere.
ALIKE, NEARLY_ALL = 0.05, 0.9


def cell_of(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(keys_of(rows), sort=False, dropna=False, observed=True).ngroup()


def varying(cell: pd.Series, others: pd.DataFrame) -> list[Any]:
    """The columns that differ within some cell, apart from measurements."""
    cells = cell.nunique()
    return [
        name
        for name, values in others.loc[cell.index].items()
        if cells < len(cell)
        and not (pd.api.types.is_float_dtype(values) and (values.dropna() % 1 != 0).any())
        and len(pd.unique(cell.to_numpy() * (len(cell) + 1) + pd.factorize(values)[0] + 1)) > cells
    ]


def _dividing(
    cell: pd.Series, others: pd.DataFrame, keyword: str, chosen: Collection[Any]
) -> tuple[list[Any], pd.Series]:
    """The columns over which rows are added, and the rows that none of them tells from an earlier one."""
    differing = varying(cell, others)
    others = others.loc[cell.index]
    for name in (name for name in differing if name not in chosen):
        labels = others[name].dropna().unique().tolist()
        spans = readable(labels) if words.names(words.AGE, name) else None
        if words.names(words.QUANTITY, name) or (spans and len(merged(spans.values())) < len(spans)):
            raise InputError(
                f"Rows of one cell differ in {name!r}, which has {examples(labels)}, and cannot be added up. Choose "
                f'with {keyword}="{name}=VALUE".'
            )
    marks = [name for name in differing if others[name].nunique() < len(others)]
    repeats = pd.concat([cell, others[marks]], axis=1, ignore_index=True).duplicated()
    return [name for name in marks if others[name].nunique() <= MOST_STRATA], repeats


def _described(others: pd.DataFrame, cell: pd.Series, names: list[Any]) -> str:
    """The first few columns, with the values that they have in cells of several rows."""
    rows = others.loc[cell.index[cell.duplicated(keep=False)]]
    return " and ".join(f"{name!r} ({examples(rows[name].dropna().unique(), 3)})" for name in names[:3])


def _repeated(rows: pd.DataFrame, cell: pd.Series, repeats: pd.Series, what: str, column: Any = None) -> str:
    first = cell == cell[repeats].iloc[0]
    return (
        f"Rows {examples(rows.index[first])} of the {what} are for the same cell "
        f"({examples(rows.loc[first, keys_of(rows)].iloc[0])}), "
        + ("and no column tells them all apart." if column is None else f"and differ in {column!r}.")
    )


def _are_alike(values: pd.Series, cell: pd.Series) -> bool:
    """Whether the rows of each cell hold nearly the same number, as editions of one estimate would."""
    shared = cell.duplicated(keep=False)
    ends = values[shared].groupby(cell[shared]).agg(["min", "max"]).query("max > 1")
    return bool((ends["max"] - ends["min"] <= ALIKE * ends["max"]).mean() > NEARLY_ALL)


def _editions(name: Any, what: str, keyword: str) -> InputError:
    return InputError(
        f"Rows of the {what} differ in {name!r} but hold nearly the same numbers, so adding them may count the same "
        f'people twice. Choose with {keyword}="{name}=VALUE", or list there all that are to be added.'
    )


def shares_of_cells(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> pd.Series:
    """Each population's share of the rows that a whole cell has. They must be of different people, to be added up."""
    cell = cell_of(rows)
    strata, repeats = _dividing(cell, others, "population_keep", chosen)
    size = cell.groupby(cell).transform("size")
    if size.max() == 1:
        return 1.0 / size
    over, alike = strata or varying(cell, others), _are_alike(rows["population"], cell)
    # Strata divide most cells, and so do smaller areas that each have an id of their own.
    few, others = (size > 1).mean() < 0.5, others.loc[rows.index]
    if repeats.any() and (alike or few or not over):
        raise InputError(f"{_repeated(rows, cell, repeats, 'populations')} Remove the repeats.")
    if years := [name for name in over if words.names_a_time(name) and not words.names(words.AGE, name)]:
        raise InputError(
            f"Rows of the populations differ in {_described(others, cell, years)}, and cannot be added up. Choose "
            f'one with population_keep="{years[0]}=VALUE".'
        )
    # Smaller areas lie in one area each.
    nested = [name for name in over if rows["area"].groupby(others[name]).nunique().max() == 1 and not few]
    vouched = [name for name in over if name in chosen or traits.divides_people(others[name])]
    if not vouched and not nested and alike:
        raise _editions(over[0], "populations", "population_keep")
    if not vouched and few:
        raise InputError(
            f"{_repeated(rows, cell, cell.duplicated(), 'populations', over[0])} Most cells have one row, so these "
            f'may be different places or editions. Choose with population_keep="{over[0]}=VALUE".'
        )
    _mention_sum(others, cell, over, [*vouched, *nested], log)
    if vouched != over:
        return 1.0 / size
    totals = [others[name].isin(list(filter(words.is_total_stratum, others[name].unique()))) for name in over]
    return 1.0 / size.where(pd.concat(totals, axis=1).any(axis=1), size.max())


def _mention_sum(others: pd.DataFrame, cell: pd.Series, over: list[Any], safe: list[Any], log: Log) -> None:
    """A column that only restates the `safe` ones, as codes do their labels, or remarks on them, needs no warning."""

    def restates(name: Any) -> bool:
        # Where the safe columns tell all rows of a cell apart, no other divides the people further.
        marks = pd.concat([cell, others[safe]], axis=1, ignore_index=True)
        return bool(safe) and (
            not marks.duplicated().any()
            or others[name].groupby([others[own] for own in safe], dropna=False).nunique().max() <= 1
        )

    if odd := [name for name in over if not words.names(words.REMARK, name) and not restates(name)]:
        warn(
            f"Populations were added up over {_described(others, cell, odd)}. If those are not all different people, "
            f'choose with population_keep="{odd[0]}=VALUE"; if they are, list them all there.',
            BiasWarning,
        )
    else:
        log.note(f"Populations were added up over {_described(others, cell, over)}.")


def check_counts(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> None:
    """The same, for counts of cases."""
    cell = cell_of(rows)
    strata, repeats = _dividing(cell, others, "keep", chosen)
    if repeats.any() and (rows["known"] != 1).any():
        fault = _repeated(rows, cell, repeats, "cases")
        copies = pd.concat([cell, rows["known"], others.loc[rows.index]], axis=1, ignore_index=True).duplicated()
        if rows["known"].max() > 1 and copies.sum() == repeats.sum():
            raise InputError(f"{fault} They are copies of one another: remove them.")
        warn(f"{fault} Such rows were added up; see that none is a copy.", BiasWarning)
    timed = [name for name in strata if words.names(words.TIME, name) or words.names(words.PART_OF_YEAR, name)]
    unvouched = [name for name in strata if name not in (*chosen, *timed) and not traits.divides_people(others[name])]
    if unvouched and unvouched == strata and _are_alike(rows["known"], cell):
        raise _editions(strata[0], "cases", "keep")
    if causes := [name for name in unvouched if words.names(words.CAUSE, name)]:
        warn(
            f"Cases were added up over {_described(others, cell, causes)}. If one of these includes another, the "
            f'rates are too high: choose with keep="{causes[0]}=VALUE".',
            BiasWarning,
        )
    elif strata:
        (warn if unvouched else log.note)(f"Cases were added up over {_described(others, cell, strata)}.")


def check_records(table: pd.DataFrame) -> None:
    """Two cases may look alike; but two rows with one record's number, and all else the same, are one case."""
    copies = table.duplicated()
    distinct = len(table) - copies.sum()
    if not copies.any() or distinct < FEWEST_RECORDS:
        return
    if numbered := [name for name, values in table.items() if values.nunique() == distinct]:
        warn(
            f"Rows {examples(table.index[copies])} of the cases repeat earlier ones in every column, {numbered[0]!r} "
            "too. Each was counted as a case; remove those that are copies.",
            BiasWarning,
        )
