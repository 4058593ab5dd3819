"""The notes and the total that end a table."""

import re

import numpy as np

from pyinla_lite.errors import examples, warn
from pyinla_lite.files.cells import SPREADSHEET_ERROR, Cells
from pyinla_lite.files.numbers import is_number, is_value
from pyinla_lite.files.text import PathLike

_TOTAL = re.compile(r"(grand |column )?totals?:?|sum:?", re.IGNORECASE)
_LABELLED = re.compile(r"#|\*|(sources?|notes?)\b.*:", re.IGNORECASE)
# After one of these, all is notes, whatever it looks like.
_OPENING = re.compile(
    r"_{3,}$|©|(foot)?notes?$|(sources?|(foot)?notes?|notas?|fonte|fuente|quelle|källa|kilde|bron|legenda?)\s*:",
    re.IGNORECASE,
)
_MOST_NOTES = 2000


def _start_of_notes(cells: Cells, filled: np.ndarray) -> int:
    """The first row, after the last with values, that can only open the notes; or else the number of rows."""
    width, start = filled[0].sum(), len(filled)
    numeric = any(is_value(cell) for cell in cells.values[1:20, 1:].ravel() if cell != "")
    for row in range(len(filled) - 1, max(len(filled) - _MOST_NOTES, 1), -1):
        first, *others = cells.values[row][filled[row]]
        if any(map(is_value, others)) or (len(others) + 1 >= width and (is_number(first) or not numeric)):
            break
        apart = cells.lines[row] > cells.lines[row - 1] + 1
        prose = not others and not is_number(first) and (first.endswith(":") or (apart and first.count(" ") > 3))
        if prose or (_OPENING.match(str(first)) and (not others or ":" in first)):
            start = row
    return start


def drop_footer(cells: Cells, path: PathLike) -> Cells:
    """The rows without the notes and the total that end them. The first row is taken to belong to the table."""
    filled = cells.filled
    width = filled[0].sum()
    end = _start_of_notes(cells, filled) if filled[:20].sum(axis=1).max() > 1 else len(filled)

    def is_note(row: int) -> bool:
        texts = cells.values[row][filled[row]]
        labelled = _LABELLED.match(str(texts[0])) and not SPREADSHEET_ERROR.fullmatch(str(texts[0]))
        sentence = len(texts) == 1 and " " in str(texts[0]) and not is_number(texts[0])
        return bool(width > 1 and (sentence or (labelled and (len(texts) < width or not any(map(is_number, texts))))))

    while end > 1 and is_note(end - 1):
        end -= 1
    # "Total" that recurs in its column is a category, which only the user can judge.
    column = cells.values[:end, filled[end - 1].argmax()]
    if end > 2 and width > 1 and _TOTAL.fullmatch(str(column[-1])) and (column == column[-1]).sum() == 1:
        end -= 1
    if end < len(filled):
        left_out = (str(cells.values[row][filled[row]][0])[:60] for row in range(end, len(filled)))
        warn(f"From line {cells.lines[end]} on, {path} holds a total or notes, left out: {examples(left_out, 3)}.")
    return cells.rows(slice(end))
