"""The levels that columns of ids give: any values, combinations of them, a fixed list of groups, or a graph's areas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph.graph import Graph
from pyinla_lite.ids import FLAGS, MISSING, as_index, canonical, distinct, order, respell
from pyinla_lite.model.columns import column, refuse
from pyinla_lite.model.effects.structure import Growth, Levels, Rows
from pyinla_lite.model.matching import positions

ROLE = "in an effect"


def distinct_values(data: pd.DataFrame, name: str) -> tuple[Array, pd.Index]:
    """Codes for the rows, and the values that they stand for. None may be missing."""
    codes, values = pd.factorize(column(data, name, ROLE))
    _require(data, name, codes < 0)
    return codes, values


def _require(data: pd.DataFrame, name: str, missing: Array) -> None:
    refuse(data, missing, f"Column {name!r} ({ROLE}) is missing", "Fill it in, or drop those rows.")


def plain(values: pd.Index) -> pd.Index:
    """Categories as values of their own type."""
    return values.astype(values.categories.dtype) if isinstance(values, pd.CategoricalIndex) else values


@dataclass(frozen=True)
class Categories:
    """The sorted distinct ids of a column, and the place of each row among them."""

    name: str
    labels: pd.Index
    codes: Array

    @classmethod
    def read(cls, data: pd.DataFrame, name: str) -> "Categories":
        codes, values = distinct_values(data, name)
        labels = plain(values)
        if labels.dtype.kind in "iufbmM":
            sort = values.argsort()
            return cls(name, labels[sort].rename(name), np.argsort(sort)[codes])
        spelling, keys = pd.factorize(canonical(labels))
        _require(data, name, (keys == MISSING)[spelling][codes])
        first = np.unique(spelling, return_index=True)[1]
        spelled = labels[first].to_numpy(dtype=object)
        # Among other words, "True" and "False" keep their places in the alphabet.
        words = np.where([isinstance(own, str) and own in FLAGS for own in spelled], spelled, keys)
        sort = values[first].argsort() if isinstance(values, pd.CategoricalIndex) else order(words)
        return cls(name, labels[first[sort]].rename(name), np.argsort(sort)[spelling][codes])

    def find(self, data: pd.DataFrame) -> tuple[Array, pd.Index]:
        """The codes of another table's rows, and its unseen ids, which are numbered after the known ones."""
        other = Categories.read(data, self.name)
        found = positions(self.labels, other.labels)
        unseen = found < 0
        found[unseen] = len(self.labels) + np.arange(unseen.sum())
        return found[other.codes], other.labels[unseen]


def _exchangeable(count: int) -> Growth:
    """New levels that are standard normal, whatever the old ones are."""
    return Growth(count, count, lambda theta, rng, draws: (lambda y: np.zeros((count, y.shape[1])), lambda z: z))


def _combine(codes: Sequence[Array]) -> tuple[Array, Array]:
    """Each row's place among the combinations that occur, in sorted order, and one row for each combination."""
    place = codes[0].astype(np.int64)
    for more in codes[1:]:
        place = pd.factorize(place * (more.max(initial=0) + 1) + more, sort=True)[0].astype(np.int64)
    row = np.empty(place.max(initial=-1) + 1, dtype=int)
    row[place] = np.arange(len(place))
    return place, row


def _query_recoding(factor: Categories, unseen: pd.Index, none_known: bool) -> None:
    """Unseen levels that look like the fitted ones in another coding: in other case, or numbers in place of words."""
    if not len(unseen):
        return
    old, new = (pd.Index(canonical(own), dtype=object).str.casefold() for own in (factor.labels, unseen))
    # Where case tells fitted ids apart, it tells new ones too.
    twins = unseen[new.isin(old) & old.is_unique]
    shares = {pd.to_numeric(own, errors="coerce").notna().mean() for own in (old, new)}
    # One label of another kind, such as "new" or -1, is the usual way to ask for a new level.
    meant = (len(unseen) == 1 and unseen.inferred_type != "boolean") or new.str.contains("new").any()
    if len(twins) or (none_known and shares == {0, 1} and not meant):
        warn(
            f"Column {factor.name!r} holds {examples(twins if len(twins) else unseen, 3)}, but the fit has "
            f"{examples(factor.labels, 3)}. They were predicted as new levels, without any data of their own. If they "
            "are the fitted ones, write them as in the fitted table."
        )


