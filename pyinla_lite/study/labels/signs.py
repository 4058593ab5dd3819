"""Columns of counts or populations, in which statistical offices also write signs and flags."""

import re

import numpy as np
import pandas as pd

from pyinla_lite.errors import examples, warn
from pyinla_lite.files.numbers import is_number, typed_columns
from pyinla_lite.model.columns import refuse
from pyinla_lite.study.labels import words

NUMBER, EMPTY, DASH, UNAVAILABLE, SUPPRESSED, TEXT = range(6)
_SIGNS = {
    EMPTY: re.compile(r"|\.|#?n/?a|nan|<na>|null|none"),
    # Zero to DATASUS and Destatis, and "not available" to others.
    DASH: re.compile(r"[-‐–—]"),
    UNAVAILABLE: re.compile(r":( [a-z]+)?|\.{2,}|…|n\.a\.|missing|not (available|applicable)|\[[xz]\]"),
    SUPPRESSED: re.compile(r"suppressed|\*+|(<=?|≤) ?\d+|\^|~|x|c|s|\[c\]|\([sd]\)"),
}
# Eurostat's letters after a number: b for a break in the series, e for estimated, p for provisional, and so on.
# Others put the number of a footnote there.
_FLAGGED = re.compile(r"(.*\d)(?: ([bcdefnprsuz]{1,3})| ?\((?:\d\d?|\*+)\))")
_THOUSANDS = {mark: re.compile(rf"\d{{1,3}}(?:[{mark}]\d{{3}})+|\d+") for mark in ",."}


def _parsed(texts: list[str], name: str, whole: bool, decimal: str | None) -> np.ndarray:
    """Three digits after a point are thousands in counts, which are `whole`, and beside other whole numbers."""
    whole = whole or any(text.isdecimal() and len(text) > 3 for text in texts)
    if decimal is None and all(map(_THOUSANDS[","].fullmatch, texts)):
        decimal = "."
    elif decimal is None and whole and all(map(_THOUSANDS["."].fullmatch, texts)):
        decimal = ","
    cells = np.array([re.sub(r"^0+(?=\d)", "", text) for text in texts], dtype=object)
    return pd.to_numeric(typed_columns({name: cells}, "the table", None, decimal)[name]).to_numpy(float)


def read_signs(values: pd.Series, whole: bool, decimal: str | None = None) -> pd.DataFrame:
    """Each cell's `value`, NaN unless its `sign` is NUMBER, and whether it is flagged as `provisional`."""
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(float, na_value=np.nan)
        signs = np.where(np.isnan(numbers), EMPTY, NUMBER)
        return pd.DataFrame({"value": numbers, "sign": signs, "provisional": False}, values.index)
    codes, cells = pd.factorize(values.astype(object))
    # The last entry serves the code -1 of a missing value.
    numbers, signs = np.full(len(cells) + 1, np.nan), np.full(len(cells) + 1, EMPTY)
    provisional, written = np.zeros(len(cells) + 1, dtype=bool), {}
    for place, cell in enumerate(cells):
        text = str(cell).strip().lower()
        if flagged := _FLAGGED.fullmatch(text):
            text, provisional[place] = flagged[1], "p" in (flagged[2] or "")
        if pd.api.types.is_number(cell):
            numbers[place], signs[place] = cell, NUMBER
        elif is_number(text):
            written[place], signs[place] = text, NUMBER
        else:
            signs[place] = next((sign for sign, form in _SIGNS.items() if form.fullmatch(text)), TEXT)
    if written:
        numbers[list(written)] = _parsed(list(written.values()), str(values.name), whole, decimal)
    found = {"value": numbers, "sign": signs, "provisional": provisional}
    return pd.DataFrame({name: own[codes] for name, own in found.items()}, values.index)


def people(values: pd.Series, decimal: str | None) -> pd.Series:
    """A column of populations. A dash is nobody."""
    read, label = read_signs(values, False, decimal), f"Column {values.name!r} (population=)"
    text = (read["sign"] == TEXT).to_numpy()
    refuse(read, text, f"{label} holds text such as {examples(values[text].unique(), 3)}", "Convert it to numbers.")
    refuse(read, np.isinf(read["value"].to_numpy()), f"{label} is infinite", "Correct or drop those rows.")
    if words.names(words.THOUSANDS, values.name):
        warn(f"{label} is in thousands, by its name, and was multiplied by 1,000.")
        read["value"] *= 1000
    return read["value"].mask(read["sign"] == DASH, 0.0)
