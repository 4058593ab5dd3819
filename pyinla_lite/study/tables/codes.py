"""Numbers that are not what they seem: codes for a suppressed count, and ages in other units than years."""

import re

import pandas as pd

from pyinla_lite.errors import BiasWarning, examples, warn
from pyinla_lite.study.labels import words
from pyinla_lite.study.tables.source import Source

_CODES = (999, 9999, 99999, 999999)
_SUPPRESSION = re.compile(r"suppress|censor|confidential|masked")
_UNIT = re.compile(r"unit|unidad|type|tipo")


def doubt_codes(cases: Source, measures: pd.DataFrame) -> None:
    """`measures` are those of the rows that were chosen."""
    count, others = measures["count"], cases.others(measures.index)
    for code in _CODES:
        if (count == code).sum() > 1 + count.between(0.8 * code, 1.2 * code).sum() / 2:
            warn(
                f"{(count == code).sum():,} counts are {code}, and were taken as they stand. If that is a code for a "
                "count that is missing or suppressed, empty those cells.",
                BiasWarning,
            )
    for name, values in others.items():
        if words.names(_SUPPRESSION, name):
            flagged = values.astype(str).str.lower().isin(["y", "yes", "true", "1", "1.0", "s", "*", "suppressed"])
            if (flagged & (count == 0)).any():
                warn(
                    f"Some counts of 0 are marked in {name!r}, and were taken as zeros. If they are suppressed, empty "
                    "those cells and give their range with censored=.",
                    BiasWarning,
                )
        elif (
            "age" in cases.columns
            and words.names(words.AGE, name)
            and words.names(_UNIT, name)
            and values.nunique() > 1
        ):
            warn(
                f"Column {name!r} has {examples(values.dropna().unique())}, but all ages were taken as years. Write "
                "those of infants as 0, or with their unit, as in '3 months'.",
                BiasWarning,
            )
