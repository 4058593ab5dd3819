"""Proportional hazards with a smooth baseline of unknown form."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import whole_number
from pyinla_lite.model.families.base import Baseline, Family, Predictor, Response
from pyinla_lite.model.families.lifetimes import Lifetime
from pyinla_lite.model.families.logarithms import log_softplus
from pyinla_lite.model.families.parametric import started
from pyinla_lite.model.families.spline import Spline, scaled
from pyinla_lite.model.families.survival import Predictors, Survival
from pyinla_lite.model.families.time_columns import EVENT, INTERVAL, RIGHT, read_times, unknown_times
from pyinla_lite.model.families.weibull import Extreme, WeibullTimes
from pyinla_lite.model.hyper import POSITIVE, Scale, Setting, scalar
from pyinla_lite.model.priors import PC, LogNormal

MOST_KNOTS = 100


@dataclass(frozen=True, kw_only=True)
class Cox(Family):
    """The log cumulative hazard is eta plus a penalised spline in log time, so coefficients are log hazard ratios.

    event, upper, entry: as for `Weibull`.
    knots: how many, at quantiles of the event times.
    sd: a prior or a number for how far the baseline strays from a Weibull: the relative drift of its local shape.
    """

    event: Any = None
    upper: Any = None
    entry: Any = None
    knots: int = 12
    sd: Setting = None

    def __post_init__(self) -> None:
        whole_number(self.knots, "knots", 3, MOST_KNOTS)

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        columns = read_times(y, data, self.event, self.upper, self.entry)
        kind, x, lag = columns["kind"], columns["log_time"], columns["lag"]
        events = np.sort((x + columns["width"] / 2)[kind != RIGHT])
        spline, anchor = Spline(_knots(events, self.knots, y.name)), float(events[len(events) // 2])
        pilot = started(WeibullTimes(columns, scalar("shape", LogNormal(0, 1), POSITIVE, 1)))
        shape = float(pilot.parameters.values(pilot.parameters.start)["shape"])

        seen, sloped, late = pilot.observed(), (kind == EVENT) | (kind == INTERVAL), lag >= 0
        designs = {"baseline": scaled(seen, spline.values(x))}
        if sloped.any():
            designs["slope"] = scaled(seen & sloped, spline.mean_slopes(x, columns["width"]))
        if late.any():
            designs["entry"] = scaled(seen & late, spline.mean_slopes(x - lag, lag))
        origin = (pilot.origin[0] + shape * anchor, 0.0, shape, shape)[: len(designs) + 1]
        blank = CoxTimes({}, extra=tuple(designs), origin=origin, spline=spline, floor=shape / 100)
        baseline = Baseline(
            "baseline",
            spline.field(Scale(sd=self.sd).parameters(Scale(sd=PC(2, 0.05)), 0.4), shape, anchor),
            pd.Index(np.exp(spline.sites), name=y.name),
            dict(enumerate(designs.values(), 1)),
            shape * (spline.sites - anchor),
        )
        return Response(
            replace(blank, columns=columns),
            lambda new: replace(blank, columns=unknown_times(len(new))),
            (Predictor(free_level=True), *map(Predictor, designs)),
            baseline,
        )


def _knots(events: Array, count: int, name: object) -> tuple[float, ...]:
    """Quantiles of the sorted log event times, less those so close together that their slope would be noise."""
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
        coefficients, knots = np.atleast_2d(self._increasing(baseline)), np.array(self.spline.knots)
        target = np.atleast_2d(z - eta[0])
        heights = (self.spline.values(knots) @ coefficients.T).T
        slopes = np.maximum((self.spline.knot_slopes @ coefficients.T).T, 1e-12)
        # The pieces outside the knots are straight, and those between are parabolas.
        bends = np.pad(np.diff(slopes) / np.diff(knots), ((0, 0), (1, 1)))
        piece = sum(target >= heights[:, [j]] for j in range(len(knots)))
        left = np.maximum(piece - 1, 0)
        rise = target - np.take_along_axis(heights, left, axis=1)
        slope, bend = np.take_along_axis(slopes, left, axis=1), np.take_along_axis(bends, np.asarray(piece), axis=1)
        root = np.sqrt(np.maximum(slope * slope + 2 * bend * np.where(bend == 0, 0, rise), 0))
        return (knots[left] + 2 * rise / (slope + root)).reshape(np.shape(z - eta[0]))

    def mean(self, eta: Array, theta: Array) -> Array:
        """The risk of an event by the median event time: a mean time would need the baseline beyond the data."""
        return -np.expm1(self.law.log_survival(eta[0]))
