"""Comparisons as text."""

from collections.abc import Sequence
from itertools import groupby
from math import isfinite

from validation.comparison import Comparison


def verdict(row: Comparison) -> str:
    """Empty for a figure that is only shown. No reason excuses a figure that is not a number."""
    if not isfinite(row.ours):
        return "MISS"
    if row.reference is None:
        return ""
    return "ok" if row.agrees else "known miss" if row.known_miss else "MISS"


def _figures(row: Comparison) -> str:
    if row.reference is None:
        return f"{row.ours:11.6g}"
    return f"{row.ours:11.6g} {row.reference:11.6g} {row.ours - row.reference:+11.3g} {row.tolerance:10.3g}"


def lines(rows: Sequence[Comparison]) -> list[str]:
    """A table for each study. Its source heads it, or stands on each row where they differ."""
    found = []
    for study, group in groupby(rows, lambda row: row.study):
        own = list(group)
        width, sources = max(len(row.quantity) for row in own), {row.source for row in own} - {""}
        found += ["", f"{study} (against: {min(sources)})" if len(sources) == 1 else study]
        found.append(f"  {'':{width}} {'ours':>11} {'reference':>11} {'difference':>11} {'allowed':>10}")
        for row in own:
            source = row.source if len(sources) > 1 else ""
            found.append(f"  {row.quantity:{width}} {_figures(row):46}  {verdict(row):10} {source}".rstrip())
            if verdict(row) == "known miss":
                found.append(f"      {row.known_miss}")
    return found
