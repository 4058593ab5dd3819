"""Edge lists: two columns of ids, with or without a header, and perhaps a weight."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.cells import SPREADSHEET_ERROR, Cells
from pyinla_lite.files.columns import find_column
from pyinla_lite.files.footers import drop_footer
from pyinla_lite.files.layout import named_columns
from pyinla_lite.files.numbers import as_number, is_number
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import typed_ids
from pyinla_lite.ids import canonical

_USUAL_NAMES = (
    ("from", "to"),
    ("source", "target"),
    ("focal", "neighbor"),
    ("origin", "destination"),
    ("row", "col"),
    ("node1", "node2"),
    ("fipscounty", "fipsneighbor"),
    ("county geoid", "neighbor geoid"),
)
_NAMES_A_COLUMN = re.compile(r"(?<![a-z])(from|to|neighbou?rs?|adjacent|fips|geoid|id|code)(?![a-z])")
_WEIGHT = re.compile(r"w|weights?|value|x|adjacent|adjacency")
# Among names these are no ids either, but "NA" is Namibia, "Nan" a province of Thailand and "None" a town in Italy.
_NEVER_AN_ID = re.compile(r"[.?\-–—]*|N/A|n/a|NaN|nan|NULL|null|<NA>|\\N")
_NO_CODE = re.compile(r"n\.?a\.?|nan|null|none|missing|unknown", re.IGNORECASE)
_NUMBERS_TO_A_WORD = 5


def _require_ids(first: Sequence[object], second: Sequence[object], path: PathLike) -> None:
    texts = {str(cell) for cell in {*first, *second}}
    lacking = {text for text in texts if _NEVER_AN_ID.fullmatch(text) or SPREADSHEET_ERROR.fullmatch(text)}
    words = {text for text in texts - lacking if _NO_CODE.fullmatch(text)}
    if all(any(map(str.isdigit, text)) for text in texts - lacking - words):
        lacking |= words
    if lacking:
        edges = (k for k, pair in enumerate(zip(first, second, strict=True), start=1) if lacking & set(map(str, pair)))
        instead = f", and has {examples(sorted(lacking - {''}))} instead" if lacking - {""} else ""
        raise InputError(f"Edge {examples(edges)} of {path} lacks an id{instead}. Complete or remove it.")
    # Codes such as Corsica's 2A are no words.
    stray = sorted(text for text in texts if re.search(r"[^\W\d]{3}", text))
    if stray and sum(map(str.isdecimal, texts)) >= _NUMBERS_TO_A_WORD * len(stray):
        warn(f"The ids in {path} are numbers, except for {examples(stray)}, which were taken as areas too.")


def from_pairs(first: Sequence[object], second: Sequence[object], areas: Any, path: PathLike) -> Graph:
    """The graph of two columns of cells."""
    _require_ids(first, second, path)
    ids = typed_ids([*first, *second])
    return Graph.from_edges(pd.DataFrame({"from": ids[: len(first)], "to": ids[len(first) :]}), areas)


def _starts_with_names(values: np.ndarray, areas: Any, path: PathLike) -> bool:
    """Whether the first row is a header. Taking an edge for one would lose it silently, so doubt is an error."""
    top = [str(cell).lower() for cell in values[0]]
    if any(SPREADSHEET_ERROR.fullmatch(str(cell)) for cell in values[0]):
        return False
    if "" in top or any(set(pair) <= set(top) for pair in _USUAL_NAMES):
        return True
    if top[:2] == ["0", "1"] and len(values) > 1 and not any(map(is_number, values[1:, :2].ravel())):
        return True
    known = {*canonical(values[1:, :2].ravel()), *(canonical(areas) if areas is not None else ())}
    if any(map(is_number, values[0])) or known.intersection(canonical(values[0, :2])):
        return False
    digits_below = len(values) > 1 and all(map(is_number, values[1:, 0]))
    if digits_below or areas is not None or any(map(_NAMES_A_COLUMN.search, top)):
        return True
    raise InputError(
        f"The first row of {path}, {examples(values[0])}, could be a header or an edge. "
        "Start the file with the header from,to, or pass header=True or header=False."
    )


def _id_columns(table: pd.DataFrame, columns: Sequence[str] | None, path: PathLike) -> list[str]:
    if columns is not None:
        if isinstance(columns, str) or len(columns) != 2:
            raise InputError(f"columns= names the two columns of ids, as in ('from', 'to'), not {columns!r}.")
        return [find_column(table, name) for name in columns]
    lower = {name.lower(): name for name in table.columns}
    for pair in _USUAL_NAMES:
        if set(pair) <= set(lower):
            return [lower[name] for name in pair]
    others = [name for name in table.columns if not _WEIGHT.fullmatch(name.lower())]
    if len(others) == 3 and others[0] == "column_1":
        others = others[1:]
    if table.shape[1] == 2 or len(others) == 2:
        return list(table.columns) if table.shape[1] == 2 else others
    raise InputError(
        f"{path} is not a graph file in a known format. As an edge list it would need two columns of ids, and it has "
        f"{examples(table.columns, 10)}. Name two of them 'from' and 'to', or choose them with columns=."
    )


def _headless(cells: Cells, path: PathLike) -> pd.DataFrame:
    values = cells.values[:, cells.filled.any(axis=0)]
    # A third column of arbitrary whole numbers could be ids as well.
    weighted = values.shape[1] == 3 and all(
        is_number(cell) and (str(cell) in ("0", "1") or not str(cell).isdecimal()) for cell in values[:, 2]
    )
    if values.shape[1] != 2 and not weighted:
        odd = cells.lines[cells.filled.sum(axis=1) != 2]
        raise InputError(
            f"{path} is not a graph file in a known format. As an edge list it would need two ids on each line, "
            f"unlike line {examples(odd, 3)}. If it has more columns, add a header with 'from' and 'to'."
        )
    return pd.DataFrame(values, columns=["from", "to", "weight"][: values.shape[1]], dtype=object)


def read_edge_list(
    cells: Cells, path: PathLike, areas: Any = None, header: bool | None = None, columns: Sequence[str] | None = None
) -> Graph:
    """Read the cells from the first row of the list on. A pair whose weight is zero is not a link."""
    if header is None:
        header = columns is not None or _starts_with_names(cells.values[:, cells.filled.any(axis=0)], areas, path)
    if header:
        table = pd.DataFrame(named_columns(cells, path, int(cells.lines[0])), dtype=object)
    else:
        table = _headless(drop_footer(cells, path), path)
    ends = _id_columns(table, columns, path)
    first, second = (table[name] for name in ends)
    for name in table.columns.drop(ends):
        if _WEIGHT.fullmatch(name.lower()):
            odd = [cell for cell in table[name].unique() if not is_number(cell)]
            if odd:
                raise InputError(f"The weights in {path} should be numbers, 0 for no link, unlike {examples(odd)}.")
            # Loops keep both areas in the graph without linking them.
            linked = table[name].map(as_number).to_numpy() != 0
            _require_ids(list(first), list(second), path)
            alone = second[~linked]
            return from_pairs([*first, *alone], [*second.where(linked, first), *alone], areas, path)
    return from_pairs(list(first), list(second), areas, path)
