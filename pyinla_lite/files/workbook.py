"""Excel workbooks, read as cells and written so that text stays text."""

import datetime
import io
import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.cells import Cells, trim
from pyinla_lite.files.limits import require_size
from pyinla_lite.files.table_formats.libraries import choose, library, parsing
from pyinla_lite.files.text import PathLike

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def shown(value: object, display: str | None = None) -> object:
    """A cell as text or as a number. A number that is displayed with leading zeros is an id, and keeps them."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not (abs(value) < 2**53 and value == int(value)):
            return value
        return str(int(value)).zfill(len(display)) if display and re.fullmatch("00+", display) else int(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return trim(str(value))


def holds_table(rows: Iterable[Sequence[object]]) -> bool:
    """Whether two of a sheet's first rows have several cells."""
    return sum(sum(cell not in (None, "") for cell in row) > 1 for row in islice(rows, 100)) > 1


def _rows(sheet: Any, path: PathLike) -> list[tuple[Any, ...]]:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows, width = [], 0
    for row in sheet.iter_rows():
        rows.append(row)
        width = max(width, len(row))
        require_size(path, len(rows), width)
    return rows


def read_workbook(content: bytes, path: PathLike, sheet: str | None = None) -> Cells:
    """The cells of the named sheet, or of the only one that holds a table."""
    load = library("openpyxl", "Excel").load_workbook
    with parsing(path, "Excel"):
        book = load(io.BytesIO(content), read_only=True, data_only=True)
        visible = [page for page in book.worksheets if page.sheet_state == "visible" and sheet is None]
        tables = [page.title for page in visible if holds_table(page.iter_rows(max_row=100, values_only=True))]
        name = choose([page.title for page in book.worksheets], tables, sheet, path, "sheets")
        rows = _rows(book[name], path)
        # Gaps in a row are filled with cells that have no place of their own.
        blank = [
            (i, j)
            for i, row in enumerate(rows)
            for j, cell in enumerate(row)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        ]
        typed = _rows(load(io.BytesIO(content), read_only=True)[name], path) if blank else []
        uncomputed = [typed[i][j].coordinate for i, j in blank if typed[i][j].data_type == "f"]
        values = [[shown(cell.value, cell.number_format) for cell in row] for row in rows]
    if uncomputed:
        raise InputError(f"The formulas in {examples(uncomputed)} of {path} have no value. Open and save it in Excel.")
    width = max(map(len, rows), default=0)
    padded = ((line, row + [""] * (width - len(row))) for line, row in enumerate(values, start=1) if row)
    return Cells.from_rows(padded, None, path)


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    """Write one sheet, with every string marked as a string, so that none becomes a formula."""
    openpyxl = library("openpyxl", "Excel")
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
