"""The proper conditional autoregression."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.determinants import Blend
from pyinla_lite.model.effects.hyperparameters.fraction import Fraction, fraction
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.structure import Structure, assemble, diagonal
from pyinla_lite.model.hyper import Scale, Setting
from pyinla_lite.model.priors import Gamma, Uniform


@dataclass(frozen=True, kw_only=True)
class CAR(Scaled):
    rho: Setting = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def structure(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        return Structure(blended(areas.autoregression(), dependence("rho", self.rho)), areas.levels)


def dependence(name: str, setting: Setting) -> Fraction:
    """The rho of a proper CAR. It is positive unless the user's prior says otherwise."""
    return fraction(name, chosen("car.rho", Uniform(0, 1)) if setting is None else setting, -1.0)


def blended(blend: Blend, rho: Fraction) -> Field:
    size, log_det = len(blend.base), blend.log_det()

    def weights(theta: Array) -> Array:
        return np.array(rho.read(theta)[:2])

    return assemble(
        size,
        [blend.laplacian, diagonal(blend.base)],
        parameters=rho.parameters,
        weights=weights,
        log_det=lambda theta: log_det(*rho.read(theta)[:2]),
        rank=size,
    )


def car(
    area: str,
    *,
    rho: Setting = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Precision (D - rho W) / sd^2. An island is N(0, sd^2)."""
    return CAR(
        columns=(area,), rho=rho, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
