"""How a study fits its models."""

from typing import Any

import pandas as pd

from pyinla_lite.fitting.fit import solve
from pyinla_lite.fitting.likelihood import prior_for
from pyinla_lite.fitting.options import Options
from pyinla_lite.fitting.result import Fit
from pyinla_lite.graph import Graph
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.specification import Specification


def fit(
    formula: str,
    cells: pd.DataFrame,
    family: Family,
    *,
    graph: Graph,
    fixed_prior: Any = None,
    method: str = "auto",
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """As `il.fit`, without the exact test. That would judge how the AR(1) and the coefficients share the level, which
    rates hardly feel, and its draws would add their noise to every rate."""
    options = Options.given(seed, threads, weighing=False)
    specification = Specification(formula, family, {}, fixed_prior=prior_for(method, fixed_prior))
    return Fit(solve({"": (specification, cells)}, graph, method, options, None))
