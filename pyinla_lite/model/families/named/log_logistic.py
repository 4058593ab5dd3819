"""Log-logistic times, with proportional odds."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model import priors
from pyinla_lite.model.choices import chosen, default
from pyinla_lite.model.families.base import Response
from pyinla_lite.model.families.numerics.logarithms import log_cloglog, softplus
from pyinla_lite.model.families.survival.censoring import Predictors
from pyinla_lite.model.families.survival.far_entry import LogisticShape, Window
from pyinla_lite.model.families.survival.lifetimes import Lifetime
from pyinla_lite.model.families.survival.parametric import Parametric, ParametricFamily
from pyinla_lite.model.hyper import POSITIVE, Setting, scalar

# Log odds of an event before entry. Beyond these the hazard is within 2% of its limit, shape / t.
_DEEP = 4.0


@dataclass(frozen=True, kw_only=True)
class LogLogistic(ParametricFamily):
    """The odds of an event by time t are t^shape * exp(eta), so coefficients are log odds ratios.

    The arguments are those of `Weibull`.
    """

    shape: str | Setting = None

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        shape = self.shape
        if shape is None:
            shape = default("log_logistic.shape", defaults, priors.LogNormal(0, 1), priors.Gamma(25, 25))
        spread = shape if isinstance(shape, str) else scalar("shape", shape, POSITIVE, 1)
        return self._bind(y, data, defaults, LogLogisticTimes, spread)

    def _far_spread(self, window: Window, count: int) -> Parameters:
        prior = LogisticShape(window.width, window.rate, count)
        return chosen("log_logistic.far_shape", prior, window=window, count=count).parameters("shape")


class Logistic(Lifetime):
    """S = 1 / (1 + exp(z))."""

    def log_survival(self, z: Any) -> Any:
        return -softplus(z)

    def log_failure(self, z: Any) -> Any:
        return -softplus(-z)

    def log_hazard(self, z: Any) -> Any:
        return -softplus(-z)

    def log_interval(self, z: Any, log_gap: Any) -> Any:
        return log_cloglog(log_gap) - softplus(z) - softplus(-z - np.exp(log_gap))

    def quantile(self, log_survival: Array) -> Array:
        return np.log(-np.expm1(log_survival)) - log_survival

    def centre(self, slope: Array) -> Array:
        return np.zeros(np.shape(slope))


@dataclass(frozen=True)
class LogLogisticTimes(Parametric):
    law: ClassVar[Lifetime] = Logistic()
    ratio: ClassVar[str] = "odds"

    def _log_density_at(self, z: Any, log_slope: Any, eta: Predictors, theta: Array) -> Any:
        value = super()._log_density_at(z, log_slope, eta, theta)
        if self.window is None or self.columns["lag"][0] < 0:
            return value
        # Where hardly anyone survives to entry the density is flat, and neither the mode nor the mean can be found.
        beyond = softplus(z - np.exp(log_slope) * self.columns["lag"] - _DEEP)
        return value - beyond * beyond / self.window.rows
