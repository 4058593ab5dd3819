"""The simultaneous autoregression."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.hyperparameters.fraction import fraction
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.structure import Structure, assemble, diagonal, entries
from pyinla_lite.model.hyper import Setting
from pyinla_lite.model.priors import Uniform


@dataclass(frozen=True, kw_only=True)
class SAR(Scaled):
    rho: Setting = None

    def structure(self, context: Context) -> Structure:
        """With M = I - D^-1 W, the root of the precision is (1 - rho) I + rho M, which is D^-1 (D - rho W)."""
        areas = Neighbours.read(context, self.columns[0])
        setting = chosen("sar.rho", Uniform(-1, 1)) if self.rho is None else self.rho
        rho, blend = fraction("rho", setting, -1.0), areas.autoregression()
        rows, cols, values = blend.laplacian
        root = sparse.csr_array((values / areas.counts[rows], (rows, cols)), shape=(areas.size,) * 2)
        log_det, constant = blend.log_det(), np.log(areas.counts).sum()

        def weights(theta: Array) -> Array:
            value, gap, _ = rho.read(theta)
            return np.array([gap * gap, gap * value, value * value])

        field = assemble(
            areas.size,
            [diagonal(np.ones(areas.size)), entries(root + root.T), entries(root.T @ root)],
            parameters=rho.parameters,
            weights=weights,
            log_det=lambda theta: 2 * (log_det(*rho.read(theta)[:2]) - constant),
            rank=areas.size,
        )
        return Structure(field, areas.levels)


def sar(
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
    """Precision (I - rho V)'(I - rho V) / sd^2, where V is W with rows that sum to one. An island is N(0, sd^2)."""
    return SAR(
        columns=(area,), rho=rho, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
