"""Causes of death in a WONDER export: choosing one, and seeing which lie within others."""

import re
from collections.abc import Iterable

import pandas as pd

from pyinla_lite.errors import InputError, examples

_RANGE = re.compile(r"([A-Z]\d\d)(?:\.(\d))?(?:\s*-\s*\*?([A-Z]\d\d)(?:\.(\d))?)?")


def _number(category: str, digit: str) -> int:
    return (ord(category[0]) * 100 + int(category[1:])) * 10 + int(digit)


def _icd_codes(label: str) -> frozenset[int]:
    """The four-character ICD-10 codes in a label such as "Asthma (J45-J46)"."""
    codes: set[int] = set()
    for first, first_digit, last, last_digit in _RANGE.findall(label.rpartition("(")[2] if "(" in label else ""):
        end = _number(last, last_digit or "9") if last else _number(first, first_digit or "9")
        codes.update(range(_number(first, first_digit or "0"), end + 1))
    return frozenset(codes)


def nested_causes(labels: Iterable[str]) -> dict[str, str]:
    """Each cause that shares ICD-10 codes with a wider one in the list, and the widest such cause."""
    codes = {label: _icd_codes(label) for label in labels}
    widest_first = sorted(codes, key=lambda label: -len(codes[label]))
    nested = {}
    for rank, label in enumerate(widest_first):
        wider = next((other for other in widest_first[:rank] if not codes[label].isdisjoint(codes[other])), None)
        if wider is not None:
            nested[label] = wider
    return nested


def _plain(label: object) -> str:
    return str(label).lstrip("#").strip().casefold()


def rows_of_cause(table: pd.DataFrame, columns: list[str], cause: str) -> pd.Series:
    """The rows of the cause with this code or label. The label may lack its "#" and its ICD codes."""
    for column in columns:
        for name in (column, f"{column}_code"):
            labels = table[name].dropna().unique() if name in table else []
            found = [label for label in labels if _plain(cause) in (_plain(label), _plain(label).rpartition(" (")[0])]
            if len(found) == 1:
                return table[name] == found[0]
    if not columns:
        raise InputError("The export is not grouped by cause of death. Leave out cause=.")
    raise InputError(f"The export has no cause {cause!r}. It has {examples(table[columns[0]].unique(), 20)}.")
