"""From the user's keyword (a prior, or a number to fix the value) to a block of hyperparameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters, Role
from pyinla_lite.errors import InputError
from pyinla_lite.model.priors import PC, Flat, Prior

Setting: TypeAlias = Prior | float | None

POSITIVE = (0.0, math.inf)
REAL = (-math.inf, math.inf)
# Each way of giving a scale is a power of the standard deviation.
POWERS = {"sd": 1.0, "variance": 2.0, "precision": -2.0}


@dataclass(frozen=True)
class Interval:
    """The map from the real line onto (low, high): the identity, a logarithm or a logit."""

    low: float
    high: float

    def value(self, theta: Array) -> Array:
        if math.isinf(self.low):
            return theta
        if math.isinf(self.high):
            return self.low + np.exp(theta)
        return self.low + (self.high - self.low) * special.expit(theta)

    def log_slope(self, theta: Array) -> Array:
        if math.isinf(self.low):
            return np.zeros(np.shape(theta))
        if math.isinf(self.high):
            return theta
        size = np.abs(theta)
        return math.log(self.high - self.low) - size - 2 * np.log1p(np.exp(-size))

    def theta(self, value: float) -> float:
        """The inverse of `value`; the middle of the interval for a point outside it."""
        if not self.low < value < self.high:
            return 0.0
        if math.isinf(self.low):
            return value
        return math.log((value - self.low) / (1.0 if math.isinf(self.high) else self.high - value))


def _customary_role(name: str) -> Role:
    """For a hyperparameter that declares none, such as one that a user names in `il.custom`."""
    return Role.SD if name.startswith("sd") else Role.PRECISION if name.startswith("size") else Role.OTHER


def scalar(
    name: str, setting: Any, domain: tuple[float, float], start: float, closed: bool = False, role: Role | None = None
) -> Parameters:
    """One hyperparameter that lies in `domain`. With `closed`, it may be fixed at the lower end."""
    roles = {name: role or _customary_role(name)}
    if isinstance(setting, Real) and not isinstance(setting, bool):
        number = float(setting)
        if not (domain[0] < number < domain[1] or (closed and number == domain[0])):
            raise InputError(f"{name}={setting!r} is out of range: it must lie between {domain[0]} and {domain[1]}.")
        return Parameters(values=lambda theta: {name: np.full(theta.shape[1:], number)}, roles=roles)
    if not isinstance(setting, Prior):
        raise InputError(f"{name}= takes a prior from il.priors, or a number to fix its value; got {setting!r}.")
    interval = Interval(max(domain[0], setting.support[0]), min(domain[1], setting.support[1]))
    if interval.low >= interval.high:
        raise InputError(f"The prior {setting} gives no weight to values of {name} from {domain[0]} to {domain[1]}.")
    density = _truncated(setting, interval)
    return Parameters(
        np.array([interval.theta(start)]),
        lambda theta: density(interval.value(theta[0])) + interval.log_slope(theta[0]),
        lambda theta: {name: interval.value(theta[0])},
        (name,),
        {name: density},
        roles=roles,
    )


def _truncated(prior: Prior, interval: Interval) -> Callable[[Array], Array]:
    """The prior's log density, normalised over the interval."""
    if (interval.low, interval.high) == prior.support or (isinstance(prior, Flat) and math.isinf(interval.high)):
        return prior.log_density
    grid, step = np.linspace(-30, 30, 60_001, retstep=True)
    with np.errstate(all="ignore"):
        heights = prior.log_density(interval.value(grid)) + interval.log_slope(grid)
    mass = special.logsumexp(heights[np.isfinite(heights)]) + math.log(step)
    return lambda x: prior.log_density(x) - mass


@dataclass(frozen=True)
class Scale:
    """What the user said of a scale: at most one of the three."""

    sd: Any = None
    variance: Any = None
    precision: Any = None

    def __post_init__(self) -> None:
        if len(self.given) > 1:
            raise InputError(f"{' and '.join(f'{name}=' for name in self.given)} set the same scale: keep only one.")

    @property
    def given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in POWERS if getattr(self, name) is not None}

    def parameters(self, default: "Scale", start: float) -> Parameters:
        """The hyperparameter `sd`, with the prior on whichever quantity was named."""
        ((quantity, setting),) = (self.given or default.given).items()
        if isinstance(setting, PC):
            quantity = "sd"
        power = POWERS[quantity]
        inner = scalar(quantity, setting, POSITIVE, start**power, role=Role.SD if power == 1 else Role.OTHER)
        if power == 1:
            return inner
        if not inner.size:
            return scalar("sd", setting ** (1 / power), POSITIVE, start, role=Role.SD)

        def density(sd: Array) -> Array:
            return inner.densities[quantity](sd**power) + math.log(abs(power)) + (power - 1) * np.log(sd)

        # Dividing by the power keeps theta on the scale of log sd, which the engines' step lengths assume.
        return Parameters(
            inner.start / power,
            lambda theta: inner.log_prior(theta * power) + math.log(abs(power)),
            lambda theta: {"sd": inner.values(theta * power)[quantity] ** (1 / power)},
            ("sd",),
            {"sd": density},
            roles={"sd": Role.SD},
        )
