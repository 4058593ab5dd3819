"""Parquet files."""

import io
from importlib.util import find_spec

import pandas as pd

from pyinla_lite.files.limits import require_size
from pyinla_lite.files.table_formats.libraries import library, parsing
from pyinla_lite.files.text import PathLike


def read_parquet(content: bytes, path: PathLike) -> pd.DataFrame:
    """A Parquet table with its own types. A named index becomes columns."""
    with parsing(path, "Parquet"):
        # pandas can do without pyarrow if it has fastparquet.
        if find_spec("pyarrow") or not find_spec("fastparquet"):
            about = library("pyarrow.parquet", "Parquet").read_metadata(io.BytesIO(content))
            require_size(path, about.num_rows, about.num_columns)
        table = pd.read_parquet(io.BytesIO(content))
    named = any(name is not None and name not in table.columns for name in table.index.names)
    return table.reset_index(drop=not named).rename(columns=lambda name: str(name).strip())
