"""Headers of several rows, and the unnamed columns of labels to their left, as statistical offices print them."""

import re

import numpy as np

from pyinla_lite.files.cells import Cells
from pyinla_lite.files.numbers import is_number, is_value

_YEAR = re.compile(r"(19|20)[0-9]{2}")
_UNIT = re.compile(r"-*|%|\(\D.*\)|\[\D.*\]")
_MOST_ROWS = 6


def is_scale(row: np.ndarray) -> bool:
    """Whether a row has a blank corner, and numbers that can only be labels: years, or ages in even steps."""
    numbers = [str(cell) for cell in row if is_number(cell)]
    if row[0] != "" or not numbers or not all(map(str.isdecimal, numbers)):
        return False
    steps = set(np.diff([float(number) for number in numbers]))
    return all(map(_YEAR.fullmatch, numbers)) or (len(numbers) > 2 and steps in ({1}, {5}, {10}))


def spans_years(rows: np.ndarray) -> bool:
    """Whether the first of three rows only labels the years in the second, which is the header."""
    stub, labels = int(np.argmax(rows[0] != "")), [cell for cell in rows[0] if cell != ""]
    years = [all(_YEAR.fullmatch(str(cell)) for cell in row[stub:] if cell != "") for row in rows]
    return years == [False, True, False] and rows[1, 0] != "" and (stub > 1 or len(set(labels)) < len(labels))


def numbers_columns(cells: Cells) -> bool:
    """Whether the row below the header counts 1, 2, 3 and on, also above columns of names."""
    used = cells.values[1] != ""
    counts = [str(cell) for cell in cells.values[1, used]] == [str(k + 1) for k in range(used.sum())]
    names = (not any(is_value(cell) or cell == "" for cell in column) for column in cells.values[2:20, used].T)
    return bool(counts and used.sum() > 3 and any(names))


def holds_units(row: np.ndarray) -> bool:
    """Whether a row has only units in brackets, or a rule."""
    return all(_UNIT.fullmatch(str(cell)) for cell in row)


def _holds_labels(row: np.ndarray) -> bool:
    return (
        row[0] == ""
        and not holds_units(row)
        and (is_scale(row) or not any(is_value(cell) for cell in row if cell != ""))
    )


def _spread(row: np.ndarray) -> list[str]:
    """A label that spans several columns is written above the first of them."""
    labels = [""]
    for cell in row:
        labels.append(str(cell) or labels[-1])
    return labels[1:]


def _joined(rows: np.ndarray) -> np.ndarray:
    """The names in the last row, after as many of the labels above them as it takes to tell the columns apart."""
    below = np.flatnonzero(rows[-1] != "")
    # One word under every column is a unit.
    if len(rows) > 1 and len(below) > 1 and len(set(rows[-1, below])) == 1:
        return _joined(rows[:-1])
    names = [next((str(cell) for cell in column[::-1] if cell != ""), "") for column in rows.T]
    for row in rows[-2::-1]:
        labels = _spread(row)
        distinct = len({names[column] for column in below}) == len(below)
        if len({labels[column] for column in below}) > 1 and (not distinct or is_scale(row)):
            for column in below:
                names[column] = f"{labels[column]} {names[column]}".strip()
    return np.array(names, dtype=object)


def _end_of_header(values: np.ndarray, start: int) -> int:
    """The first row of the table itself. A header that names every column once is complete."""
    names = values[start, (values[start : start + _MOST_ROWS] != "").any(axis=0)]
    end = start + 1
    if "" not in names and len(set(names)) == len(names):
        return end
    while end < min(len(values) - 1, start + _MOST_ROWS) and _holds_labels(values[end]):
        end += 1
    if end == start + 1:
        return end
    # They are rows of the table unless what follows has both the key and the values that they lack.
    above_values = (any(map(is_value, values[end, row != ""])) for row in values[start + 1 : end])
    return end if values[end, 0] != "" and all(above_values) else start + 1


def with_one_header(cells: Cells, start: int) -> Cells:
    """The rows from the header, found at `start`, on. Rows of labels just above and below it join its names."""
    values, top, end = cells.values, start, _end_of_header(cells.values, start)
    while top > max(start - _MOST_ROWS, 0) and cells.lines[top - 1] == cells.lines[top] - 1:
        if values[top - 1, 0] != "" or (values[top - 1] != "").sum() < 2:
            break
        top -= 1
    names = [cell for cell in values[start] if cell != ""]
    if end == start + 1 and (top == start or len(set(names)) == len(names)):
        return cells.rows(slice(start, None))
    body = cells.rows(np.r_[start, end : len(values)])
    joined, widths = body.values.copy(), body.widths.copy()
    joined[0], widths[0] = _joined(values[top:end]), cells.widths[start:end].max()
    return Cells(joined, widths, body.lines, body.separator)


def with_labels_repeated(cells: Cells) -> Cells:
    """Where unnamed first columns give a label only on the first row of its group, give it on every row."""
    width = int(np.argmax(cells.values[0] != ""))
    filled = cells.values[1:, :width] != ""
    nested = width > 1 and filled[0].all() and filled[:, -1].all() and (filled[:, :-1] <= filled[:, 1:]).all()
    if not nested or filled.all():
        return cells
    values = cells.values.copy()
    latest = np.maximum.accumulate(np.where(filled, np.arange(len(filled))[:, None], 0))
    values[1:, :width] = np.take_along_axis(values[1:, :width], latest, axis=0)
    return Cells(values, cells.widths, cells.lines, cells.separator)
