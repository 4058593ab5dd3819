"""The penalised-complexity prior of BYM2's phi: exponential in the distance sqrt(2 KLD) from phi = 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.determinants import Blend
from pyinla_lite.model.effects.hyperparameters.fraction import Fraction, logit_fraction
from pyinla_lite.model.effects.precisions.neighbours import Besag, Neighbours
from pyinla_lite.model.priors import PC

# R-INLA tabulates its prior up to this logit of phi, and normalises it there.
R_INLA_END = 12.0


@dataclass(frozen=True)
class Distance:
    """The distance as a share of `whole`, its value at phi = 1, on the subspace that the constraints leave.

    curve: from logit phi, the logit of that share and its slope.
    """

    whole: float
    curve: Callable[[Array], tuple[Array, Array]]

    @classmethod
    def of(cls, areas: Neighbours, besag: Besag, middle: float) -> "Distance":
        """Exact at the logit `middle`. On that subspace, the covariance is (1 - phi) I + phi R^-1."""
        from scipy.interpolate import CubicSpline

        blend = Blend(np.ones(areas.size), besag.matrix, len(areas.pins))
        excess = besag.variances.sum() - (areas.size - len(areas.pins))

        def share(logit: float) -> float:
            phi = special.expit(logit)
            divergence = phi * excess - blend.regular_part(special.expit(-logit), phi) + besag.log_det
            return math.sqrt(divergence / (excess + besag.log_det))

        # The logit of the share tends to a straight line at both ends, so a few knots carry it.
        knots = np.array([-9.0, -6.5, -4.5, -3.0, -1.5, 0.0, 1.5, 3.5, 7.0])
        if abs(middle) < 10:
            knots[np.abs(knots - middle).argmin()] = middle
        spline = CubicSpline(knots, special.logit([share(knot) for knot in knots]), bc_type="natural")

        def curve(theta: Array) -> tuple[Array, Array]:
            inside = np.minimum(np.maximum(theta, knots[0]), knots[-1])
            slope = spline(inside, 1)
            return spline(inside) + slope * (theta - inside), slope

        return cls(math.sqrt(excess + besag.log_det), curve)


def penalised_share(prior: PC, areas: Neighbours, besag: Besag, penalty: str) -> Fraction:
    """penalty: "exact" for P(phi < u) = alpha, "r-inla" for that package's, or "truncated" for the first release's."""
    distance = Distance.of(areas, besag, special.logit(prior.u))
    if penalty == "r-inla":
        return _unbounded(prior, distance, len(areas.pins))
    return _bounded(prior, distance, exact=penalty == "exact")


def _bounded(prior: PC, distance: Distance, exact: bool) -> Fraction:
    """Truncated at phi = 1. With `exact`, the rate makes P(phi < u) = alpha; without, it ignores the truncation."""
    from scipy.optimize import brentq

    def log_mass(rate: float, upto: float) -> float:
        return math.log(upto * special.exprel(-abs(rate) * upto)) + max(-rate, 0.0) * upto

    share = float(special.expit(distance.curve(special.logit(prior.u))[0]))
    rate = -math.log1p(-prior.alpha) / share
    if exact:
        reach = 1e3 / min(share, 1 - share)
        rate = brentq(lambda r: log_mass(r, share) - log_mass(r, 1.0) - math.log(prior.alpha), -reach, reach)
    constant = log_mass(rate, 1.0)

    def log_density(theta: Array) -> Array:
        logit, slope = distance.curve(theta)
        log_share = special.log_expit(logit)
        return 2 * log_share - logit + np.log(slope) - rate * np.exp(log_share) - constant

    return logit_fraction("phi", log_density, 0.0)


def _unbounded(prior: PC, distance: Distance, constraints: int) -> Fraction:
    """Each constrained direction has variance 1 - phi, and R-INLA adds its -phi - log(1 - phi) to the squared distance.

    The rate ignores the truncation. Theta is the logit of phi's place below that end, so that its density is smooth.
    """
    end = float(special.expit(R_INLA_END))

    def reach(logit: Array) -> tuple[Array, Array]:
        """The distance, and its slope in logit phi."""
        own, slope = distance.curve(logit)
        phi, inner = special.expit(logit), (distance.whole * special.expit(own)) ** 2
        lost = np.where(phi < 1e-5, phi**2 / 2, -phi - special.log_expit(-logit))
        length = np.sqrt(inner + constraints * lost)
        return length, (inner * special.expit(-own) * slope + constraints * phi**2 / 2) / length

    rate = -math.log1p(-prior.alpha) / float(reach(special.logit(prior.u))[0])
    constant = math.log(rate / -math.expm1(-rate * float(reach(np.array(R_INLA_END))[0])))

    def log_density(theta: Array) -> Array:
        theta = np.maximum(theta, -300.0)
        logit = math.log(end) - np.logaddexp(-theta, math.log1p(-end))
        length, slope = reach(logit)
        return constant - rate * length + np.log(slope) + special.log_expit(-theta - math.log1p(-end))

    return logit_fraction("phi", log_density, 0.0, high=end)
