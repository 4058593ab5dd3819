"""What is peculiar to the exports of Eurostat, the US Census Bureau, Nomis and Spain's INE."""

import re
from collections.abc import Iterable

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.text import PathLike

_EUROSTAT = re.compile(r"([\w ]+(?:,[\w ]+)*)\\(?:time|time.period|geo)", re.IGNORECASE)
_CENSUS_NAMES, _CENSUS_LABELS = {"GEO_ID", "GEO.id"}, {"Geography", "id", "Id"}
_NOMIS_SETTING = re.compile(r".+:|date|sex|gender|age|population|units|rural urban|measures?")
_INE_NAMES = {"Periodo", "periodo", "Provincias", "Municipios", "Sexo", "Edad"}
_MOST_TITLE_ROWS = 20


def _split_eurostat_keys(cells: Cells, column: int, keys: list[str], path: PathLike) -> Cells:
    """One column holds several, with commas between them. A note below the table has no values, and stays whole."""
    alone = cells.filled.sum(axis=1) == 1
    rows = [keys, *(str(cell).split(",") for cell in cells.values[1:, column])]
    for row in np.flatnonzero([len(row) != len(keys) for row in rows]):
        if not alone[row]:
            raise InputError(f"Line {cells.lines[row]} of {path} lacks its {', '.join(keys)}. Download it again.")
        rows[row] = [cells.values[row, column], *[""] * (len(keys) - 1)]
    values = np.hstack([cells.values[:, :column], np.array(rows, dtype=object), cells.values[:, column + 1 :]])
    return Cells(values, cells.widths + len(keys) - 1, cells.lines, cells.separator)


def _join_nomis_tables(cells: Cells, path: PathLike) -> Cells:
    """Nomis writes a table for each sex, age or date, under its settings. Those that differ become columns."""
    settings: dict[str, object] = {}
    header, expected, rows = None, True, []
    for line, row, filled in zip(cells.lines, cells.values, cells.filled.sum(axis=1), strict=True):
        if filled == 2 and _NOMIS_SETTING.fullmatch(str(row[0])):
            settings, expected = settings | {str(row[0]).rstrip(": "): row[1]}, True
        elif filled < 2 or row[0] == "Column Total":
            continue
        elif not expected:
            rows.append((line, settings, list(row)))
        elif header is None or header[1] == list(row):
            header, expected = header or (line, list(row)), False
        else:
            raise InputError(f"Line {line} of {path} starts a table with other columns. Download each on its own.")
    if header is None or not rows:
        return cells
    varying = [key for key in settings if len({own.get(key) for _, own, _ in rows}) > 1]
    body = ((line, [*(own.get(key, "") for key in varying), *row]) for line, own, row in rows)
    return Cells.from_rows([(header[0], [*varying, *header[1]]), *body], cells.separator, path)


def plain_layout(cells: Cells, path: PathLike, header: int | None = None) -> Cells:
    """An office's export as one header above its rows. Other cells are left as they are."""
    for (row, column), cell in np.ndenumerate(cells.values[:_MOST_TITLE_ROWS]):
        if header not in (None, cells.lines[row]):
            continue
        if eurostat := _EUROSTAT.fullmatch(str(cell)):
            return _split_eurostat_keys(cells.rows(slice(row, None)), column, eurostat[1].split(","), path)
        if cell in _CENSUS_NAMES and _CENSUS_LABELS.intersection(cells.values[row + 1 : row + 2, column]):
            return cells.rows(np.arange(len(cells.values)) != row + 1)
        if header is None and "[from Nomis on" in str(cell) and row < 3:
            return _join_nomis_tables(cells, path)
    return cells


def usual_decimal(names: Iterable[str], separator: str | None) -> str | None:
    """The decimal mark of an office that is known by its columns. INE writes twelve thousand as 12.000."""
    *keys, last = names
    return "," if separator in (";", "\t") and last == "Total" and _INE_NAMES.intersection(keys) else None
