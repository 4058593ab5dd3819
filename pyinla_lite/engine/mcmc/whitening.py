"""The coordinates in which the chain moves.

At each theta a Gaussian approximation gives x = m(theta) + T(theta) z. The exact posterior of (theta, z) is then
Z(theta) N(z) exp(R), where Z is the Gaussian's evidence and the remainder R is the log likelihood less the sites.
R is small, so z is nearly standard normal and nearly independent of theta: there is no funnel to get stuck in.
The quality of the approximation affects only how fast the chain mixes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.laplace import family_gradient
from pyinla_lite.engine.latent.prior import Precision
from pyinla_lite.engine.latent.system import System
from pyinla_lite.linalg.bordered import BorderedFactor

# A state is refused where rounding in x'Qx reaches this, as it does when a walk's sd is a hundred-millionth of its
# trend. There is no mass there, but the errors would make false peaks, which a chain would never leave.
MOST_ROUNDING = 1.0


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

    @cached_property
    def _rounding(self) -> Array:
        """Of each node's term in x'Qx, for each unit of its square."""
        return np.finfo(float).eps * self.precision.matrix.diagonal()

    def state(self, z: Array) -> "State":
        deviation = self.factor.colour(z)
        change = self.system.spread(deviation)
        value, slope = self.system.derivatives(self.eta + change, self.theta, 1)
        bend = np.einsum("abn,bn->an", self.curvature, change)
        remainder = float(value.sum() + np.vdot(change, 0.5 * bend - self.slope))
        errors = self._rounding * (self.mean + deviation) ** 2
        usable = np.isfinite(remainder) and errors @ errors < MOST_ROUNDING**2
        return State(self, z, deviation, remainder if usable else -np.inf, slope - self.slope + bend)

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
