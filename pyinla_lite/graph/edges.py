"""From pairs of ids to the areas that they mention and the links between them."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph.matrices import warn_if_crowded
from pyinla_lite.ids import MISSING, canonical, distinct, require_unique

# Real maps have few islands. Below this share of areas found, the two sets of ids are of different kinds.
_LEAST_SHARE_FOUND = 0.2


def _ends(pairs: Any) -> tuple[pd.Series, pd.Series]:
    table = pairs if isinstance(pairs, pd.DataFrame) else pd.DataFrame(list(pairs))
    if len(table) == 0:
        return pd.Series([], dtype=object), pd.Series([], dtype=object)
    if table.shape[1] != 2:
        raise InputError(f"An edge is a pair of ids, but these have {table.shape[1]} values. Keep the two id columns.")
    ends = table.iloc[:, 0], table.iloc[:, 1]
    for end in ends:
        empty = canonical(end) == MISSING
        if empty.any():
            raise InputError(f"The edges in rows {examples(table.index[empty])} lack an id. Complete or drop them.")
        # "01" and "1" within one column may be two areas, which the keys would merge.
        texts = {value.strip() for value in end.unique() if isinstance(value, str)}
        require_unique(pd.Index(sorted(filter(str.isdecimal, texts))))
    return ends


def _warn_if_one_way(ids: pd.Index, rows: np.ndarray, columns: np.ndarray) -> None:
    """A list may give each edge once or twice. One that gives most of them twice has lost the rest."""
    links = {(i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if i != j}
    one_way = sorted((i, j) for i, j in links if (j, i) not in links)
    if 0 < 2 * len(one_way) <= len(links) - len(one_way):
        shown = examples(f"{ids[i]} -> {ids[j]}" for i, j in one_way)
        warn(f"The graph is not symmetric. These links were made mutual: {shown}.")


def _check_spelling(mentioned: pd.Index, keys: pd.Index) -> None:
    """A name that is mistyped once would become an area of its own, or lose its edge when the graph is cut down."""
    spellings: dict[str, set[str]] = {}
    for key in (*canonical(mentioned), *keys):
        spellings.setdefault(key.casefold().rstrip("."), set()).add(key)
    twins = [sorted(group) for group in spellings.values() if len(group) > 1]
    lost = [key for group in twins if 0 < sum(key in keys for key in group) < len(group) for key in group]
    if lost:
        raise InputError(f"The edge list and the areas spell these ids differently: {examples(lost, 6)}. Use one way.")
    if twins:
        warn(f"These ids are nearly the same, but were taken as different areas: {examples(twins[0])}.")


def locate_edges(pairs: Any, areas: Any = None) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The ids, and the positions among them of the two ends of each edge."""
    first, second = _ends(pairs)
    mentioned = distinct([*first.unique(), *second.unique()])
    ids = mentioned if areas is None else distinct(areas)
    keys = pd.Index(canonical(ids), dtype=object)
    _check_spelling(mentioned, keys)
    rows, columns = (keys.get_indexer(pd.Index(canonical(end), dtype=object)) for end in (first, second))
    absent = ids[~keys.isin(canonical(mentioned))]
    if len(mentioned) and len(ids) - len(absent) < _LEAST_SHARE_FOUND * len(ids):
        raise InputError(
            f"The edge list mentions only {len(ids) - len(absent):,} of the {len(ids):,} areas. Its ids are "
            f"{examples(mentioned, 3)}; the areas that it lacks are {examples(absent, 3)}. "
            "Use the same kind of id in both, and a graph that covers these areas."
        )
    if len(absent):
        warn(f"The edge list does not mention these areas, so they are islands: {examples(absent, 20)}.")
    inside = (rows >= 0) & (columns >= 0)
    _warn_if_one_way(ids, rows[inside], columns[inside])
    warn_if_crowded(len(ids), rows[inside], columns[inside])
    return ids, rows[inside], columns[inside]
