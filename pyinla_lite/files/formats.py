"""Handing a file to the reader of its format, which is told by its content and not by its name."""

import json

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells, split_text
from pyinla_lite.files.table_formats import attributes, packages, parquet, r_data, seer, spreadsheets
from pyinla_lite.files.table_formats.signatures import format_of
from pyinla_lite.files.text import PathLike, decode
from pyinla_lite.files.workbook import read_workbook

WORKBOOKS = ("xlsx", "xls", "xlsb", "ods")


def _require_no_sheet(path: PathLike, sheet: str | None) -> None:
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")


def read_typed(
    content: bytes, path: PathLike, *, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame | None:
    """The table of a format that has names and types of its own, or None for text and workbooks."""
    kind = format_of(content, path)
    if kind == "text" or kind in WORKBOOKS:
        return None
    if kind == "r":
        return r_data.read_r(content, path, sheet, encoding)
    if kind in ("dbf", "polygons"):
        return attributes.read_attributes(content, path, kind, sheet, encoding)
    if kind == "parquet":
        return parquet.read_parquet(content, path)
    _require_no_sheet(path, sheet)
    return seer.read_seer(content, path) if kind == "seer" else packages.read_package(content, path, kind, encoding)


def _json_rows(text: str, path: PathLike) -> Cells:
    """A list of rows, as the Census Bureau's API gives it."""
    try:
        rows = [["" if cell is None else str(cell) for cell in row] for row in json.loads(text)]
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is JSON that is cut short or is no list of rows. Export the data as CSV.") from error
    return Cells.from_rows(enumerate(rows, start=1), ",", path)


def read_cells(
    content: bytes,
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Cells:
    """The cells of a file in any format."""
    kind = format_of(content, path)
    if kind == "xlsx":
        return read_workbook(content, path, sheet)
    if kind == "xls":
        return spreadsheets.read_xls(content, path, sheet, encoding)
    if kind in WORKBOOKS:
        return spreadsheets.read_spreadsheet(content, path, sheet)
    if (table := read_typed(content, path, encoding=encoding, sheet=sheet)) is not None:
        return split_text(table.to_csv(index=False, lineterminator="\n"), path, ",")
    _require_no_sheet(path, sheet)
    text = decode(content, path, encoding)
    start = "".join(text[:1000].split()).lower()
    if start.startswith('[["'):
        return _json_rows(text, path)
    if start.startswith(("<!doctype", "<html", "<table", "<?xml", '{"', "[{")):
        raise InputError(f"{path} is a web page, XML or JSON, not a table. Export the data as CSV.")
    return split_text(text, path, separator)
