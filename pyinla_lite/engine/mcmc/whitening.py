"""The coordinates in which the chain moves.

At each theta a Gaussian approximation gives x = m(theta) + T(theta) z. The exact posterior of (theta, z) is then
Z(theta) N(z) exp(R), where Z is the Gaussian's evidence and the remainder R is the log likelihood less the sites.
R is small, so z is nearly standard normal and nearly independent of theta: there is no funnel to get stuck in.
The quality of the approximation affects only how fast the chain mixes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.laplace import family_gradient
from pyinla_lite.engine.latent.newton import DivergenceError, positive_part, safe_factor
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.prior import Precision
from pyinla_lite.engine.latent.system import System
from pyinla_lite.linalg.bordered import BorderedFactor


@dataclass(frozen=True)
class ConditionalGaussian:
    """The Gaussian at one theta. `slope` and `curvature` are the sites' at `eta`, the predictor of `mean`."""

    system: System
    precision: Precision
    factor: BorderedFactor
    mean: Array
    eta: Array
    slope: Array
    curvature: Array
    log_scale: float

    @property
    def theta(self) -> Array:
        return self.precision.theta

    def state(self, z: Array) -> "State":
        deviation = self.factor.colour(z)
        change = self.system.spread(deviation)
        value, slope = self.system.derivatives(self.eta + change, self.theta, 1)
        bend = np.einsum("abn,bn->an", self.curvature, change)
        remainder = float(value.sum() + np.vdot(change, 0.5 * bend - self.slope))
        return State(self, z, deviation, remainder if np.isfinite(remainder) else -np.inf, slope - self.slope + bend)

    def locate(self, x: Array, rng: np.random.Generator) -> "State":
        """A state at x. Pins and constraints leave z some spare directions, which are drawn afresh."""
        z = rng.standard_normal(self.system.solver.noise_size)
        gap = x - self.mean - self.factor.colour(z)
        rows = np.einsum("abn,bn->an", self.curvature, self.system.spread(gap))
        return self.state(z + self.factor.colour_transposed(self.precision.matrix @ gap + self.system.gather(rows)))

    def gradient(self) -> Array:
        """Of log Z in theta, with the sites held fixed."""
        covariance = self.factor.covariance()
        gradient = self.system.prior.gradient(self.theta, covariance, self.mean, self.mean)
        if self.system.likelihood.parameters.size:
            variance, still = self.system.variances(covariance), np.zeros(self.eta.shape)
            gradient[self.system.family] += family_gradient(self.system, self.theta, self.eta, still, variance)
        return gradient


@dataclass(frozen=True)
class State:
    """`excess` is the slope of the remainder in each row's predictors."""

    gaussian: ConditionalGaussian
    z: Array
    deviation: Array
    remainder: float
    excess: Array

    @property
    def log_density(self) -> float:
        """At fixed z, up to N(z)."""
        return self.gaussian.log_scale + self.remainder

    @property
    def x(self) -> Array:
        return self.gaussian.mean + self.deviation

    def force(self) -> Array:
        """The gradient of the remainder in z."""
        return self.gaussian.factor.colour_transposed(self.gaussian.system.gather(self.excess))


GaussianAt = Callable[[Array], ConditionalGaussian | None]


@dataclass(frozen=True)
class SiteRule:
    """A fixed rule for the sites at any theta, so that the Gaussians are a function of theta alone.

    The likelihood is expanded at x + drift (theta - centre), with theta held to the range `low` to `high` over
    which the drift was fitted, and the corrections that were found at the centre are added.
    """

    centre: Array
    x: Array
    slope_correction: Array
    curvature_correction: Array
    drift: Array | None = None
    low: Array | float = -np.inf
    high: Array | float = np.inf

    @classmethod
    def at(cls, system: System, point: Point) -> "SiteRule":
        _, slope, bend, third = system.derivatives(system.predictor(point.mean), point.theta, 3)
        if point.sites is not None:
            return cls(point.theta, point.mean, point.sites.slope - slope, point.sites.curvature + bend)
        shift = 0.5 * np.einsum("abcn,bcn->an", third, point.row_variance[..., system.live])
        return cls(point.theta, point.mean, shift, np.zeros(bend.shape))

    @classmethod
    def across(cls, system: System, centre: Point, points: tuple[Point, ...], weights: Array) -> "SiteRule":
        own, root = cls.at(system, centre), np.sqrt(weights)[:, None]
        thetas, means = np.array([p.theta for p in points]), np.array([p.mean for p in points])
        means = system.problem.carried(means.T, thetas.T, own.centre[:, None]).T
        drift = np.linalg.lstsq(root * (thetas - own.centre), root * (means - own.x), rcond=1e-6)[0].T
        low, high = np.minimum(thetas.min(0), own.centre), np.maximum(thetas.max(0), own.centre)
        return cls(own.centre, own.x, own.slope_correction, own.curvature_correction, drift, low, high)

    def gaussian(self, system: System, theta: Array) -> ConditionalGaussian | None:
        """None where theta is so extreme that none can be computed."""
        x = self.x if self.drift is None else self.x + self.drift @ (theta.clip(self.low, self.high) - self.centre)
        x = system.problem.carried(x, self.centre, theta)
        # A family's own hyperparameters can move the predictor far; without a drift, a Newton step follows them.
        follow = self.drift is None and system.likelihood.parameters.size > 0 and not system.likelihood.quadratic
        try:
            precision, eta = system.prior.at(theta), system.predictor(x)
            for _ in range(1 + follow):
                _, slope, bend = system.derivatives(eta, theta, 2)
                curvature = self.curvature_correction - bend
                if system.predictors == 1:
                    curvature = positive_part(curvature)
                factor, curvature = safe_factor(system, precision, curvature)
                slope = slope + self.slope_correction
                step = factor.solve(system.gather(slope) - precision.matrix @ x)
                x, eta = x + step, eta + (change := system.spread(step))
        except (DivergenceError, np.linalg.LinAlgError):
            return None
        log_scale = float(precision.log_scale - 0.5 * (x @ (precision.matrix @ x) + factor.log_det))
        slope = slope - np.einsum("abn,bn->an", curvature, change)
        gaussian = ConditionalGaussian(system, precision, factor, x, eta, slope, curvature, log_scale)
        return gaussian if np.isfinite(log_scale) else None
