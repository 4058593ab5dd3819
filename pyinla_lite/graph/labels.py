"""Matching the rows and columns of a labelled matrix to ids."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.ids import as_index, canonical

# What pandas and R call rows and columns that have no names.
_COUNTER = re.compile(r"(?:V|X|column_|Unnamed: )?([0-9]+)")


def _counts(keys: pd.Index) -> bool:
    numbers = [int(found[1]) if (found := _COUNTER.fullmatch(key)) else -1 for key in keys]
    return any(numbers == list(range(first, first + len(keys))) for first in (0, 1))


def _as_r_names(keys: pd.Index) -> pd.Index:
    """Keys under which an id equals the column name that R makes of it, such as X01001 or St..Louis."""
    plain = [re.sub(r"\W", ".", re.sub(r"^X(?=[0-9])", "", key)) for key in keys]
    return pd.Index(canonical(plain), dtype=object)


def _keys(labels: Any) -> pd.Index:
    return pd.Index([key.removesuffix(" 00:00:00") for key in canonical(labels)], dtype=object)


def _positions(axis: pd.Index, ids: Any) -> Array | None:
    """Where each id lies among the labels; None unless they are the same set."""
    own, wanted = _keys(axis), _keys(ids)
    for spell in (pd.Index, _as_r_names):
        if len(own) == len(wanted) and spell(own).is_unique:
            found = spell(own).get_indexer(spell(wanted))
            if len(set(found) - {-1}) == len(own):
                return found
    return None


def label_order(axis: pd.Index, ids: Any, what: str) -> Array | None:
    """The position of each id along an axis of the same length; None where its labels are not ids."""
    if isinstance(axis, pd.RangeIndex) and axis.name is None and axis.equals(pd.RangeIndex(len(axis))):
        return None
    found, own, wanted = _positions(axis, ids), _keys(axis), _keys(ids)
    if found is None and own.isin(wanted).any() and not _counts(own):
        raise InputError(
            f"The labels of {what} lack {examples(as_index(ids)[~wanted.isin(own)])}, and have "
            f"{examples(axis[~own.isin(wanted) | own.duplicated()])} instead. Use the same ids in both."
        )
    return found


def _warn_if_foreign(axis: pd.Index, ids: Any, what: str) -> None:
    if not _counts(_keys(axis)):
        warn(
            f"The labels of {what} ({examples(axis, 3)}) are not the ids ({examples(as_index(ids), 3)}), so they were "
            "matched by position. Label it with the ids; or, if the order is the same, pass its .to_numpy()."
        )


def square_by_label(matrix: Any, ids: Any, what: str) -> Any:
    """A labelled square matrix with its rows and columns in the order of `ids`; any other as it is."""
    if hasattr(matrix, "to_pandas"):
        matrix = matrix.to_pandas()
    if not isinstance(matrix, pd.DataFrame) or matrix.shape != (len(ids), len(ids)):
        return matrix
    rows = label_order(matrix.index, ids, f"the rows of {what}")
    columns = label_order(matrix.columns, ids, f"the columns of {what}")
    if rows is None and columns is None:
        _warn_if_foreign(matrix.columns if _counts(_keys(matrix.index)) else matrix.index, ids, what)
        columns = _positions(matrix.columns, matrix.index)
        return matrix if columns is None else matrix.iloc[:, columns]
    # An axis without ids runs in the order of the other.
    return matrix.iloc[np.asarray(columns if rows is None else rows), np.asarray(rows if columns is None else columns)]


def vectors_by_label(vectors: Any, ids: Any, what: str) -> Any:
    """Vectors as rows, in the order of `ids` wherever a Series or either axis of a table is labelled with them."""
    if isinstance(vectors, list | tuple):
        return [vectors_by_label(vector, ids, what) for vector in vectors]
    if not isinstance(vectors, pd.Series | pd.DataFrame):
        return vectors
    for table in (vectors, vectors.T):
        if table.shape[-1] == len(ids) and (order := label_order(table.axes[-1], ids, what)) is not None:
            return table.to_numpy()[..., order]
    if vectors.shape[-1] == len(ids):
        _warn_if_foreign(vectors.axes[-1], ids, what)
    return vectors
