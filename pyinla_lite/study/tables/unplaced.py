"""Cases whose area, time or age is not known."""

import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.graph.ids import canonical
from pyinla_lite.outputs.age_labels import is_unknown
from pyinla_lite.study.labels.words import is_nowhere
from pyinla_lite.study.tables.account import Account
from pyinla_lite.study.tables.source import Source, keys_of

_ADVICE = {
    "area": "They are on no map, and count towards no rate.",
    "time": "The rates are lower by their share.",
    "age": "The rates are lower by their share.",
}


def _shown(labels: pd.Series) -> list[object]:
    return ["(empty)" if pd.isna(label) else label for label in labels.unique()]


def placed(rows: pd.DataFrame, source: Source, ids: pd.Index, account: Account, blanks: bool) -> pd.DataFrame:
    """Without the rows that say so. With `blanks`, an empty cell says so too. `ids` are the map's."""
    for key in keys_of(rows):
        labels = source.labels(key)[rows.index]
        own = labels.dropna().unique()
        said = [label for label in own if (is_unknown if key == "age" else is_nowhere)(label)]
        lost = labels.isin(said) | (blanks & rows[key].isna())
        if key == "area" and lost.any():
            # NA is Naples.
            lost &= ~pd.Index(canonical(rows["area"]), dtype=object).isin(canonical(ids))
        if lost.all():
            raise InputError(
                f"No case has a known {key}: column {source.columns[key]!r} holds "
                f"{examples(_shown(labels), 3)}. Name another with {key}=."
            )
        rows = account.losing(rows, lost, f"{key} unknown", _shown(labels[lost]), _ADVICE[key])
    return rows
