"""Columns of cells as numbers or text, under the decimal mark that the file itself shows."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, TextWarning, examples, warn

_MISSING = frozenset({"", ".", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "\\n"})
_TRUTH = {"true": True, "false": False}
_SPACES = " \u00a0\u202f\u2009'\u2019"
# Leading zeros mark a code, and so do more digits than a float holds.
_CODE = re.compile(r"0[0-9]+(\.[0-9]+)?|[0-9]{16,}")
_WHOLE = re.compile(r"[+-]?[0-9]+")
_WITH_UNIT = re.compile(r"[$€£]\s?-?[0-9][0-9.,\s]*|-?[0-9][0-9.,\s]*[%$€£]|\([0-9][0-9.,]*\)|[0-9][0-9.,]*-")
_AGE = re.compile(r"[0-9]+\s*\+|[0-9]+\s*[-–]\s*[0-9]+")
# What statistical offices print for nil, unknown and withheld values, and the flags that they put after a number.
_SIGN = re.compile(
    r"[-–—−…/x]|\.{2,3}|\*+|:( ?@?[a-z]{1,4})?|\(x\)|\[[a-z]{1,3}\]|(<=?|≤) ?[0-9]+|suppressed|[0-9]+ or fewer",
    re.IGNORECASE,
)
_FLAGGED = re.compile(r"(.*[0-9])( [bcdefimnprsuz]{1,4}| ?\[[a-z]{1,3}\]| ?\*+)")
_ALL = re.compile(r"total[et]?|all( ages)?|insgesamt", re.IGNORECASE)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+"
    lakhs = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|" if thousands == "," else ""
    digits = rf"(?:{lakhs}{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+\-−]?(?:(?:{digits})(?:[eE][+-]?[0-9]+)?|[Ii]nf)")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("−", "-", "," + _SPACES), ",": str.maketrans("−,", "-.", "." + _SPACES)}


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not isinstance(cell, str) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def as_number(cell: object) -> float:
    """The value of a cell that is a number. Where either decimal mark fits, it is the point."""
    if not isinstance(cell, str):
        return float(cell)  # type: ignore[arg-type]
    return float(cell.translate(_TO_PLAIN["." if _PATTERNS["."].fullmatch(cell) else ","]))


def _split_flag(text: str) -> tuple[str, str]:
    flagged = _FLAGGED.fullmatch(text)
    return (flagged[1], flagged[2]) if flagged else (text, "")


def is_value(cell: object) -> bool:
    """Whether a cell is a number, perhaps with a flag, or a sign that stands for one."""
    return not isinstance(cell, str) or bool(_SIGN.fullmatch(cell)) or is_number(_split_flag(cell)[0])


@dataclass(frozen=True)
class _Column:
    """A column as its distinct cells. `marks` are the decimal marks under which all of `texts` are numbers."""

    name: str
    codes: np.ndarray
    cells: np.ndarray
    texts: list[str]
    marks: str

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "_Column":
        codes, cells = pd.factorize(values)
        texts = [cell for cell in cells if isinstance(cell, str) and cell.lower() not in _MISSING]
        marks = "".join(mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts)))
        return cls(name, codes, cells, texts, marks)

    @property
    def marked(self) -> list[str]:
        return [text for text in self.texts if "." in text or "," in text]

    @property
    def among_signs(self) -> "_Column | None":
        """The numbers alone, if all the other cells are signs and flags."""
        if self.marks or not all(map(is_value, self.texts)) or all(map(is_number, self.texts)):
            return None
        numbers = [_split_flag(text)[0] for text in self.texts if not _SIGN.fullmatch(text)]
        return _Column.of(self.name, np.array(numbers, dtype=object))

    def numbers(self, mark: str) -> np.ndarray:
        table = _TO_PLAIN[mark]
        plain = [
            cell if not isinstance(cell, str) else "nan" if cell.lower() in _MISSING else cell.translate(table)
            for cell in self.cells
        ]
        values = np.array([float(cell) for cell in plain])
        whole = all(_WHOLE.fullmatch(str(cell)) for cell in plain) and (np.abs(values) < 2**53).all()
        return (values.astype(np.int64) if whole else values)[self.codes]

    def text(self, missing: frozenset[str] = frozenset({""})) -> np.ndarray:
        cells = [np.nan if str(cell).lower() in missing else str(cell) for cell in self.cells]
        return np.array(cells, dtype=object)[self.codes]


def _decimal_mark(column: _Column, shown: set[str], separator: str | None, source: str) -> str:
    """The mark for a column that reads as numbers under both, given those that other columns have `shown`."""
    marked = column.marked
    if not marked:
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    # Commas between cells imply decimal points, unless "987" beside "12.345" suggests points between thousands.
    pointed = sum("." in text for text in marked)
    if not shown and separator == "," and not (pointed > 2 and len(marked) < len(column.texts)):
        return "."
    raise InputError(
        f"In column {column.name!r} of {source}, {examples(marked, 3)} may have a decimal mark or a thousands "
        "separator. Name the decimal mark: decimal='.' or decimal=','."
    )


def _with_signs(column: _Column, mark: str | None) -> np.ndarray:
    """Text in which each number is written plainly, if its decimal mark is known: "1.234 p" becomes "1234 p"."""

    def plain(cell: object) -> object:
        number, flag = _split_flag(str(cell))
        readable = mark and isinstance(cell, str) and _PATTERNS[mark].fullmatch(number)
        return number.translate(_TO_PLAIN[mark]) + flag if mark and readable else cell

    return replace(column, cells=np.array([*map(plain, column.cells)], dtype=object)).text()


def _as_text(column: _Column, source: str) -> np.ndarray:
    if all(str(cell).lower() in _TRUTH for cell in column.cells):
        return np.array([_TRUTH[cell.lower()] for cell in column.cells])[column.codes]
    words = [text for text in column.texts if not is_number(text)]
    if not words:
        odd = [next(text for text in column.texts if not pattern.fullmatch(text)) for pattern in _PATTERNS.values()]
        raise InputError(f"Column {column.name!r} of {source} mixes decimal marks: {examples(odd)}. Use one of them.")
    numeric = np.array([is_number(cell) for cell in column.cells])[column.codes]
    odd = [word for word in words if not is_value(word) and not _ALL.fullmatch(word)]
    labels = any(map(_AGE.fullmatch, words)) or any(map(_CODE.fullmatch, column.texts))
    if odd and (all(map(_WITH_UNIT.fullmatch, odd)) or (numeric.mean() > 0.5 and not labels)):
        warn(
            f"Column {column.name!r} of {source} was read as text because of {examples(odd)}. "
            "If it should hold numbers, correct those cells.",
            TextWarning,
        )
    elif "NA" in set(column.cells) and not all(re.fullmatch("[A-Z]{2}", word) for word in words):
        warn(f"In column {column.name!r} of {source}, 'NA' was kept as a name. If it means missing, empty those cells.")
    return column.text()


def typed_columns(
    cells: Mapping[str, np.ndarray],
    source: str,
    separator: str | None = ",",
    decimal: str | None = None,
    usual: str | None = None,
) -> pd.DataFrame:
    """Each column as integers, floats, booleans or text. Codes with leading zeros stay text.

    `usual` is the decimal mark to take if no number shows one.
    """
    if decimal not in (None, *_PATTERNS):
        raise InputError(f"decimal= is '.' or ',', not {decimal!r}.")
    columns = [_Column.of(name, values) for name, values in cells.items()]
    shown = {column.marks for column in columns if len(column.marks) == 1}
    signed = {column.name: numbers for column in columns if (numbers := column.among_signs)}
    shown = shown or {numbers.marks for numbers in signed.values() if len(numbers.marks) == 1} or set(usual or "")
    table = {}
    for column in columns:
        if numbers := signed.get(column.name):
            mark = None
            if numbers.marks and not any(map(_CODE.fullmatch, numbers.texts)):
                # The column may never be used, so doubt leaves its cells as they are.
                with suppress(InputError):
                    mark = numbers.marks if len(numbers.marks) == 1 else decimal
                    mark = mark or _decimal_mark(numbers, shown, separator, source)
            table[column.name] = _with_signs(column, mark)
        elif not column.marks:
            table[column.name] = _as_text(column, source)
        elif any(map(_CODE.fullmatch, column.texts)):
            table[column.name] = column.text(_MISSING)
        elif decimal and decimal not in column.marks:
            odd = (text for text in column.texts if not _PATTERNS[decimal].fullmatch(text))
            raise InputError(f"In column {column.name!r} of {source}, {examples(odd)} contradict decimal={decimal!r}.")
        else:
            mark = column.marks if len(column.marks) == 1 else decimal
            table[column.name] = column.numbers(mark or _decimal_mark(column, shown, separator, source))
    return pd.DataFrame(table)
