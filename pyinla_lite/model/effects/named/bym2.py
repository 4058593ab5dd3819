"""BYM with a total sd and a spatial share (Riebler, Sørbye, Simpson and Rue 2016)."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.model.choices import default
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.hyperparameters.fraction import Fraction, fraction
from pyinla_lite.model.effects.hyperparameters.spatial_share import penalised_share
from pyinla_lite.model.effects.named.bym import convolution
from pyinla_lite.model.effects.precisions.neighbours import Besag, Neighbours
from pyinla_lite.model.effects.structure import Structure
from pyinla_lite.model.hyper import Scale, Setting
from pyinla_lite.model.priors import PC, Uniform


@dataclass(frozen=True, kw_only=True)
class BYM2(Scaled):
    phi: Setting = None
    r_inla_scale = Scale(sd=PC(1, 0.01))

    def structure(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        besag = areas.besag(scale=True)
        phi = self._phi(context, areas, besag)
        return convolution(areas, besag, phi.parameters, lambda theta: 1 / np.array(phi.read(theta)[:2]))

    def _phi(self, context: Context, areas: Neighbours, besag: Besag) -> Fraction:
        setting = default("bym2.phi", context.defaults, PC(0.5, 2 / 3), PC(0.5, 0.5)) if self.phi is None else self.phi
        if not isinstance(setting, PC):
            return fraction("phi", setting, 0.0)
        if setting.u >= 1:
            raise InputError(
                f"On phi, PC(u, alpha) says that P(phi < u) = alpha, so u must be below 1, not {setting.u}."
            )
        if not len(areas.pins):
            # On a map of islands, phi changes nothing.
            return fraction("phi", Uniform(0, 1), 0.0)
        return penalised_share(setting, areas, besag, default("bym2.penalty", context.defaults, "exact", "r-inla"))


def bym2(
    area: str,
    *,
    phi: Setting = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """sd (sqrt(phi) u + sqrt(1 - phi) v), where u is a scaled ICAR and v is standard normal; an island's u is too."""
    return BYM2(
        columns=(area,), phi=phi, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
