"""A rough cumulative hazard, in whose reading a spline need only bend a little."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.model.families.numerics.logarithms import bounded_exp

# The hazard changes by at most exp of this over one sd of the event times.
_STEEPEST = 3.0
# A power below one must gain this much log likelihood.
_WORTH_A_POWER = 4.0
_PILOT_ROWS = 4_000


@dataclass(frozen=True)
class Clock:
    """A power of the cumulative hazard of a Gompertz law, which is 0 at `start` and 1 at `anchor`.

    A power below one suits a hazard that is very high at the start.
    """

    start: float = 0.0
    anchor: float = 1.0
    growth: float = 0.0
    power: float = 1.0

    @classmethod
    def fitted(cls, entry: Array, exits: Array, events: Array) -> "Clock":
        """By maximum likelihood, without covariates; `events` are their sorted times."""
        start, middle, spread = float(entry.min()), float(events[len(events) // 2]), float(events.std())
        blank, count = cls(start, middle if middle > start else float(events[-1])), len(events)
        ends = [_thinned(np.sort(times)) for times in (entry, exits, events)]

        def loss(rate: float, power: float) -> float:
            clock = replace(blank, growth=rate / spread, power=power)
            exposure = max((clock.reading(ends[1]) - clock.reading(ends[0])).mean(), 1e-300)
            return count * (math.log(exposure) - clock.log_speed(ends[2]).mean())

        def best_rate(power: float) -> Any:
            return _minimum(lambda rate: loss(rate, power), -_STEEPEST, _STEEPEST)

        plain, power = best_rate(1.0), 1.0
        if events[0] > start and best_rate(0.9).fun < plain.fun:
            found = _minimum(lambda power: best_rate(power).fun, 0.1, 1.0)
            power = float(found.x) if found.fun < plain.fun - _WORTH_A_POWER else 1.0
        return replace(blank, growth=float(best_rate(power).x / spread), power=power)

    def _log_gompertz(self, times: Any) -> Any:
        since = np.clip(times - self.start, 0, 1e100)
        rise = self.growth * since
        with np.errstate(divide="ignore"):
            return np.log(since * special.exprel(-np.abs(rise))) + np.maximum(rise, 0)

    def reading(self, times: Array) -> Array:
        return np.exp(np.minimum(self.power * (self._log_gompertz(times) - self._log_gompertz(self.anchor)), 300))

    def log_speed(self, times: Array) -> Array:
        linear = self.growth * (times - self.start) - self.power * self._log_gompertz(self.anchor)
        if self.power == 1:
            return linear
        return linear + math.log(self.power) + (self.power - 1) * np.maximum(self._log_gompertz(times), -700)

    def time(self, reading: Array) -> Array:
        """The inverse of `reading`; infinite where a falling hazard never gets there."""
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(reading, 0)) / self.power + self._log_gompertz(self.anchor)
            if self.growth > 0:
                return self.start + np.logaddexp(0, logs + math.log(self.growth)) / self.growth
            gone = bounded_exp(logs)
            return self.start + (np.log1p(np.maximum(self.growth * gone, -1)) / self.growth if self.growth else gone)


def _thinned(values: Array) -> Array:
    count = min(len(values), _PILOT_ROWS)
    return values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]


def _minimum(function: Any, low: float, high: float) -> Any:
    from scipy import optimize

    return optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-8})
