"""The Leroux autoregression with a rho for each area (Congdon 2008)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.errors import InputError
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.hyperparameters.coordinates import Standardising, in_coordinates
from pyinla_lite.model.effects.hyperparameters.groups import Several
from pyinla_lite.model.effects.precisions.deferred import DeferredCholesky
from pyinla_lite.model.effects.precisions.neighbours import Neighbours
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import Structure, entrywise
from pyinla_lite.model.hyper import POSITIVE, Scale, Setting, scalar
from pyinla_lite.model.priors import Beta, Gamma, Uniform


@dataclass(frozen=True, kw_only=True)
class AdaptiveLeroux(Scaled):
    nu1: Setting = None
    nu2: Setting = None
    r_inla_scale = Scale(precision=Gamma(1, 5e-4))

    def structure(self, context: Context) -> Structure:
        areas = Neighbours.read(context, self.columns[0])
        size, degrees, linked = areas.size, areas.degrees, np.flatnonzero(areas.degrees)
        settings = {"nu1": self.nu1, "nu2": self.nu2}
        shapes = Several.of(
            [
                scalar(n, chosen("adaptive_leroux.nu", Uniform(0.5, 5)) if s is None else s, POSITIVE, 2.0)
                for n, s in settings.items()
            ]
        )
        rows, cols, _ = areas.less_adjacency(degrees)
        rows, cols, cut = rows[rows >= cols], cols[rows >= cols], shapes.parameters.size
        one, two, solver = rows[size:], cols[size:], DeferredCholesky(size, rows, cols)

        def shares(theta: Array) -> tuple[Array, Array]:
            rho, gap = np.zeros(size), np.ones(size)
            rho[linked], gap[linked] = special.expit(theta[cut:]), special.expit(-theta[cut:])
            return rho, gap

        def weights(theta: Array) -> Array:
            rho, gap = shares(theta)
            return np.concatenate([gap + rho * degrees, -rho[one] * rho[two]])

        factor = Remembered(lambda theta: solver.factor(weights(theta)))

        def gradient(theta: Array, moments: Array) -> Array:
            (rho, gap), inverse = shares(theta), factor(theta).inverse()
            edges = 2 * inverse[size:] - moments[size:]
            pulls = np.bincount(one, edges * rho[two], size) + np.bincount(two, edges * rho[one], size)
            slopes = ((inverse[:size] - moments[:size]) * (degrees - 1) - pulls) * rho * gap / 2
            return np.concatenate([np.zeros(cut), slopes[linked]])

        field = entrywise(
            size,
            rows,
            cols,
            parameters=_parameters(shapes, [f"rho[{label}]" for label in areas.levels.labels[linked]]),
            weights=weights,
            log_det=lambda theta: factor(theta).log_det,
            rank=size,
            gradient=gradient,
            gaussian=False,
        )

        def logit_moments(upper: Array) -> tuple[Array, Array]:
            a, b = shapes.read(upper)
            return special.digamma(a) - special.digamma(b), np.sqrt(special.zeta(2, a) + special.zeta(2, b))

        # Data say little about one area's rho, so the shapes could hardly move unless the logits moved with them.
        structure = Structure(field, areas.levels)
        return (
            in_coordinates(structure, Standardising(slice(cut, None), slice(cut), logit_moments)) if cut else structure
        )


def _parameters(shapes: Several, names: list[str]) -> Parameters:
    """The two shapes, then the logit of each rho, which is Beta(nu1, nu2)."""
    top, cut = shapes.parameters, shapes.parameters.size

    def given(upper: Array, logs: Array, complements: Array) -> Array:
        a, b = shapes.read(upper)
        return top.log_prior(upper) + a * logs + b * complements - len(names) * special.betaln(a, b)

    def sums(theta: Array) -> tuple[Array, Array]:
        return special.log_expit(theta[cut:]).sum(axis=0), special.log_expit(-theta[cut:]).sum(axis=0)

    def prior_gradient(theta: Array) -> Array:
        (a, b), steps = shapes.read(theta[:cut]), STEP * np.eye(cut)
        both = given(theta[:cut, None] + np.hstack([steps, -steps]), *sums(theta))
        return np.concatenate([(both[:cut] - both[cut:]) / (2 * STEP), a - (a + b) * special.expit(theta[cut:])])

    return Parameters(
        np.concatenate([top.start, np.zeros(len(names))]),
        lambda theta: given(theta[:cut], *sums(theta)),
        lambda theta: top.values(theta[:cut]) | dict(zip(names, special.expit(theta[cut:]), strict=True)),
        (*top.names, *names),
        top.densities,
        prior_gradient,
        top.roles,
    )


def adaptive_leroux(
    area: str,
    *,
    rho: Beta | None = None,
    nu: Setting = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Precision 1 - rho_k + rho_k D_kk on the diagonal and -rho_k rho_m between neighbours, over sd^2; by MCMC.

    Each rho is Beta(nu1, nu2), and zero on an island. `nu` is the prior of both shapes; `rho=Beta(a, b)` fixes them.
    """
    if rho is not None and (nu is not None or not isinstance(rho, Beta)):
        raise InputError("adaptive_leroux() takes either rho=Beta(a, b), or nu= with a prior for both of its shapes.")
    nu1, nu2 = (nu, nu) if rho is None else (rho.a, rho.b)
    return AdaptiveLeroux(
        columns=(area,),
        nu1=nu1,
        nu2=nu2,
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
    )
