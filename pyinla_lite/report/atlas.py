"""Estimates by area and time, with all that the page says of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.ids import canonical
from pyinla_lite.plots.canvas import need_summary
from pyinla_lite.plots.summaries import in_order


@dataclass(frozen=True, eq=False)
class Atlas:
    """`table` is a summary by area, or by area and time, and may have `exceedance`, `crude`, `cases` and `population`.

    Attributes:
        table: its column `crude` is the unsmoothed rate, and `suppressed` marks the rows whose count is withheld.
        overall: the same for all areas together, by time.
        names: by area id.
        above: the threshold of `exceedance`.
        comparisons, trends, overall_trend: as in `Indicators`, and indexed by the labels of `table`.
        times: in the order to show them; by default, as their labels read.
        provisional: those of the times whose counts may still change.
        per: the number of people to whom the rates refer; None if the estimates are not known to be rates.
        ages: the ages covered, as in "35 and over".
        standard: the name of the standard population; None if the rates are not adjusted for age.
        suppress: counts from 1 to one below this are withheld.
        from_cases: whether `crude` comes from the whole `population`, and not from a sample of it.
    """

    title: str
    table: pd.DataFrame
    polygons: Any = None
    label: str = "Estimate"
    overall: pd.DataFrame | None = None
    names: Mapping[Any, str] = field(default_factory=dict)
    above: float | None = None
    comparisons: pd.DataFrame | None = None
    trends: pd.DataFrame | None = None
    overall_trend: pd.Series | None = None
    times: Sequence[Any] | None = None
    provisional: Collection[Any] = ()
    per: float | None = None
    ages: str | None = None
    standard: str | None = None
    suppress: int | None = None
    from_cases: bool = True

    def __post_init__(self) -> None:
        index = need_summary(self.table).index
        if index.nlevels > 2 or not index.is_unique:
            raise InputError(f"The report needs one row for each area, or area and time; these are by {index.names}.")

    @cached_property
    def areas(self) -> pd.Index:
        return self.table.index.get_level_values(0).unique()

    @cached_property
    def ordered_times(self) -> pd.Index | None:
        """Any that `times` omits come last."""
        if self.table.index.nlevels == 1:
            return None
        own = in_order(self.table.index.get_level_values(1))
        places = {key: place for place, key in enumerate(canonical([] if self.times is None else list(self.times)))}
        return own[np.argsort([places.get(key, len(places)) for key in canonical(own)], kind="stable")]

    @cached_property
    def is_provisional(self) -> list[bool]:
        marked = set(canonical(list(self.provisional)))
        return [False] if self.ordered_times is None else [key in marked for key in canonical(self.ordered_times)]

    def time_label(self, time: Any) -> str:
        marked = canonical([time])[0] in set(canonical(list(self.provisional)))
        return f"{time} (provisional)" if marked and "provisional" not in str(time).lower() else str(time)

    def published(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the counts that are withheld, or the unsmoothed rates that would give them away."""
        if self.suppress is None:
            return table
        hidden = table["suppressed"].eq(True).fillna(False) if "suppressed" in table else pd.Series(False, table.index)
        if "cases" in table:
            cases = table["cases"].to_numpy(float, na_value=np.nan)
            hidden = hidden | (cases > 0) & (cases < self.suppress)
        masked = {name: table[name].mask(hidden) for name in ("cases", "crude") if name in table}
        return table.assign(**masked, suppressed=hidden.astype(bool))
