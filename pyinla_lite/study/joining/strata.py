"""Rows of one cell that another column, such as sex, tells apart: in a table of cases, or one of populations."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.study.labels import words
from pyinla_lite.study.labels.ages import readable
from pyinla_lite.study.labels.spans import merged
from pyinla_lite.study.log import Log
from pyinla_lite.study.tables.source import keys_of
from pyinla_lite.study.tables.totals import MOST_STRATA

# Among fewer cases, one group can equal all others by chance.
FEWEST_FOR_A_SUM = 30
# Published totals are rounded apart from their parts.
ROUNDING = 1e-3
# Editions of one estimate differ by less than this; two groups of people hardly do so everywhere.
ALIKE, NEARLY_ALL = 0.05, 0.9


def _cell(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(keys_of(rows), sort=False, dropna=False, observed=True).ngroup()


def _varying(cell: pd.Series, others: pd.DataFrame) -> list[Any]:
    """The columns that differ within some cell, apart from measurements."""
    cells = cell.nunique()
    return [
        name
        for name, values in others.loc[cell.index].items()
        if cells < len(cell)
        and not (pd.api.types.is_float_dtype(values) and (values.dropna() % 1 != 0).any())
        and len(pd.unique(cell.to_numpy() * (len(cell) + 1) + pd.factorize(values)[0] + 1)) > cells
    ]


def _total_label(labels: pd.Series, values: pd.Series, cell: pd.Series, keyword: str, chosen: bool) -> Any:
    """The label whose rows are the totals of the others, by its name or by its numbers; or None."""
    sums = values.groupby(labels.to_numpy(), sort=False).sum()
    named = [label for label in sums.index if words.is_total_stratum(label)]
    if named and sums[named].max() >= sums.max():
        return sums[named].idxmax()
    if len(sums) < 3 or sums.max() < FEWEST_FOR_A_SUM or chosen:
        return None
    label = sums.idxmax()
    own, rest = (values.where(rows, 0).groupby(cell).sum() for rows in (labels == label, labels != label))
    if ((own - rest).abs() <= ROUNDING * own)[own + rest > 0].mean() <= NEARLY_ALL:
        return None
    if sum(sign.isalpha() for sign in str(label)) > 2:
        raise InputError(
            f"In {labels.name!r}, the rows of {label!r} equal those of {examples(sums.index.drop(label))} together. If "
            f'they are totals, give {keyword}="{labels.name}={label}"; if not, list all the values there.'
        )
    return label


def beside_totals(
    rows: pd.DataFrame, others: pd.DataFrame, measure: str, keyword: str, chosen: Collection[Any]
) -> pd.Series:
    """Which rows repeat others. A cell's total is preferred to its parts, which may overlap or be incomplete."""
    repeats, cell = pd.Series(False, rows.index), _cell(rows)
    for name in _varying(cell, others):
        labels, values, own = others.loc[rows.index[~repeats], name], rows.loc[~repeats, measure], cell[~repeats]
        if labels.nunique() > len(labels) / 2 and labels.nunique() > MOST_STRATA:
            continue
        if (label := _total_label(labels, values, own, keyword, name in chosen)) is not None:
            total = (labels == label).fillna(False).astype(bool)
            stands = (total & values.notna()).groupby(own).transform("any") | total.groupby(own).transform("all")
            repeats.loc[labels.index] = total != stands
    return repeats


def _dividing(
    cell: pd.Series, others: pd.DataFrame, keyword: str, chosen: Collection[Any]
) -> tuple[list[Any], pd.Series]:
    """The columns over which rows are added, and the rows that none of them tells from an earlier one."""
    varying = _varying(cell, others)
    others = others.loc[cell.index]
    for name in (name for name in varying if name not in chosen):
        labels = others[name].dropna().unique().tolist()
        spans = readable(labels) if words.names(words.AGE, name) else None
        if words.names(words.QUANTITY, name) or (spans and len(merged(spans.values())) < len(spans)):
            raise InputError(
                f"Rows of one cell differ in {name!r}, which has {examples(labels)}, and cannot be added up. Choose "
                f'with {keyword}="{name}=VALUE".'
            )
    marks = [name for name in varying if others[name].nunique() < len(others)]
    repeats = pd.concat([cell, others[marks]], axis=1, ignore_index=True).duplicated()
    return [name for name in marks if others[name].nunique() <= MOST_STRATA], repeats


