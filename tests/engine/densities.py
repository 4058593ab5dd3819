"""Log densities with known answers, and the steps of the integration run on them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from pyinla_lite.contracts.parameters import Parameters, Role
from pyinla_lite.engine.latent.point import DensityPoint
from pyinla_lite.engine.marginals import LEVELS, Sample
from pyinla_lite.engine.theta.corrections import Correction
from pyinla_lite.engine.theta.density import LogDensity
from pyinla_lite.engine.theta.importance import importance_sample
from pyinla_lite.engine.theta.integration import DRAWS, Diagnostics, diagnose, integration_points
from pyinla_lite.engine.theta.mode import find_mode
from tests.engine.models import grid_quantiles

CENTRE, COVARIANCE = np.array([1.0, -2.0]), np.array([[0.25, 0.4], [0.4, 1.0]])


def gaussian(a, b):
    (p, q), (_, r) = np.linalg.inv(COVARIANCE)
    a, b = a - CENTRE[0], b - CENTRE[1]
    return -(p * a * a + 2 * q * a * b + r * b * b) / 2


def banana(a, b):
    """a is standard normal, and b lies within 0.3 of a parabola."""
    return -(a**2) / 2 - ((b - 0.2 * a**2) / 0.3) ** 2 / 2


def heavy_tail(a, b):
    """Student's t with 4 degrees of freedom and scale 0.5, beside the log of a gamma variable of shape 3."""
    return -2.5 * np.log(1 + a**2) + 3 * b - np.exp(b)


def two_modes(gap, share=0.4, across=0.0):
    """Gaussians with sds of 0.5 and 0.3. The one with `share` of the mass lies `gap` and `across` sds from zero."""

    def log_density(a, b):
        near, far = (-(((a - 0.5 * x) / 0.5) ** 2 + ((b - 0.3 * y) / 0.3) ** 2) / 2 for x, y in ((0, 0), (gap, across)))
        return np.log((1 - share) * np.exp(near) + share * np.exp(far) + 1e-300)

    return log_density


def summed_variances(a, b):
    """Two log sds under half-normal priors, with 400 normal observations of unit variance on their sum."""
    total = np.exp(2 * a) + np.exp(2 * b)
    return -200 * (np.log(total) + 1 / total - 1) - (np.exp(2 * a) + 4 * np.exp(2 * b)) / 2 + a + b


def point_of(function, theta):
    """Its gradient is by complex steps, and so exact."""
    return DensityPoint(theta, float(function(*theta)), function(*(theta + 1e-20j * np.eye(len(theta))).T).imag / 1e-20)


def density_of(function, **options):
    return LogDensity(lambda theta, neighbours, weights: point_of(function, theta), **options)


def plain(size):
    names = tuple(f"theta{j}" for j in range(size))
    return Parameters(np.zeros(size), values=lambda theta: dict(zip(names, theta, strict=True)), names=names)


def log_sds(role=Role.SD):
    values = lambda theta: {"a": np.exp(theta[0]), "b": np.exp(theta[1])}  # noqa: E731
    return Parameters(np.zeros(2), values=values, names=("a", "b"), roles={"a": role, "b": role})


def mode_of(function, start=(0.3, 0.2), within=0.2):
    return find_mode(density_of(function), [point_of(function, np.array(start, dtype=float))], None, within)


@dataclass(frozen=True)
class Answer:
    quantiles: np.ndarray
    log_evidence: float

    def error(self, exact):
        """The largest in any quantile, in sds."""
        return (np.abs(self.quantiles - exact.quantiles) / (exact.quantiles[2] - exact.quantiles[0]) * 3.92).max()


@cache
def on_grid(function):
    """The grid, the weights and the answer, by quadrature."""
    axis = np.sinh(np.linspace(-3.6, 3.6, 1441))
    with np.errstate(all="ignore"):
        logs = function(axis[:, None], axis) + np.log(np.outer(np.gradient(axis), np.gradient(axis)))
    weights = special.softmax(logs)
    quantiles = np.column_stack([grid_quantiles(axis, weights.sum(1 - j)) for j in range(2)])
    return axis, weights, Answer(quantiles, special.logsumexp(logs))


def exact(function):
    return on_grid(function)[2]


def answer_of(sample, thetas=None):
    return Answer(
        Sample(sample.thetas if thetas is None else thetas, sample.weights).quantiles(LEVELS), sample.log_evidence
    )


def integrated(function, start=(0.3, 0.2), parameters=None, **options):
    """The answer, the diagnostics and the integration points."""
    parameters, spans = parameters or plain(len(start)), [slice(j, j + 1) for j in range(len(start))]
    with np.errstate(all="ignore"):
        coordinates, laid = integration_points(
            density_of(function, **options), mode_of(function, start), parameters, spans
        )
        sample = importance_sample(laid.surrogate, DRAWS, laid.pilot)
    diagnostics = diagnose(laid, sample, laid.mode.failures, Diagnostics(Correction("exact"), len(laid.mode.points)))
    return answer_of(sample, coordinates.to_theta(sample.thetas)), diagnostics, laid
