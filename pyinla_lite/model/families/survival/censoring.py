"""What the survival families share: censoring, late entry and cure."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import assemble, select
from pyinla_lite.model.families.numerics.chunks import Blocked
from pyinla_lite.model.families.survival.columns import EVENT, INTERVAL, LEFT, RIGHT, time_columns
from pyinla_lite.model.families.survival.lifetimes import Cure, Lifetime

Predictors = Sequence[Any] | Array


@dataclass(frozen=True)
class Survival(Blocked):
    """Times whose standardised logarithm z follows `law`; see `time_columns` for the columns.

    extra: the names of the predictors after the first.
    origin: what `start` returns.
    """

    cure: Cure = Cure()
    extra: tuple[str, ...] = ()
    origin: tuple[float, ...] = (0.0,)

    law: ClassVar[Lifetime]
    # What exp(coefficient) is, and whether a larger first predictor shortens life (1) or lengthens it (-1).
    ratio: ClassVar[str]
    direction: ClassVar[float] = 1.0

    @property
    def predictors(self) -> int:
        return 1 + len(self.extra)

    @property
    def first_time(self) -> float:
        """The time from which survival is reckoned: the model says nothing of what comes before."""
        return 0.0

    @abstractmethod
    def position(self, eta: Predictors, theta: Array) -> tuple[Any, Any]:
        """z at "log_time", and the logarithm of its slope in log time there, or on average over an interval."""

    def entry_slope(self, eta: Predictors, log_slope: Any) -> Any:
        """The average slope of z between entry and "log_time"."""
        return np.exp(log_slope)

    @abstractmethod
    def log_time_at(self, z: Array, eta: Array, theta: Array, baseline: Array | None) -> Array:
        """The log time at which z is reached."""

    def at(self, times: Array, eta: Array, baseline: Array | None) -> tuple[Self, Array]:
        """The likelihood and the predictors of the same subjects, had they had the event at `times`."""
        return replace(self, columns=time_columns(times, times, np.zeros(len(times)))), eta

    def cure_predictor(self, eta: Predictors, theta: Array) -> Any:
        if "cure" in self.extra:
            return eta[1 + self.extra.index("cure")]
        share = self.parameters.values(theta).get("cure")
        return 0.0 if share is None else self.cure.predictor(np.clip(share, 1e-300, 1 - 1e-16))

    def observed(self) -> Array:
        idle = (self.columns["kind"] == RIGHT) & (self.columns["y"] == self.columns["entry"])
        return super().observed() & ~idle

    def start(self) -> Array:
        return np.array(self.origin)

    @cached_property
    def _groups(self) -> list[tuple[Array, Self]]:
        """Rows that share one formula for their density."""
        code = 2 * self.columns["kind"] + (self.columns["lag"] >= 0)
        groups = (np.flatnonzero(code == value) for value in range(8))
        return [(rows, self.take(rows)) for rows in groups if len(rows)]

    def log_density(self, eta: Predictors, theta: Array) -> Any:
        pieces = [(rows, part._log_density([select(x, rows) for x in eta], theta)) for rows, part in self._groups]
        return assemble(len(self.columns["y"]), pieces) if pieces else 0.0 * eta[0]

    def _log_density(self, eta: Predictors, theta: Array) -> Any:
        return self._log_density_at(*self.position(eta, theta), eta, theta)

    def _log_density_at(self, z: Any, log_slope: Any, eta: Predictors, theta: Array) -> Any:
        law, kind, cure = self.law, self.columns["kind"][0], self.cure_predictor(eta, theta)
        if kind == LEFT:
            return self.cure.log_failure(law, z, cure)
        if kind == INTERVAL:
            value = self.cure.log_interval(law, z, log_slope + np.log(self.columns["width"]), cure)
        else:
            value = self.cure.log_survival(law, z, cure)
        if self.columns["lag"][0] >= 0:
            value = value - self.cure.log_survival(
                law, z - self.entry_slope(eta, log_slope) * self.columns["lag"], cure
            )
        if kind == EVENT:
            value = value + self.cure.log_hazard(law, z, cure) + (log_slope - self.columns["log_time"])
        return value

    def log_survival(self, times: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        """log S at one time for each row. Only Cox needs `baseline`: its coefficients, (draws, size)."""
        moved, eta = self.at(times, eta, baseline)
        value = self.cure.log_survival(self.law, moved.position(eta, theta)[0], self.cure_predictor(eta, theta))
        return np.where(times > 0, np.minimum(value, 0), 0.0)

    def log_hazard(self, times: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        """The log hazard at one positive time for each row."""
        moved, eta = self.at(times, eta, baseline)
        z, log_slope = moved.position(eta, theta)
        return self.cure.log_hazard(self.law, z, self.cure_predictor(eta, theta)) + log_slope - np.log(times)

    def time_at(self, log_survival: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        """The inverse of `log_survival`; infinite for a share that is never reached."""
        with np.errstate(divide="ignore", over="ignore"):
            z = self.law.quantile(self.cure.latent(log_survival, self.cure_predictor(eta, theta)))
            return np.exp(self.log_time_at(z, eta, theta, baseline))

    def simulate(self, eta: Array, theta: Array, rng: np.random.Generator, baseline: Array | None = None) -> Array:
        """Uncensored times, given survival to entry; infinite for the cured."""
        reached = self.log_survival(self.columns["entry"], eta, theta, baseline)
        return self.time_at(reached - rng.exponential(size=reached.shape), eta, theta, baseline)

    def cumulative_hazards(self, eta: Array, theta: Array) -> tuple[Array, Array]:
        """The cumulative hazard from entry to the two ends of what was observed."""
        kind, lag = self.columns["kind"], self.columns["lag"]
        (z, log_slope), cure = self.position(eta, theta), self.cure_predictor(eta, theta)
        shifts = (0.0, np.exp(log_slope) * self.columns["width"], -self.entry_slope(eta, log_slope) * lag)
        lower, upper, entry = (-self.cure.log_survival(self.law, z + shift, cure) for shift in shifts)
        entry = np.where(lag >= 0, entry, 0.0)
        lower = np.where(self.columns["y"] == 0, 0.0, np.maximum(lower - entry, 0))
        upper = np.where(kind == RIGHT, np.inf, np.maximum(upper - entry, 0))
        unknown = np.isnan(self.columns["y"])
        return np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper)

    def cdf(self, eta: Array, theta: Array) -> tuple[Array, Array]:
        lower, upper = self.cumulative_hazards(eta, theta)
        return -np.expm1(-lower), -np.expm1(-upper)

    def one_sided(self) -> Array:
        kind = self.columns["kind"]
        sides = np.zeros((self.predictors, len(kind)))
        early = (kind == LEFT) | ((kind == INTERVAL) & (self.columns["lag"] == 0))
        sides[0] = self.direction * (early * 1.0 - (kind == RIGHT))
        if "cure" in self.extra:
            # Under promotion a known time has a best number of latent causes; under a mixture it only opposes cure.
            opposed = early | (kind != RIGHT) & (self.cure.direction() > 0)
            sides[1 + self.extra.index("cure")] = self.cure.direction() * ((kind == RIGHT) * 1.0 - opposed)
        return sides * self.observed()
