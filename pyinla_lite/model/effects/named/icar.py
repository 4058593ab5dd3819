"""The intrinsic conditional autoregression (Besag, York and Mollié 1991)."""

from dataclasses import dataclass

from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled, is_scaled
from pyinla_lite.model.effects.precisions.neighbours import Neighbours, without_small_parts
from pyinla_lite.model.effects.structure import Structure, assemble, constant
from pyinla_lite.model.hyper import Setting


@dataclass(frozen=True, kw_only=True)
class ICAR(Scaled):
    scale: bool | None = None

    def structure(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        besag = areas.besag(is_scaled(self.scale, context))
        field = assemble(areas.size, [besag.matrix], **constant(besag.log_det), **areas.sums())
        return without_small_parts(Structure(field, areas.levels))


def icar(
    area: str,
    *,
    scale: bool | None = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Precision (D - W) / sd^2, summing to zero in each connected part. An island is N(0, sd^2).

    `scale` gives each part unit generalised variance; it is on unless `defaults="r-inla"`.
    """
    return ICAR(
        columns=(area,), scale=scale, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