def _repeated(rows: pd.DataFrame, cell: pd.Series, repeats: pd.Series, what: str, column: Any = None) -> str:
    first = cell == cell[repeats].iloc[0]
    return (
        f"Rows {examples(rows.index[first])} of the {what} are for the same cell "
        f"({examples(rows.loc[first, keys_of(rows)].iloc[0])}), "
        + ("and no column tells them all apart." if column is None else f"and differ in {column!r}.")
    )


def check_populations(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> None:
    """Rows of one cell may be added up only if they are different people."""
    cell, people = _cell(rows), rows["population"]
    strata, repeats = _dividing(cell, others, "population_keep", chosen)
    shared = cell.duplicated(keep=False)
    if not shared.any():
        return
    ends = people[shared].groupby(cell[shared]).agg(["min", "max"])
    alike = (ends["max"] - ends["min"] <= ALIKE * ends["max"])[ends["max"] > 0].mean() > NEARLY_ALL
    # Smaller areas, each under an id of its own, divide most cells, and unevenly.
    if repeats.any() and (alike or shared.mean() < 0.5 or not _varying(cell, others)):
        raise InputError(f"{_repeated(rows, cell, repeats, 'populations')} Remove the repeats.")
    if (
        shared.mean() < 0.5
        and (odd := [name for name in strata or _varying(cell, others) if name not in chosen])
        and not any(map(words.trait_of, odd))
    ):
        raise InputError(
            f"{_repeated(rows, cell, cell.duplicated(), 'populations', odd[0])} Most cells have one row, so these may "
            f'be different places or editions. Choose with population_keep="{odd[0]}=VALUE".'
        )
    if alike and not any(words.trait_of(name) or name in chosen or _are_sexes(others[name]) for name in strata):
        name = (strata or _varying(cell, others))[0]
        raise InputError(
            f"Rows of the populations differ in {name!r} but hold nearly the same numbers, so adding them may count "
            f'the same people twice. Choose with population_keep="{name}=VALUE", or list there all that are to be '
            "added."
        )
    over = [
        f"{name!r} ({examples(others.loc[rows.index, name].unique())})" for name in strata or _varying(cell, others)
    ]
    log.note(f"Populations were added up over {' and '.join(over[:4])}.")


def _are_sexes(labels: pd.Series) -> bool:
    return {str(label)[:1].lower() for label in labels.unique()} in ({"m", "f"}, {"m", "w"}, {"h", "m"})


def check_counts(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> None:
    """The same, for counts of cases."""
    cell = _cell(rows)
    strata, repeats = _dividing(cell, others, "keep", chosen)
    if repeats.any():
        copies = pd.concat([cell, rows["known"], others.loc[rows.index]], axis=1, ignore_index=True).duplicated()
        if rows["known"].max() > 1 and copies.sum() == repeats.sum():
            raise InputError(f"{_repeated(rows, cell, repeats, 'cases')} They are copies of one another: remove them.")
        warn(
            f"{_repeated(rows, cell, repeats, 'cases')} Such rows were added up; see that none is a copy.", BiasWarning
        )
    over = {name: f"{name!r} ({examples(others.loc[rows.index, name].dropna().unique(), 3)})" for name in strata}
    if doubtful := [name for name in strata if words.names(words.CAUSE, name) and name not in chosen]:
        warn(
            f"Cases were added up over {over[doubtful[0]]}. If one of these includes another, the rates are too high: "
            f'choose with keep="{doubtful[0]}=VALUE".',
            BiasWarning,
        )
    elif strata:
        log.note(f"Cases were added up over {' and '.join(list(over.values())[:4])}.")


def check_records(table: pd.DataFrame) -> None:
    """Two cases may look alike; but two rows with one record's number, and all else the same, are one case."""
    copies = table.duplicated()
    numbered = [name for name in table if table[name].nunique() == len(table) - copies.sum() > FEWEST_FOR_A_SUM]
    if (
        copies.any()
        and numbered
        and not any(np.issubdtype(table[name].to_numpy().dtype, np.floating) for name in numbered)
    ):
        warn(
            f"Rows {examples(table.index[copies])} of the cases repeat earlier ones in every column, {numbered[0]!r} "
            "too. Each was counted as a case; remove those that are copies.",
            BiasWarning,
        )
