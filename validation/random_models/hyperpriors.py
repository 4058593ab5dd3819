"""The default priors of the hyperparameters, written out again from the manual, each on an unbounded scale t."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special


@dataclass(frozen=True)
class Hyper:
    """`log_prior` is the density of t, up to a constant. The search for the posterior starts `around` a mean and sd."""

    name: str
    value: Callable[[np.ndarray], np.ndarray]
    log_prior: Callable[[np.ndarray], np.ndarray]
    around: tuple[float, float] = (0.0, 2.0)


def _log_slope(t: np.ndarray) -> np.ndarray:
    """Of the logistic function."""
    return special.log_expit(t) + special.log_expit(-t)


def pc_sd(name: str, unit: float = 1.0) -> Hyper:
    """Exponential, with P(sd > 3 units) = 0.05."""
    return Hyper(name, np.exp, lambda t: t + np.log(0.05) / (3 * unit) * np.exp(t), (np.log(unit) - 1.2, 1.3))


def gamma_precision(name: str) -> Hyper:
    """The sd whose precision is Gamma(1, 0.00005), as in R-INLA."""
    return Hyper(name, np.exp, lambda t: -2 * t - 5e-5 * np.exp(-2 * t), (-2.5, 2.0))


def log_normal(name: str, mean: float, sd: float) -> Hyper:
    return Hyper(name, np.exp, lambda t: -0.5 * ((t - mean) / sd) ** 2, (mean, sd))


def normal(name: str, sd: float) -> Hyper:
    return Hyper(name, lambda t: t, lambda t: -0.5 * (t / sd) ** 2, (0.0, 0.7 * sd))


def uniform(name: str, low: float) -> Hyper:
    """Up to one."""
    return Hyper(name, lambda t: low + (1 - low) * special.expit(t), _log_slope)


def beta_share(name: str, a: float, b: float) -> Hyper:
    around = np.log(a / b) - 0.5, 1.5
    return Hyper(name, special.expit, lambda t: a * special.log_expit(t) + b * special.log_expit(-t), around)


def mixing_intercept(predictor: str, centre: float) -> Hyper:
    """The coefficient of a share of zeros or of the cured."""
    return Hyper(f"{predictor}.Intercept", lambda t: t, lambda t: -0.5 * ((t - centre) / 2.5) ** 2, (centre - 0.5, 2.0))


def freedom(name: str) -> Hyper:
    """Gamma(2, 0.1), from one up."""
    return Hyper(name, lambda t: 1 + np.exp(t), lambda t: t + np.log1p(np.exp(t)) - 0.1 * np.exp(t), (2.3, 1.0))


def student_scale(name: str, df: float) -> Hyper:
    """The factor that makes a normal Student's t: its inverse square is Gamma(df / 2, df / 2)."""
    return Hyper(name, lambda t: np.exp(-t / 2), lambda t: df / 2 * (t - np.exp(t)), (-0.25, 0.85))


def lkj(name: str) -> Hyper:
    """LKJ(2) for one correlation r: a density in proportion to 1 - r^2."""
    return Hyper(name, lambda t: np.tanh(t / 2), lambda t: 2 * _log_slope(t), (0.0, 1.3))


def pc_range(name: str, diameter: float) -> Hyper:
    """The inverse of the range is exponential, with its median at a tenth of the diameter."""
    median = diameter / 10
    return Hyper(name, np.exp, lambda t: -t - np.log(2) * median * np.exp(-t), (np.log(median) + 0.7, 1.5))


def pc_share(name: str, variances: np.ndarray) -> Hyper:
    """BYM2's phi, from the scaled ICAR's non-zero eigenvalues: exponential in the distance, P(phi < 1/2) = 2/3."""

    def distance(phi: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        change = np.multiply.outer(np.maximum(phi, 1e-6), variances - 1)
        size = np.sqrt((change - np.log1p(change)).sum(-1))
        return size, (change * (variances - 1) / (1 + change)).sum(-1) / (2 * size)

    half, whole = distance(0.5)[0], distance(1.0)[0]
    rate = optimize.brentq(
        lambda r: half * special.exprel(-r * half) / whole / special.exprel(-r * whole) - 2 / 3, -9, 9
    )

    def log_prior(t: np.ndarray) -> np.ndarray:
        size, slope = distance(special.expit(t))
        return np.log(slope) - rate * size + _log_slope(t)

    return Hyper(name, special.expit, log_prior)
