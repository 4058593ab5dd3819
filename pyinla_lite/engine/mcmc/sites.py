"""The Gaussian that whitens the field at each theta, from sites that are interpolated between a few anchors."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.laplace import laplace
from pyinla_lite.engine.latent.newton import DivergenceError, positive_part, safe_factor
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.prior import Precision
from pyinla_lite.engine.latent.propagation import refine
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.spline import PolyharmonicSpline, farthest_first
from pyinla_lite.engine.mcmc.whitening import ConditionalGaussian

SPACING = 0.3  # In normal scores of theta, times the root of their number. An anchor nearer to another adds little.
# Where Student's scale is below this share of the centre's, the blended mean can miss a row by many scales. So many
# steps then bring it back, and a row keeps this share of its secant's curvature, lest the next step throw it off again.
NARROWER, REWEIGHTINGS, LEAST_SECANT = 0.5, 3, 0.25
TOLERANCE = 0.3  # A share of a fit's own, since the errors of all the rows add up in the acceptance ratio.


@dataclass(frozen=True)
class SiteRule:
    """A fixed rule for the sites at any theta, so that the Gaussians are a function of theta alone.

    Each anchor holds a mean of the field, and what expectation propagation adds there to the likelihood's own slope
    and curvature. The `spline` blends these, and the likelihood at theta is expanded about the blend. The anchors lie
    along the first axis, with their means carried to the level that suits `centre`, and their corrections in `units`.
    """

    centre: Array
    x: Array
    slope_correction: Array
    curvature_correction: Array
    spline: PolyharmonicSpline | None = None

    @classmethod
    def at(cls, system: System, point: Point) -> "SiteRule":
        x, slope, curvature = _anchor(system, point, point.theta)
        return cls(point.theta, x[None], slope[None], curvature[None])

    def through(self, system: System, points: Sequence[Point], scale: Array) -> "SiteRule":
        """With these anchors too. `scale` holds the sds of theta."""
        if not points:
            return self
        new = zip(*(_anchor(system, point, self.centre) for point in points), strict=True)
        old = self.x, self.slope_correction, self.curvature_correction
        x, slope, curvature = (np.concatenate([own, more]) for own, more in zip(old, new, strict=True))
        spline = PolyharmonicSpline.through(np.vstack([self.thetas, *(point.theta for point in points)]), scale)
        return SiteRule(self.centre, x, slope, curvature, spline)

    def covering(self, system: System, thetas: Array, most: int) -> "SiteRule":
        """With up to `most` new anchors, at those of the `thetas` that lie farthest from the present ones."""
        if system.likelihood.quadratic:
            return self
        scale = self.spline.scale if self.spline else thetas.std(0)
        # In normal scores a long tail, along which little changes, does not take all the anchors.
        both = np.vstack([thetas, self.thetas])
        ranks = np.column_stack([np.sort(own).searchsorted(own) for own in both.T])
        candidates, known = np.split(special.ndtri((ranks + 0.5) / len(ranks)), [len(thetas)])
        picks = farthest_first(candidates, known, most, SPACING * len(scale) ** 0.5)
        points = (approximate(system, theta, self.blend(system, theta)[0]) for theta in thetas[picks])
        return self.through(system, [point for point in points if point], scale)

    @property
    def thetas(self) -> Array:
        return self.spline.knots if self.spline else self.centre[None]

    def blend(self, system: System, theta: Array) -> tuple[Array, Array, Array]:
        """The mean and the two corrections. A second axis of theta becomes the last of each."""
        weights = self.spline.weights(theta) if self.spline else np.ones((1, *theta.shape[1:]))
        x, slope, curvature = (
            (own.reshape(len(own), -1).T @ weights).reshape(own.shape[1:] + theta.shape[1:])
            for own in (self.x, self.slope_correction, self.curvature_correction)
        )
        centre = self.centre.reshape(self.centre.shape + (1,) * (theta.ndim - 1))
        unit = units(system, theta)
        return system.problem.carried(x, centre, theta), slope / unit, curvature / unit**2

    def gaussian(self, system: System, theta: Array) -> ConditionalGaussian | None:
        """None where theta is so extreme that none can be computed."""
        x, slope_correction, curvature_correction = self.blend(system, theta)
        # A family's own hyperparameters can move the predictor far; with one anchor, a Newton step follows them.
        follow = self.spline is None and system.likelihood.parameters.size > 0 and not system.likelihood.quadratic
        try:
            precision = system.prior.at(theta)
            if narrow := np.any(units(system, theta) < NARROWER * units(system, self.centre)):
                x = _reweighted(system, precision, x)
            eta = system.predictor(x)
            for _ in range(1 + follow):
                _, slope, bend = system.derivatives(eta, theta, 2)
                curvature = curvature_correction - bend
                if narrow:
                    curvature[0, 0] = np.fmax(curvature[0, 0], LEAST_SECANT * secants(system, eta[0], slope[0]))
                if system.predictors == 1:
                    curvature = positive_part(curvature)
                factor, curvature = safe_factor(system, precision, curvature)
                slope = slope + slope_correction
                step = factor.solve(system.gather(slope) - precision.matrix @ x)
                x, eta = x + step, eta + (change := system.spread(step))
        except (DivergenceError, np.linalg.LinAlgError):
            return None
        log_scale = float(precision.log_scale - 0.5 * (x @ (precision.matrix @ x) + factor.log_det))
        slope = slope - np.einsum("abn,bn->an", curvature, change)
        gaussian = ConditionalGaussian(system, precision, factor, x, eta, slope, curvature, log_scale)
        return gaussian if np.isfinite(log_scale) else None


def units(system: System, theta: Array) -> Array | float:
    """(rows or one, thetas...). Student's t has its scale for a unit, and corrections from another would be far off."""
    if not system.likelihood.heavy_tailed:
        return 1.0
    each = np.apply_along_axis(lambda own: np.atleast_1d(system.likelihood.unit(own[system.family])), 0, theta)
    return np.where(np.isfinite(each), each, 1.0)


