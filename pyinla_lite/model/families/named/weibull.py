"""Weibull times, with proportional hazards."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import Jet
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model import priors
from pyinla_lite.model.choices import chosen, default
from pyinla_lite.model.families.base import Response
from pyinla_lite.model.families.numerics.logarithms import log_cloglog, tame_exp, tensors
from pyinla_lite.model.families.survival.censoring import Predictors
from pyinla_lite.model.families.survival.columns import EVENT
from pyinla_lite.model.families.survival.far_entry import Window
from pyinla_lite.model.families.survival.lifetimes import Cure, Lifetime
from pyinla_lite.model.families.survival.parametric import Parametric, ParametricFamily
from pyinla_lite.model.hyper import POSITIVE, Setting, scalar


@dataclass(frozen=True, kw_only=True)
class Weibull(ParametricFamily):
    """Times with hazard shape * t^(shape - 1) * exp(eta), so that coefficients are log hazard ratios.

    event: 1 for an event, 0 for a right-censored time.
    upper: instead of `event`, the upper end of an interval whose lower end is the response. An empty upper end is
        right censoring, a lower end of 0 is left censoring, and equal ends are an exact time.
    entry: the time at which a subject came under observation.
    shape: a prior, a number, or a formula for its logarithm.
    cure: a formula for the cure predictor, or a prior or a number for the cured share.
    cure_model: "mixture" (the predictor is the logit of the cured share) or "promotion" (the share is exp(-exp(.))).
    """

    shape: str | Setting = None

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        shape = self.shape
        if shape is None:
            shape = default("weibull.shape", defaults, priors.LogNormal(0, 1), ShapePrior(5.0))
        return self._bind(
            y, data, defaults, WeibullTimes, shape if isinstance(shape, str) else scalar("shape", shape, POSITIVE, 1)
        )

    def _far_spread(self, window: Window, count: int) -> Parameters:
        prior = chosen("weibull.far_shape", window.weibull_shape(), window=window)
        return scalar("shape", prior, POSITIVE, 1 / window.width)


@dataclass(frozen=True)
class ShapePrior(priors.Prior):
    """Exponential in sqrt(2 KL) from the exponential distribution, half on each side (Van Niekerk and others 2021)."""

    rate: float

    def log_density(self, x: Array) -> Array:
        # KL = Gamma(1 + 1/x) - 1 + log x - gamma (1 - 1/x), which cancels near 1, where its series takes over.
        r = np.minimum(1 / x, 100)
        u, gamma, c = r - 1, special.gamma(1 + r), 1 - np.euler_gamma
        near = np.abs(u) < 1e-4
        distance = np.sqrt(2 * np.where(near, 1, gamma - 1 - np.log(r) + np.euler_gamma * u))
        slope = np.abs(gamma * special.digamma(1 + r) - 1 / r + np.euler_gamma) / distance
        second = c * c + math.pi**2 / 6
        third = c * (c * c + 3 * (math.pi**2 / 6 - 1)) - 2 * special.zeta(3)
        distance = np.where(near, np.abs(u) * math.sqrt(second) * (1 + third * u / (6 * second)), distance)
        slope = np.where(near, math.sqrt(second) * (1 + third * u / (3 * second)), slope)
        return math.log(self.rate / 2) - self.rate * distance + np.log(slope) + 2 * np.log(r)


class Extreme(Lifetime):
    """S = exp(-exp(z)): z is the log cumulative hazard."""

    def log_survival(self, z: Any) -> Any:
        return -tame_exp(z)

    def log_failure(self, z: Any) -> Any:
        return log_cloglog(z)

    def log_hazard(self, z: Any) -> Any:
        return z

    def log_interval(self, z: Any, log_gap: Any) -> Any:
        return log_cloglog(z + np.exp(log_gap) + log_cloglog(log_gap)) - tame_exp(z)

    def quantile(self, log_survival: Array) -> Array:
        return np.log(-log_survival)

    def centre(self, slope: Array) -> Array:
        return slope * special.gammaln(1 + 1 / slope)


@dataclass(frozen=True)
class WeibullTimes(Parametric):
    law: ClassVar[Lifetime] = Extreme()
    ratio: ClassVar[str] = "hazard"

    @cached_property
    def _plain(self) -> bool:
        """Whether the log density is event * log hazard - cumulative hazard, with one shape for all rows."""
        return not self.extra and self.cure == Cure() and bool((self.columns["kind"] <= EVENT).all())

    @cached_property
    def _late(self) -> Array:
        return np.flatnonzero(self.columns["lag"] >= 0)

    def log_density(self, eta: Predictors, theta: Array) -> Any:
        if isinstance(eta[0], Jet) or not self._plain:
            return super().log_density(eta, theta)
        return self._parts(eta, theta, 0)[0]

    def worth_blocking(self) -> bool:
        return not self._plain

    def block_derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        return tensors(self._parts(eta, theta, order)) if self._plain else super().block_derivatives(eta, theta, order)

    def _parts(self, eta: Predictors, theta: Array, order: int) -> list[Array]:
        event, (value, log_shape) = self.columns["kind"], self.position(eta, theta)
        hazard = np.exp(value)
        if len(self._late):
            lag = np.maximum(self.columns["lag"][self._late], 1e-300)
            hazard[..., self._late] *= -np.expm1(-np.exp(log_shape) * lag)
        value -= self.columns["log_time"]
        value += log_shape
        value *= event
        value -= hazard
        if not order:
            return [value]
        parts = [value, event - hazard, np.negative(hazard, out=hazard)]
        return [*parts, hazard.copy()] if order > 2 else parts[: order + 1]
