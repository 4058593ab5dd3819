"""Workbooks other than .xlsx: Excel's old .xls and binary .xlsb, and OpenDocument's .ods."""

import io
from typing import Any

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.limits import require_size
from pyinla_lite.files.table_formats.libraries import choose, library, parsing
from pyinla_lite.files.text import PathLike, codec
from pyinla_lite.files.workbook import holds_table, shown


def read_xls(content: bytes, path: PathLike, sheet: str | None = None, encoding: str | None = None) -> Cells:
    """The cells of the named sheet, or of the only one that holds a table."""
    xlrd = library("xlrd", "Old Excel")
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{path} is a password-protected Excel file. Save it without the password, or as CSV.")

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return shown(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            display = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return shown(cell.value, display and display.format_str)
        return shown(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    with parsing(path, "Excel"):
        book = xlrd.open_workbook(
            file_contents=content,
            formatting_info=True,
            logfile=io.StringIO(),
            encoding_override=encoding and codec(encoding),
        )
        tables = [
            page.name
            for page in book.sheets()
            if not page.visibility and holds_table(map(page.row_values, range(page.nrows)))
        ]
        page = book.sheet_by_name(choose(book.sheet_names(), tables, sheet, path, "sheets"))
        return Cells.from_rows(enumerate(([*map(value, row)] for row in page.get_rows()), start=1), None, path)


def read_spreadsheet(content: bytes, path: PathLike, sheet: str | None = None) -> Cells:
    """The same of an .ods or .xlsb workbook."""
    calamine = library("python_calamine", "OpenDocument and .xlsb")
    with parsing(path, "spreadsheet"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        tables = [
            about.name
            for about in book.sheets_metadata
            if about.visible == calamine.SheetVisibleEnum.Visible
            and holds_table(book.get_sheet_by_name(about.name).to_python(nrows=100))
        ]
        page = book.get_sheet_by_name(choose(book.sheet_names, tables, sheet, path, "sheets"))
        require_size(path, page.total_height, page.total_width)
        rows = page.to_python(skip_empty_area=False)
        return Cells.from_rows(enumerate(([*map(shown, row)] for row in rows), start=1), None, path)
