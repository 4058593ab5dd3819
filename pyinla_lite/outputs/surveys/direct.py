"""Direct survey estimates for each area, with their design-based variances."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.keywords import one_of
from pyinla_lite.model.columns import outcomes, refuse
from pyinla_lite.model.weights import Frequency, SamplingUnits, Survey, given_weights
from pyinla_lite.outputs.draws.groups import column_names, group_rows

# For each scale: the transformation, its slope, and the range of responses that it allows.
SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array], float, float]] = {
    "identity": (np.asarray, np.ones_like, -np.inf, np.inf),
    "log": (np.log, np.reciprocal, 0, np.inf),
    "logit": (special.logit, lambda p: 1 / (p * (1 - p)), 0, 1),
}
COLUMNS = ("n", "mean", "estimate", "variance")


def direct_estimates(
    data: pd.DataFrame,
    response: str,
    *,
    by: str | list[str] | None = None,
    weights: Any = None,
    scale: str = "identity",
) -> pd.DataFrame:
    """The weighted mean of `response` in each group, with its variance by linearisation over the whole design.

    Args:
        weights: a column, or an `il.Survey` with strata and clusters.
        scale: "identity", "log" or "logit".

    Returns:
        The columns `by`; `n`, the respondents; `mean`; and on `scale`, `estimate` and `variance`. Those two are
        empty where the sample gives no variance, so that a Fay-Herriot model predicts the group.
    """
    transform, slope, low, high = one_of(SCALES, scale, "scale")
    groups = group_rows(data, by)
    if taken := [name for name in column_names(by) if name in COLUMNS]:
        raise InputError(f"The result has its own column {examples(taken)}. Rename that column of the table.")
    if isinstance(weights, Frequency):
        raise InputError("Direct estimates need one row for each respondent. Repeat the rows, and drop il.Frequency.")
    y = outcomes(data, response, "the response", missing=True)
    fault = f"The {scale} scale needs a response from {low} to {high}, but it is outside that"
    refuse(data, (y < low) | (y > high), fault, 'Recode it, or use scale="identity".')
    survey, observed = weights if isinstance(weights, Survey) else Survey(weights), ~np.isnan(y)
    if not observed.any():
        raise InputError(f"No row has a value of {response!r}, so there is nothing to estimate. Check the response.")
    w, y, codes = given_weights(data, survey, observed), np.nan_to_num(y), groups.codes
    units = SamplingUnits.of(data, survey, observed)
    with np.errstate(all="ignore"):
        total = groups.total(w)
        mean = groups.total(w * y) / total
        residuals = np.nan_to_num(w * (y - mean[codes]) / total[codes])
        variance = units.variances(sparse.csr_array((residuals, (np.arange(len(y)), codes)), (len(y), len(mean))))
        # Like answers, or a single cluster, leave a variance that is nothing but rounding error.
        usable = variance > 1e-24 * groups.total(w * y * y) / total
        estimate, variance = (np.where(usable, own, np.nan) for own in (transform(mean), variance * slope(mean) ** 2))
    if (lost := ~usable & (total > 0)).any():
        warn(
            f"The groups {examples(groups.labels[lost])} have one respondent, one cluster or only like answers, and so "
            "no variance: their estimates are left empty. If many are all zeros, a model of the rest will run high; "
            "merge groups, or fit the respondents themselves with il.Binomial."
        )
    columns = (groups.total(w > 0).astype(int), mean, estimate, variance)
    result = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=groups.labels)
    return result.reset_index(drop=not column_names(by))