def open_levels(data: pd.DataFrame, names: Sequence[str]) -> Levels:
    """One level for each combination of the columns that occurs. Unseen ones are independent of the rest."""
    factors = [Categories.read(data, name) for name in names]
    codes, row = _combine([factor.codes for factor in factors])
    known = [factor.codes[row] for factor in factors]
    labels = factors[0].labels
    if len(names) > 1:
        labels = pd.MultiIndex([factor.labels for factor in factors], known, names=names, verify_integrity=False)

    def locate(new: pd.DataFrame) -> tuple[Rows, Growth]:
        both = []
        for old, factor in zip(known, factors, strict=True):
            own, unseen = factor.find(new)
            _query_recoding(factor, unseen, none_known=bool((own >= len(factor.labels)).all()))
            both.append(np.concatenate([old, own]))
        # The known combinations come first, so numbering by first appearance keeps their codes.
        found, seen = pd.factorize(_combine(both)[0])
        return Rows(found[len(row) :, None]), _exchangeable(len(seen) - len(row))

    return Levels(labels, Rows(codes[:, None]), locate)


def listed_levels(data: pd.DataFrame, name: str, listed: Any = None, keyword: str = "order") -> Levels:
    """A closed set of levels: those `listed`, in that order, or else those of the column."""
    factor = Categories.read(data, name)
    if listed is not None:
        if not isinstance(listed, tuple | np.ndarray):
            raise InputError(f"{keyword}= takes a list of the values in column {name!r}, not {listed!r}.")
        given = as_index(listed)
        keys = pd.Index(canonical(given), dtype=object)
        if keys.has_duplicates:
            raise InputError(f"{keyword}= lists {examples(given[keys.duplicated()])} more than once. List each once.")
        found = positions(given, factor.labels)
        if (found < 0).any():
            raise InputError(
                f"Column {name!r} holds {examples(factor.labels[found < 0])}, which {keyword}= does not list: it has "
                f"{examples(given)}. List them, or drop those rows."
            )
        labels = factor.labels[np.argsort(found)] if len(set(found)) == len(found) == len(given) else given.rename(name)
        factor = Categories(name, labels, found[factor.codes])

    def locate(new: pd.DataFrame) -> tuple[Rows, Growth]:
        codes, unseen = factor.find(new)
        if len(unseen):
            raise InputError(
                f"Column {name!r} holds {examples(unseen)}, but the effect was fitted for {examples(factor.labels)} "
                "and says nothing of others. Drop those rows."
            )
        return Rows(codes[:, None]), Growth()

    return Levels(factor.labels, Rows(factor.codes[:, None]), locate)


def area_levels(data: pd.DataFrame, name: str, graph: Graph) -> Levels:
    """Every area of the graph, with or without rows."""

    def place(table: pd.DataFrame) -> Rows:
        values = column(table, name, ROLE)
        if same_integers(values):
            found = graph.ids.get_indexer(values.to_numpy())
            if (found >= 0).all():
                return Rows(found[:, None])
        return Rows(graph.positions(values, name)[:, None])

    def same_integers(values: pd.Series) -> bool:
        # Integers have one spelling, so they need not be turned into text to be matched.
        return values.dtype == graph.ids.dtype == np.int64

    rows = place(data)
    labels = graph.ids if same_integers(data[name]) else respell(graph.ids, distinct(data[name]))
    return Levels(labels.rename(name), rows, lambda new: (place(new), Growth()))
