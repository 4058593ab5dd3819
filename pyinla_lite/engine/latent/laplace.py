"""The Laplace approximation at one theta, with its exact gradient and its first-order mean."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.newton import (
    ConditionalMode,
    DivergenceError,
    conditional_mode,
    positive_part,
    safe_factor,
)
from pyinla_lite.engine.latent.point import Evaluation, Point, Sites, variances_to_keep
from pyinla_lite.engine.latent.prior import Precision
from pyinla_lite.engine.latent.system import System

# Rows that curve upwards may cancel this share of the precision along the mean's shift. Where a mode is about to
# vanish they cancel it all, and the determinant gives the density of theta a false, infinite peak.
MOST_CANCELLED = 0.75


def laplace(
    system: System, theta: Array, start: Array, variance: Array | None = None, tolerance: float = 1.0
) -> Evaluation:
    """log p(theta, y) is about log p(theta) + log p(x, y | theta) - log det(H) / 2, at the mode x.

    With l''' the rows' third derivatives and v their variances, the mean lies s = H^-1 B'(l''' v) / 2 beyond the
    mode. The same s carries the change of the determinant through the mode into the gradient.
    """
    precision = system.prior.at(theta)
    mode = conditional_mode(system, precision, start, variance, tolerance)
    found = _at_mode(system, precision, mode, -mode.at.parts[2])
    if (cancelled := _cancelled(system, precision, found)) <= MOST_CANCELLED:
        return found
    curvature = mode.curvature + (1 - MOST_CANCELLED / cancelled) * positive_part(-mode.curvature)
    return _at_mode(system, precision, ConditionalMode(mode.at, *safe_factor(system, precision, curvature)), curvature)


def _cancelled(system: System, precision: Precision, found: Evaluation) -> float:
    if system.predictors == 1 and found.curvature.min(initial=0) >= 0:
        return 0.0
    move = system.spread(shift := found.point.mean - found.point.centre)
    rows = np.einsum("an,abn,bn->n", move, found.curvature, move)
    return float(np.maximum(-rows, 0).sum() / (np.maximum(rows, 0).sum() + shift @ (precision.matrix @ shift) + 1e-300))


def _at_mode(system: System, precision: Precision, mode: ConditionalMode, curvature: Array) -> Evaluation:
    """With this `curvature` in the sites."""
    at, factor, theta = mode.at, mode.factor, precision.theta
    covariance = factor.covariance()
    variance = system.exact_variances(factor, covariance)
    sites = Sites(at.parts[1], curvature, at.parts[3])
    # The factor is one step behind the mode; the first-order effect of that step is known.
    log_det = factor.log_det + np.einsum("abn,abn->", sites.curvature - mode.curvature, variance)
    residual = system.gather(sites.slope) - at.pull
    steps = factor.solve(np.column_stack([residual, system.gather(np.einsum("abcn,bcn->an", sites.third, variance))]))
    last, shift = steps[:, 0], 0.5 * steps[:, 1]
    centre = at.x + last
    log_density = precision.log_scale + at.value + 0.5 * (last @ residual - log_det)

    gradient = system.prior.gradient(theta, covariance, centre, centre + 2 * shift)
    if system.likelihood.parameters.size:
        move = system.spread(shift + last)
        slopes = _expected_slopes(sites.slope, -mode.curvature, sites.third, move, variance)
        gradient[system.family] += family_gradient(system, theta, at.eta, move, variance, slopes)
    if not np.isfinite(log_density + gradient.sum() + shift.sum()):
        raise DivergenceError("the density or its gradient is not finite")
    kept = variances_to_keep(system, covariance, variance)
    point = Point(theta, float(log_density), gradient, centre, centre + shift, *kept)
    return Evaluation(point, factor, covariance, sites, mode.curvature)


def family_gradient(
    system: System, theta: Array, eta: Array, move: Array, variance: Array, slopes: Array | None = None
) -> Array:
    """Of the expected log likelihood in the family's hyperparameters, to second order about `eta`.

    The predictor has mean eta + move. Only the rows' closed forms are differenced. `slopes` are the rows'
    expected slopes in the first predictor, if the caller has some that agree exactly with `move`.
    """
    gradient = []
    for j in range(system.likelihood.parameters.size):
        value, slope, bend = system.along_ridge(eta, theta, j, 2)
        gradient.append(value.sum() + np.vdot(slope, move) + 0.5 * np.vdot(bend, variance))
    if not (drift := system.level_slopes(theta)).any():
        return np.array(gradient)
    if slopes is None:
        _, slope, bend, third = system.derivatives(eta, theta, 3)
        slopes = _expected_slopes(slope, bend, third, move, variance)
    return np.array(gradient) - system.block_totals(slopes) @ drift


def _expected_slopes(slope: Array, bend: Array, third: Array, move: Array, variance: Array) -> Array:
    return slope[0] + np.einsum("an,an->n", bend[0], move) + 0.5 * np.einsum("abn,abn->n", third[0], variance)
