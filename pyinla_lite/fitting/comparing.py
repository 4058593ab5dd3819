"""`compare`: which of several fits predicts best."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import InputError
from pyinla_lite.fitting.boundary import guarded
from pyinla_lite.fitting.result import Fit
from pyinla_lite.outputs.scores import comparison


@computing()
@guarded("the comparison")
def compare(fits: Mapping[Any, Fit] | Sequence[Fit], *, groups: str | list[str] | None = None) -> pd.DataFrame:
    """LOO, WAIC, DIC and the marginal likelihood of fits of one response, with the best by LOO first.

    The first three are on the deviance scale, where lower is better. Each comes with its difference from the
    first row, and the standard error of that.

    Args:
        fits: a dict by name, or a list, whose fits are named by position.
        groups: leave out whole groups of rows, as in `Fit.loo`.
    """
    named = dict(enumerate(fits)) if isinstance(fits, list | tuple) else fits
    if not isinstance(named, Mapping) or len(named) < 2 or not all(isinstance(fit, Fit) for fit in named.values()):
        raise InputError('compare takes two or more fits, in a dict or a list: il.compare({"a": fit_a, "b": fit_b}).')
    return comparison.compare({name: fit._solution for name, fit in named.items()}, groups)
