"""BYM with a total sd and a spatial share (Riebler, Sørbye, Simpson and Rue 2016)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.choices import default
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.determinants import Blend
from pyinla_lite.model.effects.hyperparameters.fraction import Fraction, fraction, logit_fraction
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
        penalty = default("bym2.penalty", context.defaults, "exact", "truncated")
        return logit_fraction("phi", _penalised(setting, _distance(areas, besag), exact=penalty == "exact"), 0.0)


def _distance(areas: Neighbours, besag: Besag) -> Callable[[float], float]:
    """The distance sqrt(2 KLD) from phi = 0, as a share of its value at phi = 1, by logit phi.

    The divergence is taken on the constrained subspace, where the covariance is (1 - phi) I + phi R^-1.
    """
    blend = Blend(np.ones(areas.size), besag.matrix, len(areas.pins))
    excess = besag.variances.sum() - (areas.size - len(areas.pins))

    def distance(logit: float) -> float:
        phi = special.expit(logit)
        divergence = phi * excess - blend.regular_part(special.expit(-logit), phi) + besag.log_det
        return math.sqrt(divergence / (excess + besag.log_det))

    return distance


def _penalised(prior: PC, distance: Callable[[float], float], exact: bool) -> Callable[[Array], Array]:
    """The density of logit phi under an exponential prior on the distance, truncated at phi = 1.

    With `exact`, the rate makes P(phi < u) = alpha; without, it would do so if there were no truncation.
    """
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    # The logit of the distance tends to a straight line at both ends, so a few knots carry it.
    knots, middle = np.array([-9.0, -6.5, -4.5, -3.0, -1.5, 0.0, 1.5, 3.5, 7.0]), special.logit(prior.u)
    if abs(middle) < 10:
        knots[np.abs(knots - middle).argmin()] = middle
    curve = CubicSpline(knots, special.logit([distance(knot) for knot in knots]), bc_type="natural")

    def line(theta: Array) -> tuple[Array, Array]:
        inside = np.minimum(np.maximum(theta, knots[0]), knots[-1])
        slope = curve(inside, 1)
        return curve(inside) + slope * (theta - inside), slope

    def log_mass(rate: float, upto: float) -> float:
        return math.log(upto * special.exprel(-abs(rate) * upto)) + max(-rate, 0.0) * upto

    share = float(special.expit(line(middle)[0]))
    rate = -math.log1p(-prior.alpha) / share
    if exact:
        reach = 1e3 / min(share, 1 - share)
        rate = brentq(lambda r: log_mass(r, share) - log_mass(r, 1.0) - math.log(prior.alpha), -reach, reach)
    constant = log_mass(rate, 1.0)

    def log_density(theta: Array) -> Array:
        logit, slope = line(theta)
        log_share = special.log_expit(logit)
        return 2 * log_share - logit + np.log(slope) - rate * np.exp(log_share) - constant

    return log_density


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
