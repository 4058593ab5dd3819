"""Correlations and shares, whose distance from their bounds must not be lost to rounding."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.errors import InputError
from pyinla_lite.model.hyper import Interval, Setting, scalar
from pyinla_lite.model.priors import PC, LogitNormal, Normal, Prior


@dataclass(frozen=True)
class Fraction:
    """One hyperparameter r between -1 and 1. From its block of theta, `read` gives r, 1 - r and 1 + r."""

    parameters: Parameters
    read: Callable[[Array], tuple[float, float, float]]


def _reader(low: float, high: float) -> Callable[[Array], tuple[float, float, float]]:
    def read(theta: Array) -> tuple[float, float, float]:
        odds = math.exp(min(max(theta[0], -300.0), 300.0))
        below = (high - low) / (1 + odds)
        above = below * odds
        return low + above, (1 - high) + below, (1 + low) + above

    return read


def fraction(
    name: str, setting: Setting | LogitNormal, low: float, start: float = 0.5, closed: bool = False
) -> Fraction:
    """A hyperparameter between `low` and 1, from the user's prior or number."""
    if isinstance(setting, LogitNormal):
        return logit_fraction(name, Normal(setting.mean, setting.sd).log_density, low, start)
    if isinstance(setting, PC):
        raise InputError(f"This effect has no PC prior for {name}. Use Uniform or Beta, or a number.")
    parameters = scalar(name, setting, (low, 1.0), start, closed)
    if isinstance(setting, Prior):
        return Fraction(parameters, _reader(max(low, setting.support[0]), min(1.0, setting.support[1])))
    value = float(parameters.values(np.zeros(0))[name])
    return Fraction(parameters, lambda theta: (value, 1 - value, 1 + value))


def logit_fraction(
    name: str, log_density: Callable[[Array], Array], low: float, start: float = 0.5, high: float = 1.0
) -> Fraction:
    """A hyperparameter r between `low` and `high`, from the prior density of log((r - low) / (high - r))."""
    interval = Interval(low, high)

    def density(value: Array) -> Array:
        theta = np.log((value - low) / np.maximum(high - value, 1e-300))
        return log_density(theta) - interval.log_slope(theta)

    parameters = Parameters(
        np.array([interval.theta(start)]),
        lambda theta: log_density(theta[0]),
        lambda theta: {name: interval.value(theta[0])},
        (name,),
        {name: density},
    )
    return Fraction(parameters, _reader(low, high))
