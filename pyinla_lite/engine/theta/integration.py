"""The nested Laplace approximation: find the mode of theta, map its posterior, and mix the latent approximations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.theta.corrections import Correction, choose_correction
from pyinla_lite.engine.theta.evaluator import Evaluator
from pyinla_lite.engine.theta.mapping import Integration, settle, survey
from pyinla_lite.engine.theta.search import Summit, axes_of, climb
from pyinla_lite.engine.theta.surrogate import even_normals
from pyinla_lite.errors import FitError


@dataclass(frozen=True)
class Report:
    """Evidence on how the fit went.

    distance: from the centre to the mode of theta, in sds.
    change: what the last batch of points did to the log density of theta, as an sd over its posterior.
    failures: probable thetas at which the latent approximation broke down.
    open_tails: hyperparameters whose posterior had not fallen off where the search ended.
    lost_ridge: those along a ridge that curves too sharply to be followed.
    """

    correction: Correction
    evaluations: int
    distance: float = 0.0
    change: float = 0.0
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
    report: Report


@dataclass(frozen=True)
class Exploration:
    """An approximation, its point at the mode, and the map of theta, which a sampler can reuse."""

    approximation: Approximation
    centre: Point
    map: Integration | None = None


def first_point(evaluator: Evaluator) -> Point:
    for shift in (0, -1, 1, -3):
        point = evaluator(evaluator.start + shift)
        if point is not None:
            return point
    raise FitError(
        f"The fit could not start: {evaluator.failures[0][1]}. Look for extreme values in the response, covariates, "
        "offsets or weights, and rescale them; or for a coefficient with a flat prior that the data do not pin down."
    )


def _approach(evaluator: Evaluator) -> tuple[Point, Array | None]:
    """A few fixed-point steps (MacKay 1992), which find the scales from afar faster than BFGS; and a curvature.

    For a log sd the gradient is a - b, with a = x'Qx and b the effective number of levels, and the step is
    log(a / b) / 2. The same rule serves any hyperparameter for which the two have one sign.
    """
    point, hessian, prior = first_point(evaluator), None, evaluator.system.prior
    last_ratio, last_step = None, np.zeros(0)
    for _ in range(5 if len(point.theta) else 0):
        assert evaluator.latest is not None
        b = -prior.score(point.theta, prior.moments(evaluator.latest.covariance, 0 * point.mean, point.mean))
        a = point.gradient + b
        usable = (a * b > 0) & (np.arange(len(a)) < evaluator.system.family.start)
        ratio = np.where(usable, np.sign(b) * np.log(a / b), point.gradient / (np.abs(point.gradient) + 1)) / 2
        # The rule creeps where the data say little about each level; a secant makes up for that.
        step = ratio
        if last_ratio is not None:
            step = ratio / np.nan_to_num((last_ratio - ratio) / last_step, nan=1).clip(0.15, 1)
            hessian = np.diag(np.nan_to_num(point.gradient / step, nan=1).clip(0.3, 2 + 3 * np.abs(b)))
        if step @ point.gradient < 1 or np.abs(point.gradient[~usable]).max(initial=0) > 10:
            break
        trial = evaluator(point.theta + step.clip(-2, 2))
        if trial is None or trial.log_density < point.log_density:
            break
        point, last_ratio, last_step = trial, ratio, trial.theta - point.theta
    return point, hessian


def explore(
    system: System,
    corrections: str = "auto",
    integrate: bool = True,
    tick: Callable[[], None] = lambda: None,
    threads: int = 1,
) -> Exploration:
    """Without `integrate`, theta stays at its mode (empirical Bayes), and its own spread is taken as Gaussian."""
    evaluator = Evaluator(system, tick, threads)
    size = len(evaluator.start)
    summit = climb(evaluator, *_approach(evaluator), within=0.2 if integrate else 0.01)
    evaluator.forget_far(summit.point.log_density, 8)
    correction, centre = choose_correction(evaluator, summit, corrections)
    summit = Summit(centre, summit.hessian)
    if not (integrate and size):
        summit = settle(evaluator, summit, 0.02)
        normals = even_normals(4096, size) if size else np.zeros((1, 0))
        sample = summit.point.theta + normals @ axes_of(summit.hessian).T
        evidence = summit.point.log_density - 0.5 * np.linalg.slogdet(summit.hessian / (2 * np.pi))[1]
        points = (_finish(summit.point, centre, correction),)
        report = Report(correction, evaluator.count, summit.distance)
        weights = np.full(len(sample), 1 / len(sample))
        return Exploration(Approximation(points, np.ones(1), sample.T, weights, float(evidence), report), summit.point)
    try:
        found = survey(evaluator, summit)
    except ValueError as error:  # LinAlgError is one, as is SciPy's refusal of a matrix that is not finite
        raise FitError(
            "The posterior of the hyperparameters is too irregular to map. Give them firmer priors, or drop an "
            'effect that the data say nothing about; method="eb" shows where their mode lies.'
        ) from error
    chart, cloud, used = found.chart, found.cloud, np.flatnonzero(found.weights)
    approximation = Approximation(
        tuple(_finish(chart.leave(found.points[k]), centre, correction) for k in used),
        found.weights[used],
        chart.to_theta(cloud.thetas).T,
        cloud.weights,
        cloud.log_evidence,
        _report(evaluator, found, correction),
    )
    return Exploration(approximation, chart.leave(found.summit.point), found)


def _report(evaluator: Evaluator, found: Integration, correction: Correction) -> Report:
    surrogate, leading = found.surrogate, np.argsort(-np.abs(found.surrogate.axes), axis=0).T.tolist()
    failed = np.array([theta for theta, _ in evaluator.failures]).reshape(-1, surrogate.size)
    failures = int((surrogate.log_density(failed) > surrogate.top - 3 - surrogate.size / 2).sum())
    tails = tuple(own[0] for own, profile in zip(leading, surrogate.profiles, strict=True) if profile.open)
    ridge = tuple(leading[0][:2]) if surrogate.profiles[0].lost and found.change > 0.1 else ()
    return Report(correction, evaluator.count, found.summit.distance, found.change, failures, tails, ridge)


def _finish(point: Point, centre: Point, correction: Correction) -> Point:
    """Give the point the mode's skewness if it has none, and hold back a large shift that nothing confirmed."""
    if point.level_skewness is None:
        point = replace(point, level_skewness=centre.level_skewness, row_skewness=centre.row_skewness)
    if correction.applied == "none":
        return replace(point, mean=point.centre)
    if np.isnan(correction.second_order) and correction.first_order > 0.5:
        return replace(point, mean=point.centre + (point.mean - point.centre) * 0.5 / correction.first_order)
    return point
