"""Deciding, at the mode of theta, whether Laplace's method is good enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.propagation import refine
from pyinla_lite.engine.latent.skewness import Skewness
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import find_clusters
from pyinla_lite.engine.marginals import RMS_SCORE
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, PropagationDensity

WORTH_CORRECTING = 0.04  # In sds. A smaller gain is lost in the error of the integration over theta.
WORST_COUNTS = 0.2  # The share by which the worst of a table counts, so that a long table does not hide it.
# Of the usual one, since a decision rests on the trial, and all later points start from it. A heavy factor keeps the
# usual one, which saves it a factorisation.
TRIAL_TOLERANCE = 0.5
TRUSTED_SHIFT = 0.5  # In sds. A first-order shift goes no further unless expectation propagation bore it out.
ROUNDING = 1e-9  # A variance below this share of the largest in its table is that of a constrained quantity.


@dataclass(frozen=True)
class Correction:
    """What the trial at the mode found; sizes are in posterior sds.

    applied: "exact" (Gaussian likelihood), "none", "first-order", "propagation" or "clusters".
    first_order: how far the mean lies from the mode.
    second_order: how far expectation propagation moves the quantiles after that; NaN if it failed.
    """

    applied: str
    first_order: float = 0.0
    second_order: float = 0.0


def overall_size(*tables: Array) -> float:
    """The worst table's root mean square, or a share of the worst single value if that is more."""
    return max(float(max(np.sqrt(np.mean(own * own)), np.abs(own).max() * WORST_COUNTS)) for own in tables if own.size)


def _quantile_shift(system: System, move: Array, before: Point, after: Point) -> float:
    """How far the quantiles of the effects and the predictors are moved by `move` and the change of variance."""
    levels = system.problem.readout @ move, before.level_variance, after.level_variance
    rows = system.spread(move), *(np.einsum("aan->an", p.row_variance[..., system.live]) for p in (before, after))
    *effects, coefficients = ([part[span] for part in levels] for span in system.problem.level_spans)

    def gap(table: Sequence[Array], rounding: float) -> Array:
        shift, old, new = table
        floor = rounding * float(new.max(initial=0)) + 1e-30
        return np.hypot(shift / np.sqrt(new + floor), RMS_SCORE * (np.sqrt((old + floor) / (new + floor)) - 1))

    # Coefficients have units of their own, so one's variance says nothing of another's.
    return overall_size(*(gap(table, ROUNDING) for table in (*effects, *zip(*rows, strict=True))), gap(coefficients, 0))


def choose_correction(
    density: LaplaceDensity, mode: Mode[Point], wish: str
) -> tuple[Correction, LaplaceDensity, Mode[Point]]:
    """With the density for the rest of the fit, and the mode under it. `wish` is "auto", "full" or "none"."""
    # Where single precision failed its check so near the mode, trying it again would only waste time.
    system = density.system.in_double_precision() if density.guide and not density.guide.rough else density.system
    fixed = LaplaceDensity(system, density.tick, density.guide)
    if system.likelihood.quadratic:
        return Correction("exact"), fixed, mode
    plain, refined = density.in_full(mode.point), None
    point, found = plain.point, find_clusters(system, plain)
    first, second = _quantile_shift(system, point.mean - point.centre, point, point), np.nan
    for clusters in [found, None] if found else [None]:
        try:
            refined = refine(system, plain, clusters, 1.0 if system.solver.heavy else TRIAL_TOLERANCE)
        except DivergenceError:
            continue
        theta_shift = Mode(replace(point, gradient=refined.point.gradient - point.gradient), mode.hessian).distance
        second = max(_quantile_shift(system, refined.point.mean - point.mean, point, refined.point), theta_shift)
        break
    if wish == "none":
        return Correction("none", first, second), fixed, replace(mode, point=point)
    if refined is None or (wish == "auto" and second < WORTH_CORRECTING):
        point = Skewness(system, keep=False).add_to(plain)
        fixed.latest = replace(plain, point=point)
        return Correction("first-order", first, second), fixed, replace(mode, point=point)
    finer, applied = PropagationDensity(fixed, clusters), "clusters" if clusters else "propagation"
    point = finer.skewness.add_to(refined)
    return Correction(applied, first, second), finer, replace(mode, point=point, points=(point,))


def corrected(point: Point, centre: Point, correction: Correction) -> Point:
    """Give the point the skewness of the `centre` if it has none, and hold back a shift that is not to be made."""
    if point.level_skewness is None:
        point = replace(point, level_skewness=centre.level_skewness, row_skewness=centre.row_skewness)
    if correction.applied == "none":
        return replace(point, mean=point.centre)
    if np.isnan(correction.second_order) and correction.first_order > TRUSTED_SHIFT:
        return replace(point, mean=point.centre + (point.mean - point.centre) * TRUSTED_SHIFT / correction.first_order)
    return point
