"""The exponential and powered exponential correlations."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.points.geostatistical import Geostatistical, shape_parameter
from pyinla_lite.model.hyper import Setting


@dataclass(frozen=True, kw_only=True)
class PoweredExponential(Geostatistical):
    power: Setting
    arc_limit = 1.0

    def shape(self) -> Parameters:
        # The power 2, the Gaussian correlation, is itself allowed.
        return shape_parameter("power", self.power, 3.0 if self.power == 2 else 2.0, 1.0)

    def correlation(self, reduced: Array, shape: float) -> Array:
        return np.exp(-(reduced**shape))

    def stretch(self, reduced: Array, shape: float) -> Array:
        powered = reduced**shape
        return shape * powered * np.exp(-powered)


def exponential(
    x: str,
    y: str,
    *,
    range: Setting = None,
    practical_range: Setting = None,
    lonlat: bool = False,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
    sparse: bool | None = None,
) -> Effect:
    """Covariance sd^2 exp(-d / range) at distance d. With `lonlat`, x and y are degrees, and d is in km."""
    return PoweredExponential(
        columns=(x, y),
        power=1.0,
        range=range,
        practical_range=practical_range,
        lonlat=lonlat,
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
        sparse=sparse,
    )


def powered_exponential(
    x: str,
    y: str,
    *,
    power: Setting = 1.5,
    range: Setting = None,
    lonlat: bool = False,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
    sparse: bool | None = None,
) -> Effect:
    """Covariance sd^2 exp(-(d / range)^power), with a power up to 2 that is a number or has a prior."""
    return PoweredExponential(
        columns=(x, y),
        power=power,
        range=range,
        lonlat=lonlat,
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
        sparse=sparse,
    )
