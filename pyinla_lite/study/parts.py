"""Separate parts of a map whose rates lie at different levels.

An ICAR effect sums to zero in each connected part, so all parts share one level. Where they truly differ, as Alaska
does from the other states, a part's sparse areas are pushed the wrong way to balance the rest of it.
"""

import numpy as np
import pandas as pd

from pyinla_lite.errors import examples, warn
from pyinla_lite.graph import Graph

# The usual spread of log rates between areas, which limits the say of a large area in its part's level.
SPREAD = 0.2
# A part stands apart if its log rate differs from the largest part's by this much, and by this many standard errors.
LEAST_GAP, LEAST_ERRORS = 0.1, 3.0


def _log_ratios(cells: pd.DataFrame) -> pd.DataFrame:
    """Each area's log of observed over expected cases, and its weight. A range counts as its likeliest value."""
    known = cells[cells["low"].notna() & (cells["population"] > 0)].assign(everywhere=0)
    alike = [known[key] for key in ("everywhere", "time", "age") if key in known]
    cases = known["low"]
    for _ in range(3):
        rate = cases.groupby(alike).transform("sum") / known["population"].groupby(alike).transform("sum")
        expected = rate * known["population"]
        cases = expected.clip(known["low"], known["high"])
    areas = pd.DataFrame({"cases": cases, "expected": expected, "exact": expected.where(known["count"].notna(), 0)})
    areas = areas.groupby(known["area"]).sum()
    ratio = np.log((areas["cases"] + 0.5) / (areas["expected"] + 0.5))
    return pd.DataFrame({"ratio": ratio, "weight": areas["exact"] / (1 + SPREAD**2 * areas["exact"])})


def with_parts(cells: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """The cells with a column `part`, if some part needs a level of its own. Islands go with the largest part."""
    sizes = np.bincount(graph.parts)
    if (sizes > 1).sum() < 2:
        return cells
    number = np.where(sizes > 1, np.argsort(np.argsort(-sizes, kind="stable")), 0)[graph.parts]
    areas = _log_ratios(cells)
    sums = areas.assign(ratio=areas["ratio"] * areas["weight"]).groupby(number[graph.positions(areas.index)]).sum()
    sums = sums[sums["weight"] > 0]
    if len(sums) < 2:
        return cells
    level, variance = sums["ratio"] / sums["weight"], 1 / sums["weight"]
    gap = (level - level.iloc[0]).abs()
    apart = gap.index[(gap > LEAST_GAP) & (gap > LEAST_ERRORS * np.sqrt(variance + variance.iloc[0]))]
    if not len(apart):
        return cells
    warn(
        f"The map is in separate parts, and rates around {examples(graph.ids[number == k][0] for k in apart)} differ "
        "from those in the largest part. The paper's model gives all parts one level; here each gets its own."
    )
    return cells.assign(part=number[graph.positions(cells["area"])] + 1)
