"""The nested Laplace approximation, as a sequence of steps. Only the first two know of the latent field."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.quadrature import gaussian_sample
from pyinla_lite.engine.theta.corrections import Correction, choose_correction, corrected
from pyinla_lite.engine.theta.density import LogDensity
from pyinla_lite.engine.theta.importance import ImportanceSample, importance_sample
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, fixed_point_steps
from pyinla_lite.engine.theta.mode import find_mode, refine_mode, whitening_axes
from pyinla_lite.engine.theta.points import IntegrationPoints, lay_points, profile_if_gaussian
from pyinla_lite.engine.theta.probes import latent_probes
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation, reparameterise
from pyinla_lite.engine.theta.surrogate import Surrogate, profile_axes
from pyinla_lite.engine.theta.weighting import weigh_points
from pyinla_lite.errors import FitError

ROUGHLY, EXACTLY = 0.2, 0.02  # How near the mode is found, in sds: to lay points around, and to be the estimate.
EXPENSIVE, WORTH_THREADS = 150_000, 2_000_000  # In `System.cost`. Below the second, threads wait for the interpreter.
SMALL_MIXTURE = 6_000  # Points times marginals below which dropping points would lose accuracy and save no time.
DRAWS, DRAWS_IN_ONE_DIMENSION = 16_384, 4096  # Their own error in a quantile is below 0.01 sd.
PROBABLE, RIDGE_MATTERS = (
    3,
    0.1,
)  # A failure counts within this drop of a typical point; a lost ridge, above this error.


@dataclass(frozen=True)
class Diagnostics:
    """Evidence on how the fit went.

    mode_distance: from the centre to the mode of theta, in sds.
    surrogate_error: of its log density, as an sd over the posterior of theta.
    failures: probable thetas at which the latent approximation broke down.
    open_tails: hyperparameters whose posterior had not fallen off where the search ended.
    lost_ridge: those along a ridge that curves too sharply to be followed.
    """

    correction: Correction
    evaluations: int
    mode_distance: float = 0.0
    surrogate_error: float = 0.0
    failures: int = 0
    open_tails: tuple[int, ...] = ()
    lost_ridge: tuple[int, ...] = ()


@dataclass(frozen=True)
class Approximation:
    """The latent posterior is the mixture of `points`; that of theta is the weighted sample `thetas` (size, count)."""

    points: tuple[Point, ...]
    weights: Array
    thetas: Array
    theta_weights: Array
    log_evidence: float
    diagnostics: Diagnostics


@dataclass(frozen=True)
class NestedLaplace:
    """An approximation, with what a sampler can reuse: its point at the mode, and a proposal for theta."""

    approximation: Approximation
    centre: Point
    proposal: tuple[Reparameterisation, Surrogate, ImportanceSample] | None = None


def nested_laplace(
    system: System, corrections: str = "auto", integrate: bool = True, tick: Callable = lambda: None, threads: int = 1
) -> NestedLaplace:
    """Without `integrate`, theta stays at its mode (empirical Bayes), and its own spread is taken as Gaussian."""
    problem, parameters, evaluations = system.problem, system.problem.parameters, count()
    latent = LaplaceDensity(system, lambda: (next(evaluations), tick())[1])
    mode = find_mode(LogDensity(latent), *fixed_point_steps(latent), ROUGHLY if integrate else EXACTLY / 2)
    correction, latent, mode = choose_correction(latent, mode, corrections)
    finish = partial(corrected, centre=mode.point, correction=correction)
    density = LogDensity(latent, threads if system.cost > WORTH_THREADS else 1, system.cost > EXPENSIVE)
    if not (integrate and parameters.size):
        mode = refine_mode(density, mode, EXACTLY)
        thetas = gaussian_sample(mode.point.theta, whitening_axes(mode.hessian))
        evidence = float(mode.point.log_density - 0.5 * np.linalg.slogdet(mode.hessian / (2 * np.pi))[1])
        weights, report = (
            np.full(thetas.shape[1], 1 / thetas.shape[1]),
            Diagnostics(correction, next(evaluations), mode.distance),
        )
        return NestedLaplace(
            Approximation((finish(mode.point),), np.ones(1), thetas, weights, evidence, report), mode.point
        )
    fewest = SMALL_MIXTURE // (len(system.weights) + problem.readout.shape[0])
    try:
        coordinates, (mode, surrogate) = Reparameterisation(parameters), profile_if_gaussian(density, mode)
        if surrogate is None:
            coordinates, mode = reparameterise(density, refine_mode(density, mode), parameters, problem.theta_spans)
            density = coordinates.of_density(density)
            mode, surrogate = profile_axes(density, mode)
        laid = lay_points(density, mode, surrogate, coordinates.values)
        mixture = weigh_points(density, laid, coordinates, partial(latent_probes, problem), fewest)
        sample = importance_sample(laid.surrogate, DRAWS if parameters.size > 1 else DRAWS_IN_ONE_DIMENSION, laid.pilot)
    except ValueError as error:  # LinAlgError is one, as is SciPy's refusal of a matrix that is not finite
        raise FitError(
            "The posterior of the hyperparameters is too irregular to map. Give them firmer priors, or drop an "
            'effect that the data say nothing about; method="eb" shows where their mode lies.'
        ) from error
    points = tuple(finish(coordinates.leave(point)) for point in mixture.points)
    thetas, report = (
        coordinates.to_theta(sample.thetas).T,
        diagnose(laid, mixture.failures, correction, next(evaluations)),
    )
    approximation = Approximation(points, mixture.weights, thetas, sample.weights, sample.log_evidence, report)
    return NestedLaplace(approximation, coordinates.leave(laid.mode.point), (coordinates, laid.surrogate, sample))


def diagnose(laid: IntegrationPoints, failures: tuple, correction: Correction, evaluations: int) -> Diagnostics:
    surrogate, leading = laid.surrogate, np.argsort(-np.abs(laid.surrogate.axes), axis=0).T.tolist()
    drops = surrogate.top - surrogate.log_density(np.array(failures).reshape(-1, surrogate.size))
    probable = int((drops < PROBABLE + surrogate.size / 2).sum())
    tails = tuple(own[0] for own, profile in zip(leading, surrogate.profiles, strict=True) if profile.open)
    ridge = tuple(leading[0][:2]) if surrogate.profiles[0].lost and laid.error > RIDGE_MATTERS else ()
    return Diagnostics(correction, evaluations, laid.mode.distance, laid.error, probable, tails, ridge)
