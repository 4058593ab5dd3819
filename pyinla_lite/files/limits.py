"""How large a file may be. Each limit is checked before the memory is spent."""

from pyinla_lite.errors import InputError

MOST_ROWS = 20_000_000
MOST_CELLS = 500_000_000
MOST_UNPACKED = 2_000_000_000
# Reading a workbook takes several times the memory of its XML.
MOST_UNPACKED_WORKBOOK = 500_000_000


def require_size(path: object, rows: int, columns: int = 1) -> None:
    """Refuse a table with too many rows or cells."""
    if rows > MOST_ROWS:
        raise InputError(
            f"{path} has more than {MOST_ROWS:,} rows, the most that a table may have. Add up its rows, or keep only "
            "the areas and years that you need."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{path} spans {rows:,} rows and {columns:,} columns, and a table may have {MOST_CELLS:,} cells. "
            "Save only the columns that you need."
        )


def require_unpacked(path: object, size: int, *, workbook: bool = False) -> None:
    """Refuse a file that unpacks to too many bytes."""
    most = MOST_UNPACKED_WORKBOOK if workbook else MOST_UNPACKED
    if size > most:
        way_out = "Save the table as CSV." if workbook else "If it really is that large, unpack it yourself."
        raise InputError(f"{path} unpacks to more than {most / 1e9:g} GB, which is the limit. {way_out}")
