"""Prior distributions. Each is a density on the quantity that its keyword names."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.graph.labels import square_by_label

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Prior(ABC):
    """A density on a scalar."""

    _positive: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):  # type: ignore[arg-type]
            value = getattr(self, name)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{type(self).__name__}: {name} must be a finite number, not {value!r}.")
            if name in self._positive and value <= 0:
                raise InputError(f"{type(self).__name__}: {name} must be above zero, not {value!r}.")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """The log density at points inside the support."""


@dataclass(frozen=True)
class PC(Prior):
    """A penalised-complexity prior (Simpson and others 2017). On a scale it says that P(sd > u) = alpha.

    It means the same under `sd=`, `variance=` and `precision=`. On BYM2's `phi`, P(phi < u) = alpha; on a
    geostatistical `range`, P(range < u) = alpha; on AR(1)'s `rho`, P(|rho| > u) = alpha.
    """

    u: float
    alpha: float
    _positive = ("u",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.alpha < 1:
            raise InputError(f"PC: alpha is a probability, so it must lie between 0 and 1, not {self.alpha!r}.")

    def log_density(self, x: Array) -> Array:
        rate = -math.log(self.alpha) / self.u
        return math.log(rate) - rate * x


@dataclass(frozen=True)
class HalfCauchy(Prior):
    """The positive half of a Cauchy distribution; its median is `scale`."""

    scale: float
    _positive = ("scale",)

    def log_density(self, x: Array) -> Array:
        return math.log(2 / (math.pi * self.scale)) - np.log1p((x / self.scale) ** 2)


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The positive half of N(0, scale^2)."""

    scale: float
    _positive = ("scale",)

    def log_density(self, x: Array) -> Array:
        return math.log(2 / self.scale) - _LOG_ROOT_2PI - 0.5 * (x / self.scale) ** 2


@dataclass(frozen=True)
class Gamma(Prior):
    """Density proportional to x^(shape - 1) exp(-rate x)."""

    shape: float
    rate: float
    _positive = ("shape", "rate")

    def log_density(self, x: Array) -> Array:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + special.xlogy(self.shape - 1, x) - self.rate * x


@dataclass(frozen=True)
class InverseGamma(Prior):
    """Density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: float
    scale: float
    _positive = ("shape", "scale")

    def log_density(self, x: Array) -> Array:
        constant = self.shape * math.log(self.scale) - math.lgamma(self.shape)
        return constant - (self.shape + 1) * np.log(x) - self.scale / x


@dataclass(frozen=True)
class LogNormal(Prior):
    """log x is N(mu, sigma^2)."""

    mu: float
    sigma: float
    _positive = ("sigma",)

    def log_density(self, x: Array) -> Array:
        log = np.log(x)
        return -0.5 * ((log - self.mu) / self.sigma) ** 2 - math.log(self.sigma * math.sqrt(2 * math.pi)) - log


@dataclass(frozen=True)
class Normal(Prior):
    """N(mean, sd^2). On a bounded quantity it is truncated to the bounds."""

    mean: float
    sd: float
    _positive = ("sd",)

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Array) -> Array:
        return -math.log(self.sd) - _LOG_ROOT_2PI - 0.5 * ((x - self.mean) / self.sd) ** 2


@dataclass(frozen=True)
class Uniform(Prior):
    """Constant between `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low >= self.high:
            raise InputError(f"Uniform: low ({self.low}) must be below high ({self.high}).")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, x: Array) -> Array:
        return np.full(np.shape(x), -math.log(self.high - self.low))


@dataclass(frozen=True)
class Beta(Prior):
    """Density proportional to x^(a - 1) (1 - x)^(b - 1) between 0 and 1."""

    a: float
    b: float
    _positive = ("a", "b")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def log_density(self, x: Array) -> Array:
        return special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x) - special.betaln(self.a, self.b)


@dataclass(frozen=True)
class LogitNormal:
    """For a share or a correlation: N(mean, sd^2) on the logit of its place between its two bounds."""

    mean: float
    sd: float


@dataclass(frozen=True)
class LKJ(Prior):
    """For a correlation matrix R: density proportional to det(R)^(eta - 1) (Lewandowski, Kurowicka and Joe 2009)."""

    eta: float
    _positive = ("eta",)

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, 1.0

    def log_density(self, x: Array) -> Array:
        """Of the one correlation between two groups."""
        return Beta(self.eta, self.eta).log_density((x + 1) / 2) - math.log(2)


@dataclass(frozen=True)
class Flat(Prior):
    """Density one everywhere. It is improper, so marginal likelihoods under it cannot be compared."""

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Array) -> Array:
        return np.zeros(np.shape(x))


@dataclass(frozen=True)
class Wishart:
    """For a precision matrix with mean df * scale. `scale` is a matrix, or a number that multiplies the identity."""

    df: float
    scale: Any = 1.0

    def __post_init__(self) -> None:
        try:
            labelled = isinstance(self.scale, pd.DataFrame)
            own = square_by_label(self.scale, self.scale.index, "scale") if labelled else self.scale
            matrix = np.atleast_2d(np.asarray(own, dtype=float))
            usable = self.df > 0 and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError("Wishart: give df above zero, then a positive number or positive definite matrix.")
