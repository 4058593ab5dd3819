"""The names of the areas, from the cases, the populations or the polygons."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.columns import find_column
from pyinla_lite.ids import canonical
from pyinla_lite.study.labels import words
from pyinla_lite.study.request import Request
from pyinla_lite.study.tables.columns import has_column
from pyinla_lite.study.tables.selection import conditions
from pyinla_lite.study.tables.source import Source

# Names repeat, as Washington County does, but a column in which most do holds regions.
LEAST_DISTINCT = 0.5
# This share of the areas may have had another name at some time.
RENAMED = 0.1
_WORD = re.compile(r"[^\W\d_]{3}")
_ID_IN_A_NAME = re.compile(r"^[A-Z]{0,3}\d\w*[ :_-]+|\s*[(\[][A-Z]{0,3}\d\w*[)\]]$")


def of_the_area(table: pd.DataFrame, ids: Any) -> Iterator[pd.Series]:
    """The columns that have one value for each area, and mostly another for the next; indexed by id."""
    ids = pd.Series(ids, table.index).dropna()
    first = ids.index[~ids.duplicated()]
    for _, values in table.loc[ids.index].items():
        own = values[first].set_axis(ids[first])
        if not len(own) or not pd.api.types.is_scalar(own.iloc[0]) or own.nunique() <= LEAST_DISTINCT * len(own):
            continue
        if values.groupby(ids, observed=True).nunique().mean() < 1 + RENAMED:
            yield own.dropna()


def aliases(people: Source, request: Request, ids: pd.Index) -> list[dict[Any, Any]]:
    """The other labels that the populations give the map's areas, by which the cases may know them."""
    rows = pd.Index(canonical(people.ids), dtype=object).isin(canonical(ids))
    # Names that repeat across the country may be unique in the state that is chosen.
    for condition in (*conditions(request.population_keep, "population_keep"), *conditions(request.keep, "keep")):
        if has_column(people.table, condition.column):
            chosen = condition.found(people.table[find_column(people.table, condition.column)])[0]
            rows &= chosen if chosen.any() else True
    table = people.table[rows].drop(columns=people.columns["population"])
    return [
        unambiguous(own)
        for own in of_the_area(table, people.ids[rows])
        if is_text(own) or own.name == people.columns["area"]
    ]


def is_text(values: pd.Series) -> bool:
    """Other numbers, such as sizes or the numbers of rows, would match some ids by chance."""
    return not pd.api.types.is_numeric_dtype(values) and not values.astype(str).str.isdecimal().all()


def unambiguous(labels: pd.Series) -> dict[Any, Any]:
    """The id for each label that only one area has."""
    own = labels[~labels.duplicated(keep=False)]
    return dict(zip(own, own.index, strict=True))


def _holds_names(values: pd.Series) -> bool:
    texts = values.astype(str)
    worded = texts.map(lambda text: bool(_WORD.search(text)) and not re.search(r"^[A-Z\d_-]*\d[A-Z\d_-]*$", text))
    return bool(worded.mean() > 0.5 and (canonical(texts) != canonical(values.index)).any())


def _names_in(table: pd.DataFrame, ids: pd.Series, name: Any) -> pd.Series:
    """By id. The column `name`, or else one that evidently holds names; without any id that is written in them."""
    if name is not None:
        own = table[find_column(table, name)].set_axis(ids).dropna() if has_column(table, name) else pd.Series()
        return own[~own.index.duplicated()].map(str)
    texts = table[[column for column, kind in table.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]]
    found = [own for own in of_the_area(texts, ids) if _holds_names(own)]
    best = max(found, key=lambda own: (words.names(words.NAME, own.name), own.nunique()), default=pd.Series())
    return best.map(lambda text: _ID_IN_A_NAME.sub("", str(text)))


def area_names(name: Any, tables: Sequence[tuple[pd.DataFrame, pd.Series]], ids: pd.Index) -> dict[Any, str]:
    """By id, from the first of the tables that names each. They come with their rows' ids."""
    if name is not None and not any(has_column(table, name) for table, _ in tables):
        every = dict.fromkeys(column for table, _ in tables for column in table.columns)
        raise InputError(f"name=: There is no column {name!r}. The columns are {examples(every, 30)}.")
    found: dict[str, str] = {}
    for table, own in tables:
        inside = pd.Index(canonical(own), dtype=object).isin(canonical(ids))
        names = _names_in(table[inside], own[inside], name)
        found = dict(zip(canonical(names.index), names, strict=True)) | found
    return {id: found[key] for id, key in zip(ids, canonical(ids), strict=True) if key in found}
