"""Tables from files of any format."""

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.columns import find_column
from pyinla_lite.files.fixed_width import aligned, require_delimited
from pyinla_lite.files.formats import read_cells, read_typed
from pyinla_lite.files.layout import named_columns
from pyinla_lite.files.numbers import typed_columns
from pyinla_lite.files.offices import plain_layout, usual_decimal
from pyinla_lite.files.text import PathLike, decode, read_bytes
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
    """Read a table, compressed or not, in the format that the file's content shows.

    That may be delimited text, a workbook, Parquet, a Stata, SAS, SPSS, R or dBase file, the table that goes with
    polygons, SEER's populations or a CDC WONDER export. Codes such as "01001" and labels such as "5-9" stay text.
    The options settle what the file leaves open: the `decimal` mark, the `separator`, the `encoding`, the line of
    the `header` (from 1), and the `sheet` of a workbook, which also names a layer or one of R's data frames.
    `cause` and `restore` are those of `read_wonder`.
    """
    content = read_bytes(path)
    table = read_typed(content, path, encoding=encoding, sheet=sheet)
    if table is None:
        cells = read_cells(content, path, encoding=encoding, separator=separator, sheet=sheet)
        if is_wonder(cells):
            return tidy_wonder(cells, path, cause=cause, restore=restore, allow_nested=False)
    if cause is not None:
        raise InputError(f"cause= selects from a CDC WONDER export, and {path} is not one.")
    if restore is not False:
        raise InputError(f"restore= brings back the rows that a CDC WONDER export hides, and {path} is not one.")
    if table is not None:
        return table
    spaced = cells.separator == " " or (cells.separator is not None and cells.values.shape[1] == 1)
    if spaced and header is None and separator is None:
        cells = aligned(decode(content, path, encoding, quiet=True), cells, path)
        require_delimited(cells, path)
    cells = plain_layout(cells, path, header)
    columns = named_columns(cells, path, header, repeats=True)
    return typed_columns(columns, str(path), cells.separator, decimal, usual_decimal(columns, cells.separator))
