"""The Matérn correlation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model.choices import default
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.points.geostatistical import Geostatistical, shape_parameter
from pyinla_lite.model.effects.structure import Structure
from pyinla_lite.model.hyper import Setting

# For these orders, h^nu K_nu(h) is sqrt(pi / 2) exp(-h) times a polynomial, which is far quicker than K itself.
_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1.0, 3.0, 3.0]}


@dataclass(frozen=True, kw_only=True)
class Matern(Geostatistical):
    nu: Setting
    arc_limit = 0.5

    def crossed(
        self, context: Context, other: Structure | None, join: Callable[[Structure], Structure], side: int
    ) -> Structure:
        if self.nu is None:
            return replace(self, nu=default("matern.nu", context.defaults, 1.5, 0.5)).crossed(
                context, other, join, side
            )
        return super().crossed(context, other, join, side)

    def shape(self) -> Parameters:
        return shape_parameter("nu", self.nu, 15.0, 1.5)

    def correlation(self, reduced: Array, shape: float) -> Array:
        return np.where(reduced > 0, _norm(shape) * _bessel(_argument(reduced, shape), shape), 1.0)

    def stretch(self, reduced: Array, shape: float) -> Array:
        argument = _argument(reduced, shape)
        return np.where(reduced > 0, _norm(shape) * argument**2 * _bessel(argument, shape - 1), 0.0)


def _argument(reduced: Array, nu: float) -> Array:
    return np.clip(math.sqrt(2 * nu) * reduced, 1e-16, 700.0)


def _norm(nu: float) -> float:
    return 2 ** (1 - nu) / math.gamma(nu)


def _bessel(argument: Array, order: float) -> Array:
    """h^order K_order(h)."""
    if order in _POLYNOMIALS:
        return math.sqrt(math.pi / 2) * np.exp(-argument) * np.polyval(_POLYNOMIALS[order], argument)
    if order in (0, 1):
        return argument * special.k1(argument) if order else special.k0(argument)
    return argument**order * special.kv(order, argument)


def matern(
    x: str,
    y: str,
    *,
    nu: Setting = None,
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
    """Covariance sd^2 2^(1 - nu) h^nu K_nu(h) / Gamma(nu), with h = sqrt(2 nu) d / range. nu = 0.5 is `exponential`.

    Args:
        nu: a number or a prior. By default 1.5, or 0.5 under `defaults="r-inla"`.
        practical_range: instead of `range`, a prior or a number for twice it, as R-INLA and sdmTMB take.
        sparse: whether each site depends only on its nearest neighbours. By default, only where there are many sites.
    """
    return Matern(
        columns=(x, y),
        nu=nu,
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
