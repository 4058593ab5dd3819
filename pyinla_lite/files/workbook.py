"""Excel workbooks, read as cells and written so that text stays text."""

import datetime
import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.cells import Cells, trim
from pyinla_lite.files.text import PathLike

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def _openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError("Excel files need openpyxl: pip install openpyxl. Or use CSV.") from error
    return openpyxl


def _shown(cell: Any) -> object:
    """A cell as text or as a number. A number that is displayed with leading zeros is an id, and keeps them."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        padded = re.fullmatch("00+", cell.number_format or "") and value == int(value)
        return str(int(value)).zfill(len(cell.number_format)) if padded else value
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return trim(str(value))


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    return list(sheet.iter_rows())


def _choose(book: Any, sheet: str | None, path: PathLike) -> str:
    names = [page.title for page in book.worksheets]
    if sheet is not None:
        matches = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
        if not matches:
            raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {examples(names, 20)}.")
        return matches[0]
    tables = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible"
        and sum(len(row) - row.count(None) > 1 for row in page.iter_rows(max_row=100, values_only=True)) > 1
    ]
    if len(tables) > 1:
        raise InputError(f"{path} has a table on each of the sheets {examples(tables, 20)}. Choose one with sheet=.")
    return (tables or names)[0]


def read_workbook(content: bytes, path: PathLike, sheet: str | None = None) -> Cells:
    """The cells of the named sheet, or of the only one that holds a table."""
    load = _openpyxl().load_workbook
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = load(io.BytesIO(content), read_only=True, data_only=True)
            name = _choose(book, sheet, path)
            rows = _rows(book[name])
            blank = [
                (i, j)
                for i, row in enumerate(rows)
                for j, cell in enumerate(row)
                if cell.value is None and cell.data_type == "n"
            ]
            typed = _rows(load(io.BytesIO(content), read_only=True)[name]) if blank else []
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{path} is damaged or not an .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error
    uncomputed = [typed[i][j].coordinate for i, j in blank if typed[i][j].data_type == "f"]
    if uncomputed:
        raise InputError(f"The formulas in {examples(uncomputed)} of {path} have no value. Open and save it in Excel.")
    width = max(map(len, rows), default=0)
    padded = ([*map(_shown, row), *[""] * (width - len(row))] for row in rows)
    return Cells.from_rows(enumerate(padded, start=1), None, path)


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    """Write one sheet, with every string marked as a string, so that none becomes a formula."""
    openpyxl = _openpyxl()
    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError(f"A sheet cannot hold {len(frame):,} rows of {frame.shape[1]:,} columns. Write CSV instead.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Table")

    def cell(value: Any) -> object:
        if pd.isna(value) is True:
            return None
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", str(value)))
        text.data_type = "s"
        return text

    sheet.append([cell(name) for name in frame.columns])
    for row in frame.astype(object).itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)
