"""The generalised multivariate CAR (Jin, Carlin and Banerjee 2005)."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import join, spans
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Structured
from pyinla_lite.model.effects.determinants import Traces
from pyinla_lite.model.effects.hyperparameters.groups import (
    Several,
    correlations,
    for_each,
    pair_names,
    read_groups,
    scales,
)
from pyinla_lite.model.effects.named.car import dependence
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.precisions.product import crossed
from pyinla_lite.model.effects.structure import Entries, Structure, assemble, entries, identity
from pyinla_lite.model.hyper import REAL, Scale, Setting, scalar
from pyinla_lite.model.priors import Gamma, Normal


@dataclass(frozen=True, kw_only=True)
class GMCAR(Structured):
    """The residual phi_g - sum over later h of (eta0 I + eta1 W) phi_h is a CAR of its own, for each group g."""

    order: Any = None
    rho: Any = None
    eta0: Setting = None
    eta1: Setting = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def prior(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        groups = read_groups(context.data, self.columns[1], self.order)
        labels, size, blend = list(groups.labels), len(groups), areas.autoregression()
        sds, names, pairs = scales(self, [context] * size, labels), [f"rho[{g}]" for g in labels], pair_names(labels)
        rhos = [dependence(*pair) for pair in zip(names, for_each(self.rho, labels, "rho"), strict=True)]
        links, etas = self._links(labels)
        blocks = [sds.parameters, *(rho.parameters for rho in rhos), etas.parameters]
        (first, *places, last), parameters = spans([block.size for block in blocks]), join(*blocks)
        matrices, (group, kind, left, right) = _terms(areas, size, links, etas)
        log_det, traces = blend.log_det(), Traces(blend, areas.graph.adjacency, 2 * size - 1)

        def shares(theta: Array) -> list[tuple[float, float]]:
            return [rho.read(theta[place])[:2] for rho, place in zip(rhos, places, strict=True)]

        def weights(theta: Array) -> Array:
            factors = np.append(-etas.read(theta[last]), 1.0)
            return (
                np.array(shares(theta))[group, kind]
                / sds.read(theta[first])[group] ** 2
                * factors[left]
                * factors[right]
            )

        def total(theta: Array) -> float:
            return (
                sum(log_det(*share) for share in shares(theta)) - 2 * areas.size * np.log(sds.read(theta[first])).sum()
            )

        def values(theta: Array) -> dict[str, Array]:
            found = parameters.values(theta)
            moments = np.moveaxis(traces(np.array([found[name] for name in names])), -1, 1)
            within = _within_area(moments * sds.read(theta[first])[:, None] ** 2, links, etas.read(theta[last]))
            return found | correlations(within, pairs)

        varies = etas.parameters.size or (parameters.size and etas.read(etas.parameters.start).any())
        reported = replace(parameters, values=values, names=(*parameters.names, *(pairs if varies else ())))
        nodes = areas.size * size
        field = assemble(nodes, matrices, parameters=reported, weights=weights, log_det=total, rank=nodes)
        return Structure(field, crossed(areas.levels, groups))

    def _links(self, labels: list[Any]) -> tuple[list[tuple[int, int, int]], Several]:
        """For each eta: the group that it acts on, the later group that it draws from, and its power of W."""
        links = [(g, h, power) for g, h in combinations(range(len(labels)), 2) for power in (0, 1)]
        settings = [chosen("gmcar.eta", Normal(0, 1)) if own is None else own for own in (self.eta0, self.eta1)]
        suffix = "[{},{}]" if len(labels) > 2 else ""
        blocks = [scalar(f"eta{p}" + suffix.format(labels[g], labels[h]), settings[p], REAL, 0.0) for g, h, p in links]
        return links, Several.of(blocks)


def _terms(
    areas: Neighbours, size: int, links: list[tuple[int, int, int]], etas: Several
) -> tuple[list[Entries], Array]:
    """The terms of the precision, and for each: its group, L or D, and the two etas that it carries (-1 for none)."""
    count, adjacency = areas.size, areas.graph.adjacency
    degrees = sparse.diags_array(areas.counts, format="csr")
    powers, forms = [identity(count), adjacency], [degrees - adjacency, degrees]
    blocks = {(k, p, q): entries(powers[p] @ forms[k] @ powers[q]) for k in (0, 1) for p in (0, 1) for q in (0, 1)}
    # An eta that is fixed at zero is left out, which keeps the nested models as sparse as they are.
    present = [
        bool(block.size or eta) for (block, _), eta in zip(etas.blocks, etas.read(etas.parameters.start), strict=True)
    ]
    matrices, uses = [], []
    for group in range(size):
        sources = [(-1, group, 0), *((e, h, p) for e, (g, h, p) in enumerate(links) if g == group and present[e])]
        for place, (left, g, p) in enumerate(sources):
            for right, h, q in sources[place:]:
                for kind in (0, 1):
                    rows, cols, values = blocks[kind, p, q]
                    rows, cols = rows * size + g, cols * size + h
                    both = np.concatenate([rows, cols]), np.concatenate([cols, rows]), np.tile(values, 2)
                    matrices.append((rows, cols, values) if left == right else both)
                    uses.append((group, kind, left, right))
    return matrices, np.transpose(uses)


def _within_area(moments: Array, links: list[tuple[int, int, int]], etas: Array) -> Array:
    """The covariance of the groups within an area, averaged over the areas.

    Each phi_g is a sum of polynomials in W times the residuals k, and moments[k, m] is the mean diagonal of W^m
    times the covariance of residual k.
    """
    size = len(moments)
    polynomials = np.zeros((size, size, size, *moments.shape[2:]))
    polynomials[np.arange(size), np.arange(size), 0] = 1.0
    for (g, h, power), eta in zip(links[::-1], etas[::-1], strict=True):
        polynomials[g, :, power:] += eta * polynomials[h, :, : size - power]
    weighted = np.einsum("gka...,kab...->gkb...", polynomials, moments[:, np.add.outer(*[np.arange(size)] * 2)])
    return np.einsum("gkb...,hkb...->...gh", weighted, polynomials)


def gmcar(
    area: str,
    group: str,
    *,
    order: Any = None,
    rho: Any = None,
    eta: Setting = None,
    eta0: Setting = None,
    eta1: Setting = None,
    sd: Any = None,
    variance: Any = None,
    precision: Any = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Each group in `order` is a proper CAR about (eta0 I + eta1 W) times each later group.

    `eta` is the prior of both; `eta0=0` or `eta1=0` gives a nested model. The scale keywords and `rho` take one
    setting or a dict by group. `corr[g,h]` is the correlation within an area.
    """
    eta0, eta1 = (eta if setting is None else setting for setting in (eta0, eta1))
    return GMCAR(
        columns=(area, group),
        order=order,
        rho=rho,
        eta0=eta0,
        eta1=eta1,
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
    )
