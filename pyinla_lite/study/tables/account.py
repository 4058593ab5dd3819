"""The account of every case: read, left out for some reason, or used."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pyinla_lite.errors import BiasWarning, examples, warn

READ, USED = "Read", "Used"
TOTALS = "totals, or their parts, that repeat other rows"


@dataclass
class Account:
    """It follows tables with the columns `rows`, of the user's table, and `known`, the cases that those rows state.

    With `suppress`, no message gives a number of cases below that.
    """

    suppress: int | None = None
    lines: dict[str, tuple[int, int]] = field(default_factory=dict)

    def enter(self, line: str, table: pd.DataFrame) -> None:
        rows, cases = self.lines.get(line, (0, 0))
        self.lines[line] = rows + int(table["rows"].sum()), cases + round(table["known"].sum())

    def without(self, table: pd.DataFrame, unwanted: Any, reason: str) -> pd.DataFrame:
        """The table without the rows marked `unwanted`, which are entered under their reason."""
        if not unwanted.any():
            return table
        self.enter(f"Left out: {reason}", table[unwanted])
        return table[~unwanted]

    def losing(self, table: pd.DataFrame, lost: Any, reason: str, named: Iterable[object], advice: str) -> pd.DataFrame:
        """As `without`, for cases that belong in the rates: a warning names and counts them."""
        if (table.loc[lost, "high"] > 0).any():
            warn(f"Left out {self.cases(table[lost])} ({reason}): {examples(named)}. {advice}", BiasWarning)
        return self.without(table, lost, reason)

    def cases(self, table: pd.DataFrame) -> str:
        """How many cases the rows hold, in words."""
        if self.suppress:
            # Even a large number could be set against the account, and so reveal a small one.
            return "some cases"
        known, hidden = round(table["known"].sum()), table["high"].sum() > table["known"].sum()
        return f"{known:,} case{'s' * (known != 1)}" + (" and some suppressed counts" if hidden else "")

    def as_table(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.lines, orient="index", columns=["rows", "cases"]).astype("Int64")
