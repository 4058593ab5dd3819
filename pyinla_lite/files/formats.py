"""Telling text, Excel and Parquet apart, and reading the cells of each."""

import io

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells, split_text
from pyinla_lite.files.text import PathLike, decode
from pyinla_lite.files.workbook import read_workbook


def read_parquet(content: bytes, path: PathLike) -> pd.DataFrame:
    """A Parquet table with its own types. A named index becomes columns."""
    try:
        table = pd.read_parquet(io.BytesIO(content))
    except ImportError as error:
        raise InputError("Parquet files need pyarrow: pip install pyarrow.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged or incomplete ({error}). Copy or download it again.") from error
    named = any(name is not None and name not in table.columns for name in table.index.names)
    return table.reset_index(drop=not named).rename(columns=lambda name: str(name).strip())


def read_cells(
    content: bytes,
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Cells:
    """The cells of a file, whose format is told by its content and not by its name."""
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, path, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as a plain .xlsx or as CSV.")
    if content.startswith(b"PAR1"):
        table = read_parquet(content, path)
        return split_text(table.to_csv(index=False, lineterminator="\n"), path, ",")
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    text = decode(content, path, encoding)
    if text.lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", '{"', "[{")):
        raise InputError(f"{path} is a web page, XML or JSON, not a table. Export the data as CSV.")
    return split_text(text, path, separator)
