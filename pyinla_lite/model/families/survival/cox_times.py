"""The likelihood of a Cox model whose log cumulative hazard is a spline in log time."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.families.named.weibull import Extreme
from pyinla_lite.model.families.numerics.logarithms import log_softplus
from pyinla_lite.model.families.survival.censoring import Predictors, Survival
from pyinla_lite.model.families.survival.lifetimes import Lifetime
from pyinla_lite.model.families.survival.spline import Spline


def choose_knots(events: Array, count: int, name: object) -> tuple[float, ...]:
    """Quantiles of the sorted times of events, less those so close together that their slope would be noise."""
    nearest = max((events[-1] - events[0]) / 1000, 1e-9)
    distinct = events[np.append(True, np.diff(events) > 1e-9)]
    for times in (events, distinct):
        knots = [float(times[0])]
        for knot in times[np.arange(1, count) * (len(times) - 1) // (count - 1)]:
            if knot - knots[-1] > nearest:
                knots.append(float(knot))
        if len(knots) >= 3:
            return tuple(knots)
    raise InputError(f"The events in {name!r} fall at too few distinct times to shape a Cox baseline. Use il.Weibull.")


@dataclass(frozen=True)
class CoxTimes(Survival):
    """z = eta[0] + the baseline. Hidden predictors hold the baseline at each row's time, and its slopes.

    floor: a slope s is read as floor * softplus(s / floor), which is positive, and is s unless that is near zero.
    """

    spline: Spline = Spline(())
    floor: float = 0.01

    law: ClassVar[Lifetime] = Extreme()
    ratio: ClassVar[str] = "hazard"

    def _log_slope(self, eta: Predictors, name: str) -> Any:
        if name not in self.extra:
            return 0.0
        return log_softplus(eta[1 + self.extra.index(name)] / self.floor) + math.log(self.floor)

    def position(self, eta: Predictors, theta: Array) -> tuple[Any, Any]:
        return eta[0] + eta[1], self._log_slope(eta, "slope")

    def entry_slope(self, eta: Predictors, log_slope: Any) -> Any:
        return np.exp(self._log_slope(eta, "entry"))

    def _increasing(self, baseline: Array | None) -> Array:
        """The coefficients, made to rise: a draw may dip where no event holds the slope up."""
        if baseline is None:
            raise InputError(
                "New times from a Cox model need its whole baseline. Predict without observation noise, or "
                "use il.Weibull."
            )
        return np.maximum.accumulate(baseline, axis=-1)

    def at(self, times: Array, eta: Array, baseline: Array | None) -> tuple[Self, Array]:
        moved, coefficients = super().at(times, eta, baseline)[0], self._increasing(baseline)
        x = moved.columns["log_time"]
        hidden = [(design @ coefficients.T).T for design in (self.spline.values(x), self.spline.slopes(x))]
        return replace(moved, extra=("baseline", "slope")), np.stack(np.broadcast_arrays(eta[0], *hidden))

    def log_time_at(self, z: Array, eta: Array, theta: Array, baseline: Array | None) -> Array:
        return self._reaching(z - eta[0], baseline)

    def _reaching(self, height: Array, baseline: Array | None) -> Array:
        """Where the spline has this height."""
        coefficients, knots = np.atleast_2d(self._increasing(baseline)), np.array(self.spline.knots)
        target = np.atleast_2d(height)
        heights = (self.spline.values(knots) @ coefficients.T).T
        slopes = np.maximum((self.spline.knot_slopes @ coefficients.T).T, 1e-12)
        # The pieces outside the knots are straight, and those between are parabolas.
        bends = np.pad(np.diff(slopes) / np.diff(knots), ((0, 0), (1, 1)))
        piece = sum(target >= heights[:, [j]] for j in range(len(knots)))
        left = np.maximum(piece - 1, 0)
        rise = target - np.take_along_axis(heights, left, axis=1)
        slope, bend = np.take_along_axis(slopes, left, axis=1), np.take_along_axis(bends, np.asarray(piece), axis=1)
        root = np.sqrt(np.maximum(slope * slope + 2 * bend * np.where(bend == 0, 0, rise), 0))
        return (knots[left] + 2 * rise / (slope + root)).reshape(np.shape(height))

    def mean(self, eta: Array, theta: Array) -> Array:
        """The risk of an event by the median event time: a mean time would need the baseline beyond the data."""
        return -np.expm1(self.law.log_survival(eta[0]))
