"""The files of Stata, SAS and SPSS."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files import limits
from pyinla_lite.files.table_formats.libraries import library, parsing
from pyinla_lite.files.table_formats.values import DAY, dates, frame, labelled, plain, warn_of_code_page
from pyinla_lite.files.text import PathLike, codec

PACKAGES = {"dta": "Stata", "sas7bdat": "SAS", "xpt": "SAS", "sav": "SPSS", "por": "SPSS"}
_ORIGINS = {"Stata": "1960-01-01", "SAS": "1960-01-01", "SPSS": "1582-10-14"}
# The display formats of dates, and the seconds in their unit. pyreadstat knows only the commonest of them.
_DATES: dict[str, dict[str, float]] = {
    "Stata": {r"%-?t?d": DAY, r"%-?t[cC]": 0.001},
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|[BE]8601D[NTXZ]|IS8601D[NTZ]": 1,
        r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE"
        r"|[BE]8601DA|IS8601DA|EURDFD[DE])[0-9.]*$": DAY,
    },
    "SPSS": {r"[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS": 1},
}
# Stata counts these periods from the start of 1960.
_PERIODS = {"m": (12, "{}-{:02}"), "q": (4, "{}Q{}"), "h": (2, "{}H{}"), "w": (52, "{}-W{:02}")}
_ZERO_PADDED = {"Stata": r"%0([0-9]+)\.0f", "SAS": r"Z([0-9]+)(?:\.0?)?", "SPSS": r"N([0-9]+)(?:\.0)?"}


def _as_displayed(values: np.ndarray, display: str, package: str) -> np.ndarray:
    """Dates, and codes that are shown with leading zeros, as text."""
    if values.dtype == object:
        return values
    for pattern, unit in _DATES[package].items():
        if re.match(pattern, display):
            return dates(values * float(unit), _ORIGINS[package])
    if period := re.match(r"%-?t([mqhw])", display):
        count, form = _PERIODS[period[1]]
        return _each(values, lambda number: form.format(1960 + int(number // count), int(number % count) + 1))
    padded = re.fullmatch(_ZERO_PADDED[package], display)
    if padded and not (values % 1 > 0).any() and (values < 10 ** (int(padded[1]) - 1)).any():
        return _each(values, lambda number: str(int(number)).zfill(int(padded[1])))
    return values


def _each(values: np.ndarray, show: Any) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    return np.array([*map(show, distinct), np.nan], dtype=object)[codes]


def _require_one_whole_member(content: bytes, path: PathLike) -> None:
    """A transport file does not count its rows, so nothing else would notice these faults."""
    if len(content) % 80:
        raise InputError(f"{path} is damaged or incomplete. Copy or download it again.")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{path} holds several SAS data sets. Export the one that you need on its own.")


def _read(content: bytes, path: PathLike, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    read = getattr(library("pyreadstat", PACKAGES[kind]), "read_xport" if kind == "xpt" else f"read_{kind}")
    options = {"encoding": codec(encoding)} if encoding and kind != "por" else {}
    _, about = read(io.BytesIO(content), metadataonly=True, **options)
    limits.require_size(path, about.number_rows or 0, about.number_columns)
    # Some files do not say how many rows they have.
    if not about.number_rows or about.number_rows < 0:
        beyond, _ = read(io.BytesIO(content), row_offset=limits.MOST_ROWS, row_limit=1, **options)
        limits.require_size(path, limits.MOST_ROWS + len(beyond))
    return read(io.BytesIO(content), disable_datetime_conversion=True, **options)


def read_package(content: bytes, path: PathLike, kind: str, encoding: str | None = None) -> pd.DataFrame:
    """The table of a file of one of the `PACKAGES`. The values that it declares missing are missing."""
    package = PACKAGES[kind]
    if kind == "xpt":
        _require_one_whole_member(content, path)
    with parsing(path, package):
        try:
            table, about = _read(content, path, kind, encoding)
        except UnicodeDecodeError:
            if encoding:
                raise
            table, about = _read(content, path, kind, "cp1252")
            texts = (table[name].unique() for name in table if table[name].dtype.kind == "O")
            warn_of_code_page(path, (text for column in texts for text in column))

        def columns(name: str) -> list[tuple[str, Any]]:
            values, display = plain(table[name]), about.original_variable_types.get(name) or ""
            (_, own), *added = labelled(name, values, about.variable_value_labels.get(name, {}), path)
            return [(name, _as_displayed(own, display, package) if isinstance(own, np.ndarray) else own), *added]

        return frame(map(columns, table.columns), path)
