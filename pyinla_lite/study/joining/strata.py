"""Rows of one cell that another column, such as sex, tells apart: in a table of cases, or one of populations."""

from collections.abc import Collection
from typing import Any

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


def _divides_people(labels: pd.Series) -> bool:
    """Whether a column divides people as sex, race, age or time do: by its name, or by the initials of two sexes."""
    initials = {str(label)[:1].lower() for label in labels.unique()}
    named = any(words.names(pattern, labels.name) for pattern in (*words.TRAITS.values(), words.AGE, words.TIME))
    return named or initials in ({"m", "f"}, {"m", "w"}, {"h", "m"})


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


def check_populations(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> None:
    """Rows of one cell may be added up only if they are different people."""
    cell = _cell(rows)
    strata, repeats = _dividing(cell, others, "population_keep", chosen)
    if not cell.duplicated().any():
        return
    over, alike = strata or _varying(cell, others), _are_alike(rows["population"], cell)
    # Strata divide most cells, and so do smaller areas that each have an id of their own.
    few = cell.duplicated(keep=False).mean() < 0.5
    if repeats.any() and (alike or few or not over):
        raise InputError(f"{_repeated(rows, cell, repeats, 'populations')} Remove the repeats.")
    # A second column of times could be that of the edition.
    if not any(
        name in chosen or (_divides_people(others[name]) and not words.names(words.TIME, name)) for name in over
    ):
        if alike:
            raise _editions(over[0], "populations", "population_keep")
        if few:
            raise InputError(
                f"{_repeated(rows, cell, cell.duplicated(), 'populations', over[0])} Most cells have one row, so these "
                f'may be different places or editions. Choose with population_keep="{over[0]}=VALUE".'
            )
    log.note(f"Populations were added up over {_described(others, cell, over)}.")


def check_counts(rows: pd.DataFrame, others: pd.DataFrame, chosen: Collection[Any], log: Log) -> None:
    """The same, for counts of cases."""
    cell = _cell(rows)
    strata, repeats = _dividing(cell, others, "keep", chosen)
    if repeats.any():
        fault = _repeated(rows, cell, repeats, "cases")
        copies = pd.concat([cell, rows["known"], others.loc[rows.index]], axis=1, ignore_index=True).duplicated()
        if rows["known"].max() > 1 and copies.sum() == repeats.sum():
            raise InputError(f"{fault} They are copies of one another: remove them.")
        warn(f"{fault} Such rows were added up; see that none is a copy.", BiasWarning)
    unvouched = [name for name in strata if name not in chosen and not _divides_people(others[name])]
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
    if not copies.any() or distinct < FEWEST_FOR_A_SUM:
        return
    if numbered := [name for name, values in table.items() if values.nunique() == distinct]:
        warn(
            f"Rows {examples(table.index[copies])} of the cases repeat earlier ones in every column, {numbered[0]!r} "
            "too. Each was counted as a case; remove those that are copies.",
            BiasWarning,
        )
