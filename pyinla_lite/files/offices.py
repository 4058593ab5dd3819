"""What is peculiar to the exports of Eurostat, the US Census Bureau, Nomis and Spain's INE."""

import re
from collections.abc import Iterable

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.text import PathLike

_EUROSTAT = re.compile(r"(\w+(?:,\w+)*)\\(?:time|time_period|geo)", re.IGNORECASE)
_CENSUS_NAMES, _CENSUS_LABELS = {"GEO_ID", "GEO.id"}, {"Geography", "id", "Id"}
_NOMIS_SETTING = re.compile(r".+:|date|sex|gender|age|population|units|rural urban|measures?", re.IGNORECASE)
_INE_NAMES = {"Periodo", "periodo", "Provincias", "Municipios", "Sexo", "Edad"}


def _split_eurostat_keys(cells: Cells, keys: list[str], path: PathLike) -> Cells:
    """The first column holds several, with commas between them."""
    rows = [keys, *(str(cell).split(",") for cell in cells.values[1:, 0])]
    odd = [line for line, row in zip(cells.lines, rows, strict=True) if len(row) != len(keys)]
    if odd:
        raise InputError(f"Line {odd[0]} of {path} does not start with its {', '.join(keys)}. Download it again.")
    values = np.hstack([np.array(rows, dtype=object), cells.values[:, 1:]])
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


def plain_layout(cells: Cells, path: PathLike) -> Cells:
    """An office's export as one header above its rows. Other cells are left as they are."""
    first = cells.values[0]
    if eurostat := _EUROSTAT.fullmatch(str(first[0])):
        return _split_eurostat_keys(cells, eurostat[1].split(","), path)
    census = [column for column, name in enumerate(first) if name in _CENSUS_NAMES]
    if census and len(cells.values) > 1 and cells.values[1, census[0]] in _CENSUS_LABELS:
        return cells.rows(np.arange(len(cells.values)) != 1)
    if any("[from Nomis on" in str(cell) for cell in cells.values[:3, 0]):
        return _join_nomis_tables(cells, path)
    return cells


def usual_decimal(names: Iterable[str], separator: str | None) -> str | None:
    """The decimal mark of an office that is known by its columns. INE writes twelve thousand as 12.000."""
    *keys, last = names
    return "," if separator in (";", "\t") and last == "Total" and _INE_NAMES.intersection(keys) else None
