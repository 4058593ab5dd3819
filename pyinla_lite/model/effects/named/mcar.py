"""The coregionalised multivariate CAR (Jin, Banerjee and Carlin 2007)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import join, spans
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import switch
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled, Structured
from pyinla_lite.model.effects.determinants import Traces
from pyinla_lite.model.effects.hyperparameters.covariance import covariance
from pyinla_lite.model.effects.hyperparameters.groups import correlations, for_each, pair_names, read_groups
from pyinla_lite.model.effects.named.car import CAR, dependence
from pyinla_lite.model.effects.named.icar import ICAR
from pyinla_lite.model.effects.named.multivariate import Multivariate
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.precisions.product import crossed
from pyinla_lite.model.effects.structure import Entries, Structure, assemble, diagonal
from pyinla_lite.model.hyper import Scale
from pyinla_lite.model.priors import Gamma


@dataclass(frozen=True, kw_only=True)
class MCAR(Structured):
    """phi_i = A psi_i, with A = diag(sd) R^(1/2). Unlike a triangular root, the symmetric one favours no order."""

    rho: Any = None
    correlation: Any = None
    order: Any = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def prior(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        groups = read_groups(context.data, self.columns[1], self.order)
        labels, size, blend = list(groups.labels), len(groups), areas.autoregression()
        between = covariance(self, self.correlation, [context] * size, labels)
        names, pairs = [f"rho[{label}]" for label in labels], pair_names(labels)
        rhos = [dependence(*pair) for pair in zip(names, for_each(self.rho, labels, "rho"), strict=True)]
        first, *places = spans([between.parameters.size, *(rho.parameters.size for rho in rhos)])
        parameters = join(between.parameters, *(rho.parameters for rho in rhos))
        log_det, traces, (rows, cols) = blend.log_det(), Traces(blend, areas.graph.adjacency, 1), np.tril_indices(size)

        def power(theta: Array, exponent: float) -> Array:
            """Of the symmetric root of R."""
            turn, lengths, _ = np.linalg.svd(between.root(theta[first]))
            return (turn * np.maximum(lengths, 1e-100)[..., None, :] ** exponent) @ turn.swapaxes(-1, -2)

        def shares(theta: Array) -> list[tuple[float, float]]:
            return [rho.read(theta[place])[:2] for rho, place in zip(rhos, places, strict=True)]

        def weights(theta: Array) -> Array:
            inverse = power(theta, -1) / between.sds(theta[first])
            return (np.transpose(shares(theta)) @ (inverse[:, rows] * inverse[:, cols])).ravel()

        def values(theta: Array) -> dict[str, Array]:
            found, root = parameters.values(theta), power(theta, 1)
            variances = traces(np.stack([found[name] for name in names], axis=-1))[..., None, :, 0]
            return found | correlations((root * variances) @ root, pairs)

        spatial = blend.laplacian, diagonal(blend.base)
        own = [name for name in parameters.names if name not in pairs]
        field = assemble(
            areas.size * size,
            [_between(matrix, int(g), int(h), size) for matrix in spatial for g, h in zip(rows, cols, strict=True)],
            parameters=replace(
                parameters,
                values=values,
                names=(*own, *pairs) if len(own) < len(parameters.names) else tuple(own),
                densities={name: density for name, density in parameters.densities.items() if name not in pairs},
            ),
            weights=weights,
            log_det=lambda theta: areas.size * between.log_det(theta[first]) + sum(log_det(*s) for s in shares(theta)),
            rank=areas.size * size,
        )
        return Structure(field, crossed(areas.levels, groups))


def _between(matrix: Entries, first: int, second: int, groups: int) -> Entries:
    """A symmetric matrix over areas, placed between two groups, both ways."""
    rows, cols, values = matrix
    ways = sorted({(first, second), (second, first)})
    return (
        np.concatenate([rows * groups + g for g, _ in ways]),
        np.concatenate([cols * groups + h for _, h in ways]),
        np.tile(values, len(ways)),
    )


def spatial_part(area: str, intrinsic: bool, rho: Any, scale: bool | None) -> Scaled:
    switch(intrinsic, "intrinsic")
    if intrinsic and rho is not None:
        raise InputError("An intrinsic CAR has no rho. Drop rho=, or set intrinsic=False.")
    if not intrinsic and scale is not None:
        raise InputError("Only an intrinsic CAR is scaled. Drop scale=, or set intrinsic=True.")
    return ICAR(columns=(area,), scale=scale) if intrinsic else CAR(columns=(area,), rho=rho)


def mcar(
    area: str,
    group: str,
    *,
    intrinsic: bool = False,
    common_rho: bool = False,
    rho: Any = None,
    correlation: Any = None,
    order: Any = None,
    scale: bool | None = None,
    sd: Any = None,
    variance: Any = None,
    precision: Any = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Linear mixtures of independent CAR fields, one for each group. The order of the groups does not matter.

    Each field has its own rho, unless `common_rho` or `intrinsic`. `corr[g,h]` is the correlation within an area.
    The priors of the scales and correlations are as for `multivariate`.
    """
    switch(common_rho, "common_rho")
    effect = spatial_part(area, intrinsic, rho, scale)
    shared: dict[str, Any] = {
        "columns": (area, group),
        "correlation": correlation,
        "order": order,
        "sd": sd,
        "variance": variance,
        "precision": precision,
        "name": name or "",
        "by": by,
        "slope": slope,
    }
    return Multivariate(effect=effect, **shared) if intrinsic or common_rho else MCAR(rho=rho, **shared)
