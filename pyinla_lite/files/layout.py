"""Where the table lies among a file's cells: titles above it, notes and totals below, margins beside it."""

import re
from collections import Counter

import numpy as np

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.numbers import is_number
from pyinla_lite.files.text import PathLike

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_UNIT = re.compile(r"-*|\(\D.*\)|\[\D.*\]")
_MOST_TITLE_ROWS = 100


def _has_number(row: np.ndarray) -> bool:
    return any(map(is_number, row))


def skip_titles(cells: Cells) -> Cells:
    """The rows from the first that is as wide as a table's row on."""
    filled = cells.filled
    counts = filled.sum(axis=1)
    # The upper quartile, since empty cells and notes only ever lower the count.
    usual = int(np.quantile(counts, 0.75, method="higher"))
    for row in range(min(len(counts) - 1, _MOST_TITLE_ROWS)):
        count, first = counts[row], str(cells.values[row, 0])
        unnamed_index = count == usual - 1 and first == "" and filled[row + 1, 0]
        narrow = count <= usual / 2 and not unnamed_index
        comment = first.startswith("#") and (cells.separator == " " or count != usual)
        # A title with separators in it is followed by a row of names, and stands out by a gap or by its width.
        names_follow = counts[row + 1] >= usual and not _has_number(cells.values[row + 1])
        numbers_later = row + 2 < len(counts) and _has_number(cells.values[row + 2])
        gap = cells.lines[row + 1] > cells.lines[row] + 1
        wordy = any(" " in str(cell) for cell in cells.values[row])
        title = names_follow and not unnamed_index and numbers_later and (count != counts[row + 1] or (gap and wordy))
        if not (narrow or comment or title):
            return cells.rows(slice(row, None))
    return cells


def drop_footer(cells: Cells, path: PathLike) -> Cells:
    """The rows without the notes and the total that end them. The first row is taken to belong to the table."""
    filled, end = cells.filled, len(cells.values)
    width = filled[0].sum()

    def is_note(row: int) -> bool:
        texts = cells.values[row][filled[row]]
        labelled = re.match(r"#|\*|(sources?|notes?)\b.*:", str(texts[0]), re.IGNORECASE)
        sentence = len(texts) == 1 and " " in str(texts[0]) and not is_number(texts[0])
        return bool(width > 1 and (sentence or (labelled and (len(texts) < width or not _has_number(texts)))))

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


def _require_even_rows(cells: Cells, path: PathLike) -> None:
    named = np.flatnonzero(cells.filled[0]).max() + 1
    uneven = (cells.widths < named) | cells.filled[:, cells.widths[0] :].any(axis=1)
    if uneven.any():
        raise InputError(
            f"The header of {path} (line {cells.lines[0]}) has {named} cells, but line {examples(cells.lines[uneven])} "
            f"has {cells.widths[uneven][0]}. Quote values that hold the separator, complete a file that was cut "
            "short, or give the header's line with header=."
        )


def _name_row_numbers(cells: Cells) -> Cells:
    """R's write.table numbers the rows and gives that column no cell in the header."""
    numbered = (cells.widths[1:] == cells.widths[0] + 1).all() and cells.filled[1:, -1].any()
    if not numbered or not all(cell == str(row) for row, cell in enumerate(cells.values[1:, 0], start=1)):
        return cells
    values = cells.values.copy()
    values[0] = np.roll(values[0], 1)
    return Cells(values, np.full_like(cells.widths, values.shape[1]), cells.lines, cells.separator)


def named_columns(cells: Cells, path: PathLike, header: int | None = None) -> dict[str, np.ndarray]:
    """The cells below the header, by column name. `header` is the header's line, counted from 1."""
    if header is not None and header not in cells.lines:
        raise InputError(f"Line {header} of {path} is blank or absent. header= counts lines from 1.")
    cells = drop_footer(skip_titles(cells) if header is None else cells.rows(cells.lines >= header), path)
    # Files that were joined end to end repeat their header.
    skipped = (cells.values == cells.values[0]).all(axis=1) & (cells.filled[0].sum() > 1)
    skipped[0] = False
    if len(skipped) > 2 and all(_UNIT.fullmatch(str(cell)) for cell in cells.values[1]):
        warn(f"Line {cells.lines[1]} of {path} holds units or a rule, and was left out.")
        skipped[1] = True
    cells = cells.rows(~skipped)
    if len(cells.values) < 2:
        raise InputError(f"{path} has a header but no rows.")
    cells = _name_row_numbers(cells)
    _require_even_rows(cells, path)
    top = cells.values[0][cells.filled[0]]
    like_data = all(is_number(a) == is_number(b) for a, b in zip(top, cells.values[1][cells.filled[0]], strict=True))
    recurs = any(a != "" and not is_number(a) and a in rest for a, *rest in cells.values[:200].T.tolist())
    if header is None and like_data and _has_number(top) and (is_number(top[0]) or recurs):
        raise InputError(
            f"Line {cells.lines[0]} of {path} looks like data, not column names: {examples(top)}. "
            f"Add a header or, if these are the names, pass header={cells.lines[0]}."
        )
    used = np.flatnonzero(cells.filled.any(axis=0))
    names = [" ".join(str(cells.values[0, column]).split()) or f"column_{column + 1}" for column in used]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{path} has more than one column named {examples(repeated)}. Rename or remove the others.")
    return {name: cells.values[1:, column] for name, column in zip(names, used, strict=True)}
