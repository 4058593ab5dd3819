"""What the formats that list every area have in common."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.writing import numbered_from
from pyinla_lite.ids import as_index, canonical, require_unique

_SCIENTIFIC = re.compile(r"([1-9])(?:[.,]([0-9]+))?([eE])\+([0-9]{1,2})")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[,\u00a0\u202f][0-9]{3})+")


def _in_digits(text: str) -> str:
    """An id that a program wrote as 2.6001E+04 or as 26,001."""
    if _GROUPED.fullmatch(text):
        return re.sub("[^0-9]", "", text)
    number = _SCIENTIFIC.fullmatch(text)
    if number is None:
        return text
    digits, length = number[1] + (number[2] or ""), int(number[4]) + 1
    # R writes 1e+05 only for exactly that, whereas spreadsheets, with their capital E, round.
    if digits[length:].strip("0") or (len(digits) < length and number[3] == "E"):
        raise InputError(
            f"The id {text!r} was written as a rounded number, so its last digits are lost. Format the ids as text or "
            "as whole numbers, and save the graph again."
        )
    return digits[:length].ljust(length, "0")


def typed_ids(cells: Iterable[object]) -> pd.Index:
    """Integers if that loses nothing, else text."""
    texts = [text if (text := str(cell)).isdecimal() else _in_digits(text) for cell in cells]
    plain = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", text) for text in texts)
    return pd.Index([int(text) for text in texts] if plain else texts)


def from_lists(nodes: Sequence[object], neighbours: Sequence[Sequence[object]], path: PathLike) -> Graph:
    """The graph in which each node has the neighbours listed for it."""
    ids, listed = (
        typed_ids(nodes),
        pd.Index([_in_digits(str(other)) for others in neighbours for other in others], dtype=object),
    )
    columns = pd.Index(require_unique(ids), dtype=object).get_indexer(pd.Index(canonical(listed), dtype=object))
    if (columns < 0).any():
        raise InputError(
            f"{path} names the neighbours {examples(listed[columns < 0].unique())}, which have no entry of their own. "
            "It may be cut short; add them or remove those links."
        )
    rows = np.repeat(np.arange(len(ids)), [len(others) for others in neighbours])
    return Graph.from_sparse(sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(ids),) * 2), ids)


def rename(graph: Graph, ids: Any, path: PathLike) -> Graph:
    """Give nodes that are numbered from 0 or from 1 the ids listed in that order."""
    if not (numbered_from(graph, 0) or numbered_from(graph, 1)):
        raise InputError(f"ids= names numbered nodes, but {path} has ids of its own: {examples(graph.ids, 3)}.")
    if len(as_index(ids)) != len(graph):
        raise InputError(f"{path} has {len(graph)} nodes, but ids= has {len(as_index(ids))}. Give one id for each.")
    return Graph.from_sparse(graph.adjacency, ids)
