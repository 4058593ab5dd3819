"""Adjacency matrices: SciPy's .npz, Matrix Market, and square tables with ids along both edges."""

import io
import zipfile
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.numbers import as_number, is_number
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import typed_ids
from pyinla_lite.ids import canonical, require_unique


def _with_ids(matrix: Any, ids: Any, path: PathLike) -> Graph:
    if ids is None:
        raise InputError(f"{path} does not say which area each row belongs to. List them, in that order, with ids=.")
    return Graph.from_sparse(matrix, ids)


def read_npz(content: bytes, path: PathLike, ids: Any = None) -> Graph:
    """Read what `scipy.sparse.save_npz` writes, with `ids` given or stored in an array of that name."""
    try:
        matrix = sparse.load_npz(io.BytesIO(content)).tocoo()
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            ids = arrays.get("ids") if ids is None else ids
    except (ValueError, KeyError, OSError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a sparse matrix saved by scipy.sparse.save_npz, or is damaged.") from error
    return _with_ids(matrix, ids, path)


def read_matrix_market(text: str, path: PathLike, ids: Any = None) -> Graph:
    """Read a Matrix Market file, whose rows belong to `ids`."""
    from scipy.io import mmread

    try:
        matrix = mmread(io.StringIO(text))
    except ValueError as error:
        raise InputError(f"{path} is not a complete Matrix Market file ({error}).") from error
    return _with_ids(matrix, ids, path)


def is_square(cells: Cells) -> bool:
    """Whether the cells are a matrix whose first row and first column hold the same ids."""
    rows, columns = cells.values.shape
    if rows != columns or rows < 3 or (is_number(cells.values[0, 0]) and cells.values[0, -1] != ""):
        return False
    return set(canonical(_top(cells))) == set(canonical(cells.values[1:, 0])) and len(set(_top(cells))) == rows - 1


def _top(cells: Cells) -> np.ndarray:
    # R leaves out the corner cell.
    return cells.values[0, :-1] if cells.values[0, -1] == "" else cells.values[0, 1:]


def read_square(cells: Cells, path: PathLike) -> Graph:
    """Read a square table. Its columns are matched to its rows by id."""
    ids, body = typed_ids(cells.values[1:, 0]), cells.values[1:, 1:]
    codes, entries = pd.factorize(body.ravel())
    odd = [entry for entry in entries if not is_number(entry)]
    if odd:
        raise InputError(f"The matrix in {path} should hold a number in every cell, 0 for no link: {examples(odd)}.")
    # The inverse of an area's distance from itself is infinite, and is no link.
    weights = np.nan_to_num([as_number(entry) for entry in entries], posinf=0, neginf=0)[codes].reshape(body.shape)
    order = pd.Index(require_unique(pd.Index(_top(cells)))).get_indexer(pd.Index(canonical(ids)))
    return Graph.from_sparse(weights[:, order], ids)
