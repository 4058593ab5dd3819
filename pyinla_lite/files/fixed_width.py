"""Text whose columns are told by position: read where a header and gaps mark them, and otherwise refused."""

import re

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import Cells, trim
from pyinla_lite.files.numbers import is_number
from pyinla_lite.files.text import PathLike

_GAP = re.compile(r"\S  +\S")


def _fields(lines: list[str]) -> list[slice]:
    """The stretches between the gaps that all lines share. A stretch without a name or a value belongs to the last."""
    width = max(map(len, lines))
    named, used = np.zeros((2, width), bool)
    for number, line in enumerate(lines):
        (used if number else named)[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    edges = np.flatnonzero(np.diff(named | used, prepend=False, append=False)).reshape(-1, 2)
    starts = [0] + [a for a, b in edges[1:] if named[a:b].any() and used[a:b].any()]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], width], strict=True)]


def aligned(text: str, cells: Cells, path: PathLike) -> Cells:
    """The cells by position if spaces line them up, since an empty cell or a name of two words would shift the rest."""
    if not _GAP.search(text[:10_000]) or '"' in text or "\t" in text:
        return cells
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    fields = _fields([line for _, line in numbered])
    rows = [(number, [trim(line[field]) for field in fields]) for number, line in numbered]
    even = cells.separator == " " and (cells.widths == cells.widths[0]).all()
    if len(fields) < 2 or (even and cells.widths[0] != len(fields)) or any(map(is_number, rows[0][1][:1])):
        return cells
    if any(_GAP.search(cell) for _, row in rows for cell in row):
        return cells
    return Cells.from_rows(rows, " ", path)


def require_delimited(cells: Cells, path: PathLike) -> None:
    """Refuse a single column whose lines are evidently records of several."""
    lines = [str(cell) for cell in cells.values[:200, 0]]
    if cells.values.shape[1] > 1 or len(lines) < 2 or all(map(is_number, lines)):
        return
    packed = len(set(map(len, lines))) == 1 and all(2 * sum(map(str.isdigit, line)) > len(line) > 5 for line in lines)
    if packed or all(map(_GAP.search, lines)):
        raise InputError(
            f"{path} seems to have fixed-width columns, or no header: it starts with {lines[0][:60]!r}. Read it with "
            "pandas.read_fwf and its layout, and save it as CSV. If that is the name of its only column, pass "
            f"header={cells.lines[0]}."
        )
