"""Proportional hazards with a smooth baseline of unknown form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.keywords import whole_number
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.families.base import Baseline, Family, Predictor, Response
from pyinla_lite.model.families.named.weibull import WeibullTimes
from pyinla_lite.model.families.survival.columns import EVENT, INTERVAL, RIGHT, read_times, unknown_times
from pyinla_lite.model.families.survival.cox_times import CoxTimes, choose_knots
from pyinla_lite.model.families.survival.late_cox import late_response, many_enter_late
from pyinla_lite.model.families.survival.parametric import started
from pyinla_lite.model.families.survival.spline import Spline, scaled
from pyinla_lite.model.families.survival.ties import warn_if_coarse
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
        response = self._response(columns, y.name)

        def settle(weights: Array, _: int) -> Response:
            warn_if_coarse(columns, weights * response.likelihood.observed(), y.name, self.event, self.entry)
            return response

        return replace(response, settle=settle)

    def _response(self, columns: dict[str, Array], name: Any) -> Response:
        sd = Scale(sd=self.sd).parameters(chosen("cox.sd", Scale(sd=PC(2, 0.05))), 0.4)
        if many_enter_late(columns) and not is_first_edition():
            return late_response(columns, self.knots, sd, name)
        kind, x, lag = columns["kind"], columns["log_time"], columns["lag"]
        events = np.sort((x + columns["width"] / 2)[kind != RIGHT])
        spline, anchor = Spline(choose_knots(events, self.knots, name)), float(events[len(events) // 2])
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
            spline.field(sd, shape, anchor),
            pd.Index(np.exp(spline.sites), name=name),
            dict(enumerate(designs.values(), 1)),
            shape * (spline.sites - anchor),
        )
        return Response(
            replace(blank, columns=columns),
            lambda new: replace(blank, columns=unknown_times(len(new))),
            (Predictor(free_level=True), *map(Predictor, designs)),
            baseline,
        )
