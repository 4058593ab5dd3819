"""The sum of an intrinsic CAR and independent noise (Besag, York and Mollié 1991)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Structured, is_scaled
from pyinla_lite.model.effects.hyperparameters.groups import scales
from pyinla_lite.model.effects.precisions.neighbours import Besag, Neighbours, without_small_parts
from pyinla_lite.model.effects.structure import Structure, assemble, identity, squares
from pyinla_lite.model.hyper import Scale
from pyinla_lite.model.priors import Gamma


@dataclass(frozen=True, kw_only=True)
class BYM(Structured):
    scale: bool | None = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def prior(self, context: Context) -> Structure:
        areas, sds = Neighbours.read(context, self.columns[0]), scales(self, [context] * 2, ["spatial", "iid"], "sd_{}")
        besag = areas.besag(is_scaled(self.scale, context))
        return convolution(areas, besag, sds.parameters, lambda theta: sds.read(theta) ** -2.0)


def convolution(
    areas: Neighbours, besag: Besag, parameters: Parameters, precisions: Callable[[Array], Array]
) -> Structure:
    """The nodes are the totals b and then their spatial parts u; `precisions` gives those of u and of b - u."""
    size, (rows, cols, values) = areas.size, besag.matrix
    ranks = np.array([size - len(areas.pins), size], dtype=float)
    field = assemble(
        2 * size,
        [(rows + size, cols + size, values), squares(np.arange(size)[:, None] + [0, size], np.array([1.0, -1.0]))],
        parameters=parameters,
        weights=precisions,
        log_det=lambda theta: besag.log_det + ranks @ np.log(precisions(theta)),
        **areas.sums(size),
    )
    return without_small_parts(Structure(field, areas.levels, identity(size, 2 * size)))


def bym(
    area: str,
    *,
    scale: bool | None = None,
    sd: Any = None,
    variance: Any = None,
    precision: Any = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """The total of icar(area) and iid(area), whose scales are `sd_spatial` and `sd_iid`.

    A scale keyword sets both, or takes a dict with the keys "spatial" and "iid".
    """
    return BYM(
        columns=(area,), scale=scale, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
