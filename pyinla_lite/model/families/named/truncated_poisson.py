"""Counts that cannot be zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import Jet
from pyinla_lite.model.columns import refuse
from pyinla_lite.model.families.arguments import name_of
from pyinla_lite.model.families.base import Family, Response
from pyinla_lite.model.families.counts.columns import exposed_counts, exposed_rows
from pyinla_lite.model.families.counts.likelihood import Exposed, LogLinear
from pyinla_lite.model.families.named.poisson import PoissonCounts
from pyinla_lite.model.families.numerics.logarithms import LARGEST, bounded_exp, log_cloglog, shortfall, tensors


@dataclass(frozen=True, kw_only=True)
class TruncatedPoisson(Family):
    """Poisson counts with mean exposure * exp(eta), given that they are above zero. Arguments as for `Poisson`."""

    exposure: Any = None
    censored: tuple[Any, Any] | None = None

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        columns = exposed_counts(y, data, self.exposure, self.censored)
        zero = (columns["y"] == 0) & np.isfinite(columns["log_exposure"])
        remedy = "A truncated Poisson count is at least 1: use il.Hurdle or il.Poisson, or drop those rows."
        refuse(data, zero, f"The response {y.name!r} is zero", remedy)
        if "low" in columns:
            columns["low"] = np.maximum(columns["low"], 1)
        return Response(
            TruncatedPoissonCounts(columns),
            lambda new: TruncatedPoissonCounts(exposed_rows(new, self.exposure)),
            exposure=name_of(self.exposure),
        )


@dataclass(frozen=True)
class Truncated(Exposed):
    """The distribution `parent`, given that the count is not zero. Zeros are not observed."""

    parent: ClassVar[type[LogLinear]]

    @property
    def whole(self) -> LogLinear:
        return self.parent(self.columns, self.parameters)

    def observed(self) -> Array:
        return super().observed() & (self.ends()[0] > 0)

    def log_positive(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        """log P(Y > 0) before truncation."""
        return log_cloglog(self.whole.log_zero_rate(eta, theta))

    def log_mass(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        return self.whole.log_mass(eta, theta) - self.log_positive(eta, theta)

    def log_between(self, low: Array, high: Array, eta: Sequence[Any] | Array, theta: Array) -> Any:
        return self.whole.log_between(low, high, eta, theta) - self.log_positive(eta, theta)

    def at_most(self, count: Array, eta: Array, theta: Array) -> Array:
        whole = self.whole
        share = whole.above(count, eta, theta) / np.maximum(whole.above(np.zeros(1), eta, theta), 1e-308)
        return np.where(count == 0, 0.0, 1 - share)

    def start(self) -> Array:
        # Fixed-point steps on sum(y) = sum(mu / (1 - exp(-mu))): the untruncated rate is far too high for small means.
        seen = self.observed()
        level = super().start()
        excess = (self.typical()[seen] - 1).sum() + 0.5
        for _ in range(3 if seen.any() else 0):
            mean = bounded_exp(level + self.columns["log_exposure"][seen])
            level = level + np.log(excess / max((mean / -np.expm1(-mean) - 1).sum(), 1e-12))
        return level

    def one_sided(self) -> Array:
        low, high = self.ends()
        return (np.isinf(high) * 1.0 - (low == 1))[None] * self.observed()

    def mean(self, eta: Array, theta: Array) -> Array:
        exposure = self.columns["log_exposure"]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(exposure), 0.0, np.exp(self.log_mean(eta) - self.log_positive(eta, theta)))

    def rate(self, eta: Array, theta: Array) -> Array:
        exposure = np.exp(self.columns["log_exposure"])
        if exposure.all():
            return self.mean(eta, theta) / exposure
        # With nobody at risk the ratio is 0 / 0, and the untruncated rate stands in for it.
        return np.where(exposure > 0, self.mean(eta, theta) / np.where(exposure > 0, exposure, 1), np.exp(eta[0]))

    def simulate(self, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return self.whole.simulate_positive(eta, theta, rng) * np.isfinite(self.columns["log_exposure"])


@dataclass(frozen=True)
class TruncatedPoissonCounts(Truncated):
    """log P(y) = (y - 1) log mu - mu + log m - log y!, where m = mu / (1 - exp(-mu)) is the mean."""

    parent: ClassVar[type[LogLinear]] = PoissonCounts

    def log_mass(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        return super().log_mass(eta, theta) if isinstance(eta[0], Jet) else self._parts(eta, 0)[0]

    def mass_derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        return tensors(self._parts(eta, order))

    def _parts(self, eta: Sequence[Any] | Array, order: int) -> list[Array]:
        value, more = self.log_mean(eta), self.columns["y"] - 1
        mu = bounded_exp(value)
        held = np.minimum(mu, LARGEST)
        ratio = held / np.expm1(held)
        mean = ratio + mu
        value *= more
        value -= mu
        value += np.log(mean)
        value -= self.columns["log_factorial"]
        if not order:
            return [value]
        short = shortfall(mu, ratio)
        mu -= short  # now the mean less one
        parts = [value, more - mu]
        if order > 1:
            parts.append(-mean * short)
        if order > 2:
            parts.append(-mean * (short * short + ratio * np.minimum(mu, LARGEST)))
        return parts

    def mean(self, eta: Array, theta: Array) -> Array:
        negative, peopled = -bounded_exp(self.log_mean(eta)), np.isfinite(self.columns["log_exposure"])
        negative /= np.expm1(negative)
        return negative if peopled.all() else negative * peopled

    def inverse_link(self, eta: Array) -> Array | None:
        return self.mean(eta, np.zeros(0))
