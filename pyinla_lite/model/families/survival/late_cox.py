"""A Cox baseline for subjects who enter late: a spline of the hazard, from the first entry on.

A spline of the log cumulative hazard holds what had accumulated before anyone was seen, of which the data say nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.families.base import Baseline, Predictor, Response
from pyinla_lite.model.families.numerics.logarithms import log_cloglog, tame_exp
from pyinla_lite.model.families.survival.censoring import Predictors
from pyinla_lite.model.families.survival.clock import Clock
from pyinla_lite.model.families.survival.columns import EVENT, RIGHT, middle_times, unknown_times
from pyinla_lite.model.families.survival.cox_times import CoxTimes, choose_knots
from pyinla_lite.model.families.survival.spline import Spline, scaled

# The prior sd of what the spline adds to the clock's trend, from the first knot to the last.
_TREND_SD = 2.0
# See `CoxTimes`. Slopes here are near one; under a lower floor, one that nears zero would rule the WAIC.
_FLOOR = 0.03
# This baseline is used if the first share of the subjects enter after the second share of the median event time.
_MANY, _LATE = 0.25, 0.1


@dataclass(frozen=True)
class LateCoxTimes(CoxTimes):
    """The cumulative hazard is exp(eta[0]) times a spline in the clock's reading.

    Hidden predictors hold its mean slope from entry to the time, and its slope at the event or over its interval.
    The column "stay" is the clock's advance over the first, and "log_pace" the log of its speed or of its advance.
    """

    clock: Clock = Clock()

    @property
    def first_time(self) -> float:
        return self.clock.start

    def _stayed(self, eta: Predictors) -> Any:
        return tame_exp(eta[0] + self._log_slope(eta, "entry")) * self.columns["stay"]

    def _log_pace(self, eta: Predictors) -> Any:
        return eta[0] + self._log_slope(eta, "slope") + self.columns["log_pace"]

    def _log_density(self, eta: Predictors, theta: Array) -> Any:
        kind = self.columns["kind"][0]
        if kind == RIGHT:
            return -self._stayed(eta)
        return (self._log_pace(eta) if kind == EVENT else log_cloglog(self._log_pace(eta))) - self._stayed(eta)

    def cumulative_hazards(self, eta: Array, theta: Array) -> tuple[Array, Array]:
        kind, unknown = self.columns["kind"], np.isnan(self.columns["y"])
        lower = np.where(unknown, np.nan, self._stayed(eta))
        return lower, lower + np.where(kind == RIGHT, np.inf, (kind != EVENT) * tame_exp(self._log_pace(eta)))

    def _heights(self, times: Array, baseline: Array | None) -> Array:
        design = self.spline.values(np.append(0.0, self.clock.reading(times)))
        heights = (design @ self._increasing(baseline).T).T
        return heights[..., 1:] - heights[..., :1]

    def log_survival(self, times: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        return -tame_exp(eta[0]) * np.maximum(self._heights(times, baseline), 0)

    def log_hazard(self, times: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        slopes = (self.spline.slopes(self.clock.reading(times)) @ self._increasing(baseline).T).T
        return self._log_slope([0.0, slopes], "slope") + eta[0] + self.clock.log_speed(times)

    def time_at(self, log_survival: Array, eta: Array, theta: Array, baseline: Array | None = None) -> Array:
        zero = (self.spline.values(np.zeros(1)) @ self._increasing(baseline).T).T
        return self.clock.time(self._reaching(zero - log_survival * tame_exp(-eta[0]), baseline))


def many_enter_late(columns: dict[str, Array]) -> bool:
    known = ~np.isnan(columns["y"])
    typical = np.median(middle_times(columns)[columns["kind"] != RIGHT])
    return bool(np.mean(columns["entry"][known] > _LATE * typical) > _MANY)


def late_response(columns: dict[str, Array], count: int, sd: Parameters, name: Any) -> Response:
    """`count` is the number of knots, and `sd` the hyperparameter of the spline's roughness."""
    blank = LateCoxTimes(columns, extra=("slope", "entry"))
    seen, ended, middle = blank.observed(), columns["kind"] != RIGHT, middle_times(columns)
    events = np.sort(middle[ended])
    # This refuses events at too few times, before the clock divides by their spread.
    choose_knots(np.log(events), count, name)
    clock = Clock.fitted(columns["entry"][seen], middle[seen], events)
    spline = Spline(choose_knots(clock.reading(events), count, name))

    def with_clock(own: dict[str, Array]) -> dict[str, Array]:
        time = np.nan_to_num(own["y"])
        lower = clock.reading(time)
        width = np.where(own["kind"] > EVENT, clock.reading(own["upper"]) - lower, 0.0)
        pace = np.where(own["kind"] == EVENT, clock.log_speed(time), np.log(np.maximum(width, 1e-300)))
        return own | {"stay": np.maximum(lower - clock.reading(own["entry"]), 0), "log_pace": pace}

    columns = with_clock(columns)
    stay, width = columns["stay"], np.where(columns["kind"] > EVENT, np.exp(columns["log_pace"]), 0.0)
    designs = {
        1: scaled(seen & ended, spline.mean_slopes(clock.reading(np.nan_to_num(columns["y"])), width)),
        2: scaled(seen & (stay > 0), spline.mean_slopes(clock.reading(columns["entry"]), stay)),
    }
    level = math.log(len(events) / (stay + width / 2)[seen].sum())
    blank = replace(blank, columns={}, origin=(level, 1.0, 1.0), spline=spline, floor=_FLOOR, clock=clock)
    labels = pd.Index(clock.time(spline.sites), name=name)
    return Response(
        replace(blank, columns=columns),
        lambda new: replace(blank, columns=with_clock(unknown_times(len(new)))),
        (Predictor(free_level=True), *map(Predictor, blank.extra)),
        Baseline("baseline", _field(spline, clock.time(np.array(spline.knots)), sd), labels, designs, spline.sites),
    )


def _field(spline: Spline, times: Array, sd: Parameters) -> Field:
    """A random walk of the slopes at the knots, about a trend in time; the spline is held at readings 0 and 1."""
    steps, gaps = np.diff(spline.knot_slopes.toarray(), axis=0), np.diff(times) / np.ptp(times)
    trend = gaps @ steps / (gaps @ gaps)
    wiggles = steps - np.outer(gaps, trend)
    matrices = [wiggles.T @ wiggles * len(steps), np.outer(trend, trend) / chosen("cox.trend_sd", _TREND_SD) ** 2]
    constraints = spline.values(np.array([0.0, 1.0]))
    free = np.linalg.svd(constraints.toarray())[2][2:]
    constant = float(np.linalg.slogdet(free @ sum(matrices) @ free.T)[1])
    return Field.from_matrices(
        matrices,
        parameters=sd,
        weights=lambda theta: np.array([sd.values(theta)["sd"] ** -2.0, 1.0]),
        log_det=lambda theta: constant - 2 * (len(steps) - 1) * float(np.log(sd.values(theta)["sd"])),
        rank=len(steps),
        constraints=sparse.csr_array(constraints),
        pins=np.array([0, len(trend) - 1]),
    )
