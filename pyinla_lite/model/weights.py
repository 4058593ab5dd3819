"""Likelihood weights, and the sampling design behind them."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.ids import factorize
from pyinla_lite.model.columns import complete, numbers, refuse


@dataclass(frozen=True)
class Survey:
    """Survey weights with their design, for `weights=`: intervals are then design-based (sandwich).

    weight: the column of weights, scaled to average one; None for equal weights.
    strata: the column of sampling strata, or a list of columns whose combinations are the strata.
    cluster: likewise, the primary sampling units, whose labels count within each stratum. Without it, each row is one.
    """

    weight: Any
    _: KW_ONLY
    strata: str | Sequence[str] | None = None
    cluster: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for role in ("strata", "cluster"):
            given = getattr(self, role)
            if isinstance(given, list | tuple | pd.Index):
                object.__setattr__(self, role, tuple(given) or None)


def _names(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, tuple) else [given]


@dataclass(frozen=True)
class Frequency:
    """For `weights=`: each row stands for so many identical observations. The counts are not scaled."""

    count: Any


def given_weights(data: pd.DataFrame, weights: Any, observed: Array) -> Array:
    """Each row's weight as the user gave it, checked; zero without a response."""
    source = weights.weight if isinstance(weights, Survey) else weights
    if source is None:
        return observed.astype(float)
    counted = isinstance(source, Frequency)
    values = np.where(observed, numbers(data, source.count if counted else source, "weights", missing=True), 0)
    refuse(data, np.isnan(values), "The weight is missing", "Fill it in, or drop those rows.")
    refuse(data, values < 0, "The weight is negative", "Weights must be zero or more.")
    if counted:
        remedy = "Frequencies count identical observations; for sampling weights use il.Survey."
        refuse(data, np.abs(values - np.round(values)) > 1e-9, "The frequency is not a whole number", remedy)
    if not values.any():
        raise InputError("Every row with a response has weight zero, so there is nothing to fit. Check the weights.")
    return values


def row_weights(data: pd.DataFrame, weights: Any, observed: Array) -> Array:
    """The power of each row's likelihood: zero without a response, and otherwise a frequency or of average one."""
    values = given_weights(data, weights, observed)
    if isinstance(weights, Survey):
        # Faults of the design are found before the fit, not after it.
        _design_codes(data, weights, observed)
    return values if isinstance(weights, Frequency) else values / values[values > 0].mean()


def describe_weights(weights: Any, show: Callable[[Any], str], rows: int) -> str:
    """For a printed summary; `show` names a column or an array."""
    if isinstance(weights, Frequency):
        return f"{show(weights.count)}, as frequencies"
    if not isinstance(weights, Survey):
        return "equal" if weights is None else f"{show(weights)}, scaled to average one over the {rows:,} rows used"
    named = ("strata", weights.strata), ("clusters", weights.cluster)
    parts = [f"{role} {' by '.join(map(show, _names(own)))}" for role, own in named if own]
    return "; ".join([describe_weights(weights.weight, show, rows), *parts, "design-based intervals"])


@dataclass(frozen=True)
class SamplingUnits:
    """The primary units, taken to be drawn with replacement within strata.

    With z_c the total of unit c, and n_h units in stratum h, the variance of a grand total is
    sum_h n_h / (n_h - 1) sum_c (z_c - mean of z in h)^2.

    members: (units, rows). strata: the stratum of each unit.
    """

    members: Sparse
    strata: Array

    @classmethod
    def of(cls, data: pd.DataFrame, survey: Survey, observed: Array) -> "SamplingUnits":
        rows, units, strata = _design_codes(data, survey, observed)
        lonely = np.bincount(strata)[strata[units]] == 1
        if lonely.any():
            labels = data[_names(survey.strata)].iloc[rows[lonely]].drop_duplicates().itertuples(index=False, name=None)
            warn(
                f"The strata {examples(own if own[1:] else own[0] for own in labels)} have one sampling unit each. "
                "They are compared with the whole sample, which overstates the variance; merge each with a neighbour."
            )
        return cls(sparse.csr_array((np.ones(len(rows)), (units, rows)), (len(strata), len(data))), strata)

    @property
    def freedom(self) -> int:
        """Units less strata; a stratum of one unit counts for one."""
        return int(np.maximum(np.bincount(self.strata) - 1, 1).sum())

    def _roots(self, scores: Sparse) -> tuple[Sparse, Sparse]:
        """A and B such that the covariance is A'A - B'B."""
        sizes, count = np.bincount(self.strata), len(self.strata)
        totals = sparse.diags_array(np.sqrt(sizes / np.maximum(sizes - 1, 1))[self.strata]) @ (self.members @ scores)
        means = sparse.csr_array((((sizes > 1) / np.sqrt(sizes))[self.strata], (self.strata, np.arange(count))))
        return totals, means @ totals

    def covariance(self, scores: Sparse) -> Array:
        """Of the column totals of `scores`, which has a row for each of the table's."""
        totals, means = self._roots(scores)
        return (totals.T @ totals - means.T @ means).toarray()

    def variances(self, scores: Sparse) -> Array:
        """The diagonal of `covariance`, with zero for what is only rounding error."""
        totals, means = ((root * root).sum(0) for root in self._roots(scores))
        return np.where(totals - means > 1e-12 * totals, totals - means, 0.0)


def _design_codes(data: pd.DataFrame, survey: Survey, observed: Array) -> tuple[Array, Array, Array]:
    """The sampled rows, the unit of each, and the stratum of each unit.

    A row without a response was still sampled, unless it lacks a weight or a label: then it is only to be predicted.
    """
    if isinstance(survey.weight, Survey | Frequency):
        raise InputError("il.Survey takes the name of the column of weights, as in il.Survey('weight').")
    named = {"strata": _names(survey.strata), "cluster": _names(survey.cluster)}
    sampled = np.ones(len(data), dtype=bool)
    for role, names in named.items():
        for name in names:
            complete(data[observed], name, role)
            sampled &= data[name].notna().to_numpy()
    if survey.weight is not None:
        sampled &= numbers(data, survey.weight, "weights", missing=True) > 0
    rows = np.flatnonzero(sampled)
    codes = {role: _codes(data, names, rows) for role, names in named.items() if names}
    strata = codes.get("strata", np.zeros(len(rows), dtype=np.int64))
    keys = strata * len(data) + codes.get("cluster", np.arange(len(rows)))
    _, first, units = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) <= strata.max() + 1:
        raise InputError(
            "No stratum has two sampling units, so the design gives no variance. Check that strata= names the "
            "coarser grouping and cluster= the finer one."
        )
    return rows, units, strata[first]


def _codes(data: pd.DataFrame, names: list[Any], rows: Array) -> Array:
    """A number for each combination of the columns that occurs in these rows."""
    combined = np.zeros(len(rows), dtype=np.int64)
    for name in names:
        codes, keys = factorize(data[name].iloc[rows])
        combined = pd.factorize(combined * len(keys) + pd.factorize(keys)[0][codes])[0].astype(np.int64)
    return combined
