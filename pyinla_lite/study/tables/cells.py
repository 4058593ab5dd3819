"""The study's cells: one row for each area, time and age group, under fixed column names.

The names are fixed (area, time, age, count, population, low, high) so that no text of the user's enters a formula.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.ids import canonical, distinct, factorize, order
from pyinla_lite.outputs.rates.standards import pooled_labels
from pyinla_lite.plots.summaries import in_order
from pyinla_lite.study.tables.counts import summed
from pyinla_lite.study.tables.source import keys_of


def one_spelling(values: pd.Series) -> pd.Series:
    """Each label as it is first written. A blank in a row of totals must not turn 1979 into 1979.0."""
    if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all():
        values = values.astype(np.int64)
    spellings, (codes, keys) = distinct(values), factorize(values)
    return pd.Series(spellings[pd.Index(canonical(spellings)).get_indexer(keys)[codes]], index=values.index)


def in_a_fixed_order(cells: pd.DataFrame) -> pd.DataFrame:
    """Sums depend on the order of their terms in the last digits, and the order of the table's rows should not show."""

    def ranks(labels: pd.Series) -> pd.Series:
        codes, written = pd.factorize(labels, use_na_sentinel=False)
        own = written[order(canonical(written))]
        return pd.Series((own if labels.name == "area" else in_order(own)).get_indexer(written)[codes])

    return cells.sort_values(keys_of(cells), key=ranks)


def each_named(cells: pd.DataFrame) -> Iterator[str]:
    """The cells as a message names them."""
    return (" / ".join(map(str, row)) for row in cells[keys_of(cells)].itertuples(index=False))


def pooled(cells: pd.DataFrame, standard: Any) -> pd.DataFrame:
    """With the ages that are finer than the standard's added up."""
    labels = pd.Index(cells["age"].unique().tolist())
    pools = pooled_labels(standard, labels)
    if pools is labels:
        return cells
    ages = cells["age"].astype(object).map(dict(zip(labels, pools, strict=True)))
    return summed(cells.assign(age=ages), keys_of(cells))


def lacking(cells: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    """How many combinations of area and time have no row; and the cells that the others lack."""
    keys = keys_of(cells)
    places = [key for key in keys if key != "age"]
    grid = cells[places].drop_duplicates()
    absent = int(np.prod([cells[key].nunique() for key in places])) - len(grid)
    if "age" in cells:
        grid = grid.merge(cells[["age"]].drop_duplicates(), how="cross")
    if len(grid) == len(cells):
        return absent, grid.iloc[:0]
    new = grid.merge(cells[keys], how="left", indicator=True)
    return absent, new[new.pop("_merge") == "left_only"]


def completed(cells: pd.DataFrame, remedy: str) -> pd.DataFrame:
    """With the age groups that an area lacks at some time, since an adjusted rate needs them all. They are predicted.

    `added` marks those cells, whose population is a stand-in.
    """
    (absent, new), cells = lacking(cells), cells.assign(added=False)
    if absent:
        warn(f"{absent:,} combinations of area and time have no population, and so get no rate. {remedy}")
    if len(new):
        warn(
            f"The table lacks {len(new):,} cells ({examples(each_named(new), 3)}). Their counts are taken as unknown, "
            f"not as zero, and are predicted; if they had people but no cases, the rates are too high. {remedy}",
            BiasWarning,
        )
        new = new.assign(population=_likely_population(cells, new), added=True, known=0.0, rows=0.0)
        cells = pd.concat([cells, new])
    return cells.reset_index(drop=True)


def require_rates(cells: pd.DataFrame, count: object, population: object) -> None:
    if not (cells["low"] > 0).any():
        raise InputError(f"No count in {count!r} is above zero, so there are no rates to estimate.")
    known = cells[cells["count"].notna()]
    # Expected counts, which serve as populations for ratios, add up to about the cases.
    if known["count"].sum() > 1.1 * known["population"].sum() or (
        len(known) and known["count"].equals(known["population"])
    ):
        raise InputError(
            f"There are as many cases ({count!r}) as people ({population!r}), or more. Check that count= and "
            "population= are not swapped, that the population is not in thousands, and that its rows are of people."
        )


def _likely_population(cells: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """That of the same area and age at other times, or else the age group's usual size scaled to the area."""
    usual = cells.groupby("age")["population"].transform("mean")
    size = cells["population"].groupby(cells["area"]).sum() / usual.groupby(cells["area"]).sum()
    scaled = new["area"].map(size) * new["age"].map(usual.groupby(cells["age"]).first())
    own = new.join(cells.groupby(["area", "age"])["population"].mean(), on=["area", "age"])["population"]
    return own.fillna(scaled).fillna(0.0)