def secants(system: System, eta: Array, slope: Array) -> Array:
    """The curvatures of reweighted least squares, whose steps never pass the response. Light-tailed rows get NaN."""
    gap = system.likelihood.columns["y"] - eta
    return np.where(system.heavy_rows & (gap != 0), slope / gap, np.nan)


def _reweighted(system: System, precision: Precision, x: Array) -> Array:
    """Nearer to the mode."""
    for _ in range(REWEIGHTINGS):
        _, slope, bend = system.derivatives(eta := system.predictor(x), precision.theta, 2)
        bend[0, 0] = -np.fmax(-bend[0, 0], secants(system, eta[0], slope[0]))
        x = x + safe_factor(system, precision, -bend)[0].solve(system.gather(slope) - precision.matrix @ x)
    return x


def _anchor(system: System, point: Point, centre: Array) -> tuple[Array, Array, Array]:
    x = system.problem.carried(point.mean, point.theta, centre)
    _, slope, bend, third = system.derivatives(system.predictor(point.mean), point.theta, 3)
    unit, variance = units(system, point.theta), point.row_variance[..., system.live]
    if point.sites is not None:
        return x, (point.sites.slope - slope) * unit, (point.sites.curvature + bend) * unit**2
    return x, 0.5 * np.einsum("abcn,bcn->an", third, variance) * unit, np.zeros(bend.shape)


def approximate(system: System, theta: Array, start: Array) -> Point | None:
    """By expectation propagation or, where that fails, by Laplace's method. None if both do."""
    for x in (start, system.problem.start):
        with suppress(DivergenceError, np.linalg.LinAlgError):
            found = laplace(system, theta, x)
            if not system.likelihood.quadratic:
                with suppress(DivergenceError):
                    found = refine(system, found, None, TOLERANCE)
            return found.point
    return None
