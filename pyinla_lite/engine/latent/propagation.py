"""Parallel expectation propagation at one theta (Minka 2001), for posteriors that Laplace's method fits poorly."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.newton import DRIFT, DivergenceError, safe_factor
from pyinla_lite.engine.latent.point import Evaluation, Point, Sites, compact, variances_to_keep
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import Clusters
from pyinla_lite.engine.latent.tilted_rows import tilt_rows

MOST_SWEEPS, MOST_WARM_SWEEPS = 200, 40  # From a Laplace approximation; and from a neighbour, with that in reserve.
TOLERATED = (0.15, 0.06, DRIFT)  # Moves of a mean, a variance and the log determinant. The first is made up for.
LEAST_SECANT, LEAST_DAMPING = 0.6, 0.05  # The damping eases only by degrees, and never stops the sweeps.
# A coefficient that only its prior bounds drifts for ever, to no effect; the tolerance doubles after this many sweeps.
PATIENCE = 25


def refine(system: System, plain: Evaluation, clusters: Clusters | None, tolerance: float = 1.0) -> Evaluation:
    """From a Laplace approximation; from its first-order mean, if that is near enough to its mode to be trusted."""
    point, x, variance = plain.point, plain.point.centre, plain.point.row_variance[..., system.live]
    slope = system.derivatives(system.predictor(x), point.theta, 1)[1]
    if (system.spread(point.mean - x) ** 2 < np.einsum("aan->an", variance)).all():
        slope = slope + 0.5 * np.einsum("abcn,bcn->an", plain.sites.third, variance)
    return propagate(system, point.theta, x, slope, plain.curvature, clusters, tolerance, plain)


def propagate(
    system: System,
    theta: Array,
    x: Array,
    slope: Array,
    curvature: Array,
    clusters: Clusters | None,
    tolerance: float = 1.0,
    known: Evaluation | None = None,
) -> Evaluation:
    """From sites with the given `slope` at x, sweep until a further sweep would change little.

    The evidence is stationary in the sites, so its error is of second order, and its gradient is that of the
    Gaussian model with the sites held fixed. `known` is an evaluation whose factor serves for the first sweep.
    """
    precision, eta = system.prior.at(theta), system.predictor(x)
    damping, last_steps, most = 1.0, None, MOST_SWEEPS if known else MOST_WARM_SWEEPS
    for sweep in range(most):
        factor, curvature = (known.factor, known.curvature) if known else safe_factor(system, precision, curvature)
        step = factor.solve(system.gather(slope) - precision.matrix @ x)
        change = system.spread(step)
        x, eta, slope = x + step, eta + change, slope - np.einsum("abn,bn->an", curvature, change)
        covariance, known = known.covariance if known else factor.covariance(), None
        variance, old = system.variances(covariance), Sites(slope, curvature, np.zeros(0))
        if clusters is None:
            tilted = tilt_rows(system, theta, eta, variance, old)
        else:
            tilted = clusters.tilt(theta, eta, variance, old, covariance)

        # What the new sites would do to each row's mean, in sds, and roughly to its variance, as a fraction.
        sd, bend = np.sqrt(np.einsum("aan->an", variance)), tilted.sites.curvature - curvature
        sides = system.gather(tilted.sites.slope - slope), system.gather(np.einsum("abn,bn->an", bend, sd))
        solved = factor.solve(np.column_stack(sides))
        steps = system.spread(solved) / sd[..., None]
        largest = np.abs(steps).max((0, 1))
        if not np.isfinite(largest.sum() + tilted.log_mass):
            raise DivergenceError("expectation propagation left the range of the likelihood")
        freedom = 1 + abs(np.vdot(curvature, variance))
        drift = abs(np.vdot(bend, variance)) / freedom**0.5
        if max(np.append(largest, drift) / TOLERATED) < tolerance * (1 + sweep / PATIENCE):
            break
        if last_steps is not None:
            # Successive steps that oppose each other call for shorter ones (a secant rule).
            ratio = np.vdot(steps, last_steps) / np.vdot(last_steps, last_steps)
            damping = float(np.clip(damping / max(1 - ratio, LEAST_SECANT), LEAST_DAMPING, 1))
        last_steps, damping = steps, min(damping, 1 / max(min(largest[0], 1 + largest[1]), 1) ** 0.5)
        slope, curvature = slope + damping * (tilted.sites.slope - slope), curvature + damping * bend
    else:
        raise DivergenceError(f"expectation propagation had not converged after {most} sweeps")

    log_density = precision.log_scale + tilted.log_mass - 0.5 * (x @ (precision.matrix @ x) + factor.log_det)
    mean = x + solved[:, 0]
    gradient = system.prior.gradient(theta, covariance, mean, mean)
    gradient[system.family] += tilted.family_gradient
    # The step not taken moves the family's gradient to first order: for a Weibull, by shape * log(time) times as much.
    new, untaken = tilted.sites, steps[..., 0] * sd
    for j in range(system.likelihood.parameters.size):
        gradient[system.family.start + j] += np.vdot(system.along_ridge(eta, theta, j, 1)[1], untaken)
    if system.likelihood.parameters.size:
        slopes = new.slope[0] - np.einsum("an,an->n", curvature[0], untaken)
        gradient[system.family] -= system.block_totals(slopes) @ system.level_slopes(theta)
    slope = new.slope - np.einsum("abn,bn->an", new.curvature, untaken)
    sites = Sites(compact(slope), compact(new.curvature), compact(new.third))
    kept = variances_to_keep(system, covariance, variance)
    point = Point(theta, float(log_density), gradient, mean, mean, *kept, sites=sites)
    return Evaluation(point, factor, covariance, sites, curvature)
