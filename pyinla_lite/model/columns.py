"""Columns of the user's table, checked on the way in."""

import difflib
import re
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples

TRUTH = {"false": 0, "true": 1}
# "Failure" is left out: it is the event in a survival model, and its absence in a binomial one.
_ONES = "yes y t ja oui si sí sì sim positive pos present case event dead died death deceased"
_ZEROS = "no n f nein nee nej nei non não nao negative neg absent control censored alive living survived"
ANSWERS = TRUTH | dict.fromkeys(_ONES.split(), 1) | dict.fromkeys(_ZEROS.split(), 0)
# Value labels often repeat their code, as in "2. No".
_CODE = re.compile(r"^[(\[]?\d+\s*[-.:=)\]]?\s*(?=[^\W\d])")


def column(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The column `name`, which the model needs as `role`."""
    if not isinstance(name, str | int) or name not in data.columns:
        names = [str(label) for label in data.columns]
        near = difflib.get_close_matches(str(name), names, n=1)
        hint = f"Did you mean {near[0]!r}?" if near else f"Its columns are {examples(names, 12)}."
        if isinstance(name, str) and name in data.index.names:
            hint = "It is in the index: make it a column with .reset_index()."
        raise InputError(f"The table has no column {name!r} ({role}). {hint}")
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"The table has several columns named {name!r} ({role}). Rename or drop all but one.")
    # pandas cannot group by half precision.
    return values.astype(np.float32) if values.dtype == np.float16 else values


def complete(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column in which no value may be missing."""
    values = column(data, name, role)
    refuse(data, values.isna().to_numpy(), f"Column {name!r} ({role}) is missing", "Fill it in, or drop those rows.")
    return values


def numbers(data: pd.DataFrame, source: Any, role: str, missing: bool = False) -> Array:
    """Floats for each row, from a column name, an array or one number. With `missing`, NaN is let through."""
    label = f"Column {source!r} ({role})" if isinstance(source, str) else f"The array given as {role}"
    if isinstance(source, str):
        values = column(data, source, role)
    elif np.ndim(source) == 0:
        values = pd.Series(source, index=data.index)
    elif np.shape(source) != (len(data),):
        raise InputError(f"{label} has shape {np.shape(source)}, but the table has {len(data):,} rows. Name a column.")
    elif isinstance(source, pd.Series) and not source.index.equals(data.index):
        raise InputError(f"{label} is a Series whose index differs from the table's. Add it as a column, and name it.")
    else:
        values = pd.Series(source, index=data.index)
    if values.dtype.kind in "mM":
        raise InputError(f"{label} holds dates or durations. Convert it to numbers, for example with .dt.days.")
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        if parsed.isna().all():
            parsed = values.astype(str).str.strip().str.lower().map(TRUTH)
        bad = (parsed.isna() & values.notna()).to_numpy()
        refuse(data, bad, f"{label} holds text such as {examples(values[bad].unique(), 3)}", "Convert it to numbers.")
        values = parsed
    result = values.to_numpy(dtype=float, na_value=np.nan)
    refuse(data, np.isinf(result), f"{label} is infinite", "Correct or drop those rows.")
    if not missing:
        refuse(data, np.isnan(result), f"{label} is missing", "Fill it in, or drop those rows.")
    return result


def outcomes(data: pd.DataFrame, source: Any, role: str, missing: bool = False) -> Array:
    """As `numbers`, for a response or an event: answers such as Yes and No, or Dead and Alive, are 1 and 0."""
    if not isinstance(source, str) or pd.api.types.is_numeric_dtype(values := column(data, source, role)):
        return numbers(data, source, role, missing)
    codes, labels = pd.factorize(values)
    words = [_CODE.sub("", str(label).strip().lower()) for label in labels]
    if not any(word in ANSWERS for word in words):
        return numbers(data, source, role, missing)
    known = ANSWERS | {"0": 0, "0.0": 0, "1": 1, "1.0": 1, "": np.nan}
    other = np.array([word not in known for word in words])
    fault = f"Column {source!r} ({role}) holds text such as {examples(labels[~other], 2)}, but also"
    remedy = "Recode those as one of two answers, such as Yes and No, or leave them empty."
    refuse(data, np.append(other, False)[codes], f"{fault} {examples(labels[other], 3)}", remedy)
    read = np.array([*(known[word] for word in words), np.nan])[codes]
    return numbers(pd.DataFrame({source: read}, index=data.index), source, role, missing)


def refuse(data: pd.DataFrame, bad: Array, fault: str, remedy: str) -> None:
    """Raise an InputError that names the rows marked `bad`, if there are any."""
    if bad.any():
        raise InputError(f"{fault} in {'row' if bad.sum() == 1 else 'rows'} {examples(data.index[bad])}. {remedy}")
