"""The conditional autoregression of Leroux, Lei and Breslow (2000)."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.model.choices import default
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.determinants import Blend
from pyinla_lite.model.effects.hyperparameters.fraction import fraction
from pyinla_lite.model.effects.named.car import blended
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.structure import Structure
from pyinla_lite.model.hyper import Scale, Setting
from pyinla_lite.model.priors import Gamma, LogitNormal, Uniform


@dataclass(frozen=True, kw_only=True)
class Leroux(Scaled):
    rho: Setting = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def structure(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        blend = Blend(np.ones(areas.size), areas.less_adjacency(areas.degrees), int(areas.parts.max()) + 1)
        rho = self.rho
        if rho is None:
            rho = default("leroux.rho", context.defaults, Uniform(0, 1), LogitNormal(0, 0.45**-0.5))
        return Structure(blended(blend, fraction("rho", rho, 0.0, closed=True)), areas.levels)


def leroux(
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
    """Precision ((1 - rho) I + rho (D - W)) / sd^2, without constraints."""
    return Leroux(
        columns=(area,), rho=rho, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
