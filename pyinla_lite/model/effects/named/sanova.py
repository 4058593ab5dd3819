"""Smoothed analysis of variance (Zhang, Hodges and Banerjee 2009)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples
from pyinla_lite.graph.labels import vectors_by_label
from pyinla_lite.ids import canonical
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled, Structured
from pyinla_lite.model.effects.hyperparameters.groups import correlations, pair_names, read_groups, scales
from pyinla_lite.model.effects.named.mcar import spatial_part
from pyinla_lite.model.effects.precisions.product import product
from pyinla_lite.model.effects.structure import Structure, assemble, squares
from pyinla_lite.model.hyper import Setting


@dataclass(frozen=True, kw_only=True)
class SANOVA(Structured):
    effect: Scaled
    contrasts: Any = None
    order: Any = None

    def prior(self, context: Context) -> Structure:
        groups = read_groups(context.data, self.columns[1], self.order)
        size, pairs = len(groups), pair_names(list(groups.labels))
        names, contrasts = self._contrasts(list(groups.labels))
        sds = scales(self, [context] * size, names)

        def values(theta: Array) -> dict[str, Array]:
            between = np.einsum("k...,kg,kh->...gh", sds.read(theta) ** 2, contrasts, contrasts)
            return sds.parameters.values(theta) | correlations(between, pairs)

        reported = (*sds.parameters.names, *pairs) if sds.parameters.size else ()
        field = assemble(
            size,
            [squares(np.arange(size)[None], contrast) for contrast in contrasts],
            parameters=replace(sds.parameters, values=values, names=reported),
            weights=lambda theta: sds.read(theta) ** -2.0,
            log_det=lambda theta: -2 * np.log(sds.read(theta)).sum(),
            rank=size,
        )
        return product(self.effect.structure(context), Structure(field, groups))

    def _contrasts(self, labels: list[Any]) -> tuple[list[str], Array]:
        """Their names, and their weights as rows of length one."""
        size, given = len(labels), self.contrasts
        names = ["mean", *(f"contrast{k}" for k in range(1, size))]
        if given is None:
            return names, linalg.helmert(size, full=True)
        if isinstance(given, pd.DataFrame):
            table = given.T if set(canonical(given.columns)) == set(canonical(labels)) else given
            given = [(str(name), vectors_by_label(own, labels, "contrasts=")) for name, own in table.items()]
        try:
            if all(isinstance(row[0], str) for row in given):
                names, rows = [row[0] for row in given], np.array([row[1] for row in given], dtype=float)
            else:
                names, rows = [f"contrast{k + 1}" for k in range(size)], np.array(given, dtype=float).T
            rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            usable = rows.shape == (size, size) and np.allclose(rows @ rows.T, np.eye(size), atol=5e-3)
        except (TypeError, ValueError, IndexError):
            usable = False
        if not usable:
            raise InputError(
                f"contrasts= needs {size} orthogonal vectors, each with a weight for {examples(labels)} in that "
                "order: a dict of lists by name, or the columns of a matrix."
            )
        # Published matrices are rounded; the nearest orthogonal one keeps the determinant exact.
        return names, linalg.polar(rows)[0]


def sanova(
    area: str,
    group: str,
    *,
    contrasts: Any = None,
    order: Any = None,
    intrinsic: bool = True,
    rho: Setting = None,
    scale: bool | None = None,
    sd: Any = None,
    variance: Any = None,
    precision: Any = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """An independent ICAR, with its own sd, for each of a fixed set of orthogonal contrasts between the groups.

    `contrasts` is a dict of weights by name, or a matrix with one in each column; the weights follow `order`, or
    the sorted groups, unless they are labelled with the groups. The default is the mean and Helmert's contrasts.
    `intrinsic=False` uses a proper CAR.
    """
    effect = spatial_part(area, intrinsic, rho, scale)
    if isinstance(contrasts, Mapping) and all(isinstance(own, pd.Series | Mapping) for own in contrasts.values()):
        contrasts = pd.DataFrame(dict(contrasts))
    return SANOVA(
        columns=(area, group),
        effect=effect,
        contrasts=contrasts,
        order=order,
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
    )
