"""One of the user's tables, and which of its columns plays which role."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.tables import read_table
from pyinla_lite.files.wonder import Export
from pyinla_lite.study.tables.columns import column_for, has_column

KEYS = ("area", "time", "age")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, eq=False)
class Source:
    """`columns` has the table's name for each role. `ids` are the map's ids for the rows' areas, where it has them."""

    table: pd.DataFrame
    columns: Mapping[str, Any]
    ids: Any = None
    export: Export | None = None

    def keys(self, rows: pd.Index) -> pd.DataFrame:
        """The area, time and age of these rows, under those names."""
        keys = {key: self.table[self.columns[key]] for key in KEYS if key in self.columns}
        return pd.DataFrame(keys if self.ids is None else keys | {"area": self.ids}).loc[rows]

    def labels(self, key: str) -> pd.Series:
        """As the user wrote them. WONDER's remarks are on the label beside the code."""
        column = self.columns[key]
        twin = str(column).removesuffix("_code")
        return self.table[twin if self.export and twin in self.table else column]

    def others(self, rows: pd.Index) -> pd.DataFrame:
        """The columns without a role, but for those that only restate a count."""
        count = self.columns.get("count")
        unused = self.table.columns.difference([*self.columns.values(), f"{count}_low", f"{count}_high"], sort=False)
        return self.table.loc[rows, unused.difference(["unreliable"], sort=False)]


def relabelled(rows: pd.DataFrame, key: str, labels: Mapping[Any, Any]) -> pd.Series:
    # As objects, so that a label without a new one does not turn 2019 into 2019.0.
    return rows[key].astype(object).map(pd.Series(labels, dtype=object))


def keys_of(cells: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in cells]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


@contextmanager
def renaming(keywords: Mapping[str, str]) -> Iterator[None]:
    """Within the block, errors name these keywords of the study in place of a reader's own."""
    try:
        yield
    except InputError as error:
        message = re.sub(r"(?<![\w(])(\w+)=", lambda found: f"{keywords.get(found[1], found[1])}=", str(error))
        raise InputError(message) from error


def loaded(source: Any, keyword: str, **options: Any) -> pd.DataFrame:
    """The table of a file, with its rows numbered from 1 as a person would count them; or the user's own frame."""
    if is_path(source):
        if options.get("separator") in _SEPARATORS:
            options["separator"] = _SEPARATORS[options["separator"]]
        table = read_table(source, **options)
        if table.empty:
            raise InputError(f"{source} has no rows.")
        return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "population")
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{keyword} takes a DataFrame or the path of a file, not a {type(source).__name__}.")
    if given := [name for name, value in options.items() if value is not None and value is not False]:
        raise InputError(f"{given[0]}= says how to read a file, but {keyword} is a table already. Leave it out.")
    if source.empty or not source.columns.is_unique:
        raise InputError(f"{keyword} needs at least one row, and a name of its own for each column.")
    labelled = [name for name in source.index.names if name is not None and name not in source.columns]
    table = source.reset_index(labelled) if labelled else source
    if labelled or not table.index.is_unique:
        table = table.reset_index(drop=True)
    return table


def plainly_typed(table: pd.DataFrame) -> pd.DataFrame:
    """Unused categories would come back as cells. Columns of lists, which cannot be compared, are left out."""
    objects = [name for name, kind in table.dtypes.items() if pd.api.types.is_object_dtype(kind)]
    table = table.drop(
        columns=[name for name in objects if table[name].head(1000).map(pd.api.types.is_list_like).any()]
    )
    typed = [name for name, kind in table.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    return pd.DataFrame(table).astype(dict.fromkeys(typed, object)).infer_objects()


def area_columns(table: pd.DataFrame, area: Any, keyword: str) -> list[Any]:
    """One column, or the two over which an id is split: a list, or their names with a comma between."""
    if isinstance(area, str) and not has_column(table, area):
        area = re.split(r"\s*[,+]\s*", area)
    names = list(area) if isinstance(area, tuple | list) else [area]
    if len(names) not in (1, 2):
        raise InputError(f"{keyword}= names one column, or two such as state and county, not {len(names)}.")
    try:
        return [column_for(table, name, keyword) for name in names]
    except InputError as error:
        pair = [name for part in ("state", "county") for name in table if str(name).lower().startswith(part)]
        hint = f' For ids that are split over two columns, give {keyword}="{pair[0]},{pair[-1]}".' if pair[1:] else ""
        raise InputError(f"{error}{hint}") from error
