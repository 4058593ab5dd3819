"""From a square matrix to links, unless its entries show that it says something else than who neighbours whom."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph.labels import square_by_label

# Shares of all pairs of areas: with the first a graph is suspect, and with the second a matrix is full.
_CROWDED, _FULL = 0.75, 0.9
_THRESHOLD = "Write 0 for areas that are not neighbours, for example with (distances < limit)."


def _share_linked(size: int, rows: Array, columns: Array) -> float:
    pairs = np.minimum(rows, columns).astype(np.int64) * size + np.maximum(rows, columns)
    return len(np.unique(pairs[rows != columns])) / max(size * (size - 1) / 2, 1)


def _beyond_a_map(size: int, share: float) -> bool:
    """Whether there are more links than borders in a plane allow: 3 size - 6, by Euler's formula."""
    return size > 4 and round(share * size * (size - 1) / 2) > 3 * size - 6


def warn_if_crowded(size: int, rows: Array, columns: Array) -> None:
    share = _share_linked(size, rows, columns)
    # Up to eight links an area are usual on a grid, where areas also meet at corners.
    if share > _CROWDED and (share * (size - 1) > 8 or (share == 1 and size > 4)):
        warn(
            f"{share:.0%} of all pairs of areas are linked, so the graph says little about which lie close. If these "
            "are distances or flows between all areas, or if 1 marks those that are apart, keep only the neighbours."
        )


def _entries(matrix: Any, ids: pd.Index) -> sparse.coo_array:
    matrix = square_by_label(matrix, ids, "the matrix")
    try:
        if isinstance(matrix, pd.DataFrame):
            matrix = matrix.to_numpy(float, na_value=np.nan) if matrix.isna().any(axis=None) else matrix.to_numpy(float)
        dense = not sparse.issparse(matrix)
        values = np.ma.filled(np.ma.asarray(matrix, dtype=float), np.nan) if dense else matrix
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The matrix must hold only numbers ({error}). If a column holds the ids, make it the index."
        ) from None
    if values.shape != (len(ids), len(ids)):
        raise InputError(f"The matrix has shape {values.shape}, but there are {len(ids)} ids. Give one a row.")
    entries = sparse.coo_array(values)
    if not np.isfinite(entries.data).all():
        bad = ids[np.unique(entries.row[~np.isfinite(entries.data)])]
        raise InputError(f"The matrix has missing entries in the rows of {examples(bad)}. Write 0 for no link.")
    return entries


def locate_links(matrix: Any, ids: pd.Index) -> tuple[Array, Array]:
    """The positions among `ids` of the two ends of each non-zero entry off the diagonal."""
    entries, size = _entries(matrix, ids), len(ids)
    keep = (entries.data != 0) & (entries.row != entries.col)
    rows, columns, values = entries.row[keep], entries.col[keep], entries.data[keep].astype(float)
    # Adjacency, its row-standardised form and a structure matrix all have one value within each row.
    one_of_row = np.zeros(size)
    one_of_row[rows] = values
    graded, share = not np.allclose(values, one_of_row[rows], rtol=1e-6, atol=0), _share_linked(size, rows, columns)
    if graded and share > _FULL and size > 2:
        fault = (
            f"The matrix has a value for {share:.0%} of all pairs of areas, from {values.min():.3g} to "
            f"{values.max():.3g}, as distances or correlations do. Any non-zero entry is a link, whatever its size."
        )
        if _beyond_a_map(size, share):
            raise InputError(f"{fault} {_THRESHOLD}")
        warn(f"{fault} {_THRESHOLD}")
    elif graded and values.min() < 0 < values.max() and not _is_precision(entries):
        warn(f"The matrix has both positive and negative entries, and all were taken as links. {_THRESHOLD}")
    elif not len(values) and size > 1 and entries.data.any():
        warn("The matrix is zero off its diagonal, so every area is an island. Write 1 for each pair of neighbours.")
    else:
        warn_if_crowded(size, rows, columns)
    return rows, columns


def _is_precision(entries: sparse.coo_array) -> bool:
    """Whether the diagonal is positive and, unlike that of correlations, not all ones."""
    diagonal = entries.diagonal()
    return bool((diagonal[entries.row] > 0).all() and (diagonal != 1).any())
