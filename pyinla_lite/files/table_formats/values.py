"""Columns that come with types of their own, in the few types that a CSV file would give."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.cells import trim
from pyinla_lite.files.columns import numbered_repeats
from pyinla_lite.files.text import PathLike

DAY = 86_400
_UNKNOWN = re.compile(
    r"\b(unknown|missing|refused|no answer|do(n.t| not) know|suppressed|n/?a|dk|niu|ignorad[oa]|desconocid[oa]"
    r"|inconnue?|unbekannt|not (stated|known|applicable|available|ascertained|reported|recorded|specified))\b",
    re.IGNORECASE,
)
_SENTINEL = re.compile(r"-[0-9]+|9+[6-9]|77+|88+")
# From here on, codes that do not simply count up are taken for ids.
_LEAST_ID = 100


def plain(values: Any) -> np.ndarray:
    """Wide integers where all are whole, floats, booleans, or trimmed text in which an empty cell is missing."""
    column = pd.Series(values)
    if column.dtype.kind == "M":
        return dates((column.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds().to_numpy())
    if column.dtype.kind in "bi" and not column.hasnans:
        return column.to_numpy(bool if column.dtype.kind == "b" else np.int64)
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(float, na_value=np.nan)
        # R's NA is a signalling NaN, of which NumPy would warn at each sum.
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
        whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
        return numbers.astype(np.int64) if whole else numbers
    codes, distinct = pd.factorize(column)
    return np.array([*(trim(str(text)) or np.nan for text in distinct), np.nan], dtype=object)[codes]


def dates(seconds: np.ndarray, origin: str = "1970-01-01") -> np.ndarray:
    """Text such as "2020-01-31", with the time of day if any has one."""
    known = np.isfinite(seconds)
    whole = np.round(seconds[known]).astype(np.int64)
    moments = np.datetime64(origin, "s") + whole.astype("timedelta64[s]")
    codes, distinct = pd.factorize(moments if (whole % DAY).any() else moments.astype("datetime64[D]").astype(str))
    texts = np.full(len(seconds), np.nan, dtype=object)
    texts[known] = np.array([str(moment).replace("T", " ") for moment in distinct], dtype=object)[codes]
    return texts


def categories(values: np.ndarray, labels: Mapping[Any, str], *, ordered: bool = False) -> pd.Categorical:
    """The labels of the codes, in the order given. Those that no row has are left out."""
    named = pd.Series(values).map(labels)
    present = set(named.dropna())
    return pd.Categorical(named, [label for label in dict.fromkeys(labels.values()) if label in present], ordered)


def _without_unknown(name: str, values: np.ndarray, unknown: Mapping[Any, str], path: PathLike) -> np.ndarray:
    if not unknown:
        return values
    masked = np.isin(values, list(unknown))
    codes = ", ".join(f"{code:.15g} ({label!r})" for code, label in unknown.items())
    warn(f"In column {name!r} of {path}, the labelled code {codes} was read as missing, in {masked.sum():,} row(s).")
    return np.where(masked, np.nan, values)


def labelled(name: str, values: np.ndarray, labels: Mapping[Any, str], path: PathLike) -> list[tuple[str, Any]]:
    """A column with value labels, as one or two named columns.

    Codes that only number their labels give way to them, and go to `name_code`. Ids and flags of 0 and 1 stay, with
    the labels in `name_label`. Among measurements, a code such as 999 "unknown" is missing.
    """
    text = values.dtype == object
    labels = {code: trim(label) or str(code) for code, label in labels.items() if isinstance(code, str) == text}
    labels = {code: labels[code] for code in sorted(code for code in labels if code == code)}
    present = set(pd.unique(values[~pd.isna(values)]))
    if not present & set(labels):
        return [(name, values)]
    if text:
        return [
            (name, values),
            (f"{name}_label", categories(values, {code: code for code in sorted(present)} | labels)),
        ]
    real = [code for code, label in labels.items() if not _UNKNOWN.search(label)]
    unknown = {code: label for code, label in labels.items() if code in present and code not in real}
    if unlabelled := present - set(labels):
        for code in present.intersection(real):
            # A label that repeats its code, as "99 or over" does, is a measurement still.
            apart = code > max(unlabelled) or code < 0 <= min(unlabelled)
            if apart and _SENTINEL.fullmatch(f"{code:.15g}") and f"{code:.15g}" not in labels[code]:
                unknown[code] = labels[code]
        return [(name, _without_unknown(name, values, unknown, path))]
    names = categories(values, labels)
    if set(real) <= {0, 1}:
        return [(name, _without_unknown(name, values, unknown, path)), (f"{name}_label", names)]
    if max(real) < _LEAST_ID or (min(real) in (0, 1) and max(real) <= len(labels)):
        return [(name, names), (f"{name}_code", values)]
    return [(name, values), (f"{name}_label", names)]


def frame(columns: Iterable[list[tuple[str, Any]]], path: PathLike) -> pd.DataFrame:
    """The table of each variable's columns. One that was added never takes the name of a variable."""
    variables = list(columns)
    if not variables or not len(variables[0][0][1]):
        raise InputError(f"{path} has no rows.")
    own = numbered_repeats([trim(variable[0][0]) or f"column_{k}" for k, variable in enumerate(variables, start=1)])
    table = {}
    for name, ((_, values), *added) in zip(own, variables, strict=True):
        table[name] = values
        for extra, values in added:
            while extra in own or extra in table:
                extra += "_"
            table[extra] = values
    return pd.DataFrame(table)


def warn_of_code_page(path: PathLike, texts: Iterable[object]) -> None:
    """Say that text of no declared encoding was read as Windows-1252."""
    accented = dict.fromkeys(text for text in texts if isinstance(text, str) and not text.isascii())
    warn(
        f"{path} is not UTF-8 and was read as Windows-1252, which gives {examples(accented, 3)}. "
        "If that is wrong, pass encoding=."
    )
