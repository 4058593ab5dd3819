"""Tables from delimited text, Excel and Parquet."""

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.columns import find_column
from pyinla_lite.files.formats import read_cells, read_parquet
from pyinla_lite.files.layout import named_columns
from pyinla_lite.files.numbers import typed_columns
from pyinla_lite.files.text import PathLike, read_bytes
from pyinla_lite.files.wonder import is_wonder, tidy_wonder

__all__ = ["find_column", "read_table"]


def read_table(
    path: PathLike,
    *,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    cause: str | None = None,
    restore: bool | pd.DataFrame = False,
) -> pd.DataFrame:
    """Read delimited text, an Excel workbook, Parquet or a CDC WONDER export, compressed or not.

    Codes such as "01001" and labels such as "5-9" stay text. The options settle what the file leaves open:
    the `decimal` mark, the `separator`, the `encoding`, a workbook's `sheet`, and the line of the `header` (from 1).
    `cause` and `restore` are those of `read_wonder`.
    """
    content = read_bytes(path)
    parquet = content.startswith(b"PAR1")
    cells = None if parquet else read_cells(content, path, encoding=encoding, separator=separator, sheet=sheet)
    if cells is not None and is_wonder(cells):
        return tidy_wonder(cells, path, cause=cause, restore=restore, allow_nested=False)
    if cause is not None:
        raise InputError(f"cause= selects from a CDC WONDER export, and {path} is not one.")
    if restore is not False:
        raise InputError(f"restore= brings back the rows that a CDC WONDER export hides, and {path} is not one.")
    if cells is None:
        return read_parquet(content, path)
    return typed_columns(named_columns(cells, path, header), str(path), cells.separator, decimal)
