"""Counts that vary more than Poisson counts do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import Jet
from pyinla_lite.contracts.parameters import Parameters, Role
from pyinla_lite.model.choices import default
from pyinla_lite.model.families.arguments import name_of
from pyinla_lite.model.families.base import Family, Response
from pyinla_lite.model.families.counts.columns import exposed_counts, exposed_rows
from pyinla_lite.model.families.counts.likelihood import LogLinear
from pyinla_lite.model.families.counts.ranges import PowerSeries
from pyinla_lite.model.families.named.poisson import draw_poisson
from pyinla_lite.model.families.named.truncated_poisson import Truncated
from pyinla_lite.model.families.numerics.logarithms import bounded_exp, log_softplus, logistic_parts, softplus, tensors
from pyinla_lite.model.hyper import POSITIVE, Setting, scalar
from pyinla_lite.model.priors import PC, LogNormal, Prior

# On Poisson counts the posterior keeps the prior's tail. This one has every moment, yet lets large counts reach 1e6.
WEAK_SIZE = LogNormal(2.5, 2.5)


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Family):
    """Counts with mean mu = exposure * exp(eta) and variance mu + mu^2 / size.

    size: a prior, or a number to fix it. `PC(u, alpha)` says that P(1 / sqrt(size) > u) = alpha.
    exposure, censored: as for `Poisson`.
    """

    exposure: Any = None
    size: Setting = None
    censored: tuple[Any, Any] | None = None

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        parameters = size_parameters(self.size, defaults)
        return Response(
            NegativeBinomialCounts(exposed_counts(y, data, self.exposure, self.censored), parameters),
            lambda new: NegativeBinomialCounts(exposed_rows(new, self.exposure), parameters),
            exposure=name_of(self.exposure),
        )


@dataclass(frozen=True)
class SizePrior(Prior):
    """Exponential in sqrt(2 (log size - digamma(size))), the distance from the Poisson, about 1 / sqrt(size)."""

    rate: float

    @staticmethod
    def distance(size: Any) -> tuple[Array, Array]:
        """The distance, and the size of its slope."""
        r = 1 / size
        large = size > 1e3
        gap = np.where(large, r * (1 / 2 + r * (1 / 12 - r * r / 120)), np.log(size) - special.digamma(size))
        slope = np.where(large, r * r * (1 / 2 + r * (1 / 6 - r * r / 30)), special.zeta(2, size) - r)
        return np.sqrt(2 * gap), slope / np.sqrt(2 * gap)

    def log_density(self, x: Array) -> Array:
        distance, slope = self.distance(x)
        return math.log(self.rate) - self.rate * distance + np.log(slope)


def size_parameters(size: Setting, defaults: str) -> Parameters:
    """The hyperparameter `size`."""
    if size is None:
        size = default("negative_binomial.size", defaults, WEAK_SIZE, SizePrior(7.0))
    if isinstance(size, PC):
        size = SizePrior(-math.log(size.alpha) / float(SizePrior.distance(size.u**-2.0)[0]))
    return scalar("size", size, POSITIVE, 5.0, role=Role.PRECISION)


def log_rising(count: Array, size: Array) -> Array:
    """log Gamma(count + size) - log Gamma(size), without the cancellation of a large size."""
    top = np.max(count, initial=0)
    if top + 1 < len(count):
        return log_rising(np.arange(top + 1), size).take(count.astype(np.intp), axis=-1)
    total = count + size
    direct = special.gammaln(total) - special.gammaln(size)
    if np.all(size < 1e4):
        return direct
    stirling = (total - 0.5) * np.log1p(count / size) + count * (np.log(size) - 1 - 1 / (12 * total * size))
    return np.where(size < 1e4, direct, stirling)


@dataclass(frozen=True)
class NegativeBinomialCounts(LogLinear):
    """log P(y) = log Gamma(y + r) - log Gamma(r) - log y! + y log p + r log(1 - p), where p = mu / (mu + r)."""

    def _size_and_logit(self, eta: Sequence[Any] | Array, theta: Array) -> tuple[Array, Any]:
        size = self.parameters.values(theta)["size"]
        return size, self.log_mean(eta) - np.log(size)

    def log_mass(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        if not isinstance(eta[0], Jet):
            return self._parts(eta, theta, 0)[0]
        y, (size, x) = self.columns["y"], self._size_and_logit(eta, theta)
        return log_rising(y, size) - self.columns["log_factorial"] - y * softplus(-x) - size * softplus(x)

    def mass_derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        return tensors(self._parts(eta, theta, order))

    def _parts(self, eta: Sequence[Any] | Array, theta: Array, order: int) -> list[Array]:
        y, (size, x) = self.columns["y"], self._size_and_logit(eta, theta)
        parts = logistic_parts(x, y, size, order)
        parts[0] += log_rising(y, size) - self.columns["log_factorial"]
        return parts

    def log_between(self, low: Array, high: Array, eta: Sequence[Any] | Array, theta: Array) -> Any:
        size, x = self._size_and_logit(eta, theta)
        log_p, log_zero = -softplus(-x), -size * softplus(x)
        series = PowerSeries(
            log_p,
            lambda k: log_rising(k, size) - special.gammaln(k + 1) + k * log_p + log_zero,
            lambda k: np.log((size + k) / (k + 1)),
        )
        return series.log_between(low, high)

    def log_zero_rate(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        size, x = self._size_and_logit(eta, theta)
        return np.log(size) + log_softplus(x)

    def at_most(self, count: Array, eta: Array, theta: Array) -> Array:
        size, x = self._size_and_logit(eta, theta)
        small = special.expit(-np.abs(x))
        return np.where(x > 0, special.betainc(size, count + 1, small), 1 - special.betainc(count + 1, size, small))

    def above(self, count: Array, eta: Array, theta: Array) -> Array:
        size, x = self._size_and_logit(eta, theta)
        return np.where(x > 0, 1 - self.at_most(count, eta, theta), special.betainc(count + 1, size, special.expit(x)))

    def simulate(self, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        size, x = self._size_and_logit(eta, theta)
        return draw_poisson(rng.gamma(size, size=x.shape) * np.exp(np.minimum(x, 600)), rng)

    def simulate_positive(self, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        # The first arrival of a gamma-mixed Poisson process updates the gamma, which then drives the later ones.
        size, x = self._size_and_logit(eta, theta)
        odds = bounded_exp(x)
        spent = np.expm1(-np.log1p(rng.random(x.shape) * np.expm1(-size * np.log1p(odds))) / size)
        return 1 + draw_poisson(rng.gamma(size + 1, size=x.shape) * ((odds - spent) / (1 + spent)), rng)


@dataclass(frozen=True)
class TruncatedNegativeBinomialCounts(Truncated):
    parent: ClassVar[type[LogLinear]] = NegativeBinomialCounts
