"""Counts with extra zeros."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.keywords import one_of
from pyinla_lite.model.families.arguments import name_of, right_hand_side
from pyinla_lite.model.families.base import Family, Predictor, Response, RInlaPriors, mixing
from pyinla_lite.model.families.counts.columns import exposed_counts, exposed_rows
from pyinla_lite.model.families.counts.two_part import COUNTS, TwoPart, count_parameters
from pyinla_lite.model.families.numerics.logarithms import log_add
from pyinla_lite.model.hyper import Setting
from pyinla_lite.model.priors import Normal

# On the logit of the share of zeros, as in its zeroinflatedpoisson1 and zeroinflatednbinomial1.
R_INLA_ZEROS = RInlaPriors(Normal(-1, 0.2**-0.5))


@dataclass(frozen=True, kw_only=True)
class ZeroInflated(Family):
    """A mixture of certain zeros and ordinary counts, which may be zero too.

    zero: the formula for the logit of the share of certain zeros.
    count: "poisson" or "negative_binomial", whose `size` takes a prior or a number.
    exposure, censored: as for `Poisson`.
    """

    zero: str = "~ 1"
    exposure: Any = None
    count: str = "poisson"
    size: Setting = None
    censored: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        right_hand_side(self.zero, "zero")
        one_of(COUNTS, self.count, "count")

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        blank = ZeroInflatedCounts({}, count_parameters(self.count, self.size, defaults), COUNTS[self.count].parent)
        return Response(
            replace(blank, columns=exposed_counts(y, data, self.exposure, self.censored)),
            lambda new: replace(blank, columns=exposed_rows(new, self.exposure)),
            (Predictor(), mixing("zero", right_hand_side(self.zero, "zero"), R_INLA_ZEROS)),
            exposure=name_of(self.exposure),
        )


@dataclass(frozen=True)
class ZeroInflatedCounts(TwoPart):
    """P(y) = w [y = 0] + (1 - w) f(y), where logit w = eta[1]."""

    def drawn(self, eta: Array) -> Array:
        return self.link.probability(-eta[1])

    def log_shares(self, eta: Sequence[Any] | Array) -> tuple[Any, Any]:
        return self.link.logarithms(-eta[1])

    def _mix(self, zero: Array, count: Any, eta: Sequence[Any] | Array) -> Any:
        drawn, certain = self.log_shares(eta)
        count = drawn + count
        return np.where(zero, log_add(certain, count), count)

    def log_mass(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        return self._mix(self.columns["y"] == 0, self.counts.log_mass(eta, theta), eta)

    def log_between(self, low: Array, high: Array, eta: Sequence[Any] | Array, theta: Array) -> Any:
        return self._mix(low == 0, self.counts.log_between(low, high, eta, theta), eta)

    def start(self) -> Array:
        # Half of the zeros are taken to be certain.
        seen = self.observed()
        share = ((self.ends()[1][seen] == 0).sum() / 2 + 0.5) / (seen.sum() + 1)
        return np.array([super().start()[0] - np.log1p(-share), self.link.predictor(share)])

    def one_sided(self) -> Array:
        return np.vstack([super().one_sided(), np.where(self.ends()[0] == 0, 1.0, -1.0) * self.observed()])

    def rate(self, eta: Array, theta: Array) -> Array:
        return self.drawn(eta) * self.counts.rate(eta, theta)
