"""The mode of the hyperparameters' posterior, and its curvature there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from pyinla_lite.arrays import Array

LONGEST_STEP = 2.0
FLATTEST = 0.02


class Located(Protocol):
    @property
    def theta(self) -> Array: ...
    @property
    def log_density(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


P = TypeVar("P", bound=Located)


@dataclass(frozen=True)
class Summit(Generic[P]):
    """`hessian` is that of minus the log density."""

    point: P
    hessian: Array

    @property
    def distance(self) -> float:
        """How far the true mode seems to be, in posterior sds."""
        gradient = self.point.gradient
        return float(np.sqrt(abs(gradient @ np.linalg.solve(self.hessian, gradient))))


def climb(
    evaluate: Callable[[Array], P | None], point: P, hessian: Array | None = None, within: float = 0.2
) -> Summit[P]:
    """BFGS with a cap on the step, until the mode is `within` so many sds. `evaluate` returns None where it fails."""
    guessed, cap, highest = hessian is None, 1.0, point.log_density
    hessian = np.diag(np.abs(point.gradient) + 1) if hessian is None else hessian
    for _ in range(100 + 10 * len(point.theta)):
        if Summit(point, hessian).distance < within and not (
            guessed and np.abs(point.gradient).max(initial=0) > within
        ):
            break
        step = _capped_step(hessian, point.gradient, cap)
        trial = evaluate(point.theta + step)
        longest = np.abs(step).max()
        gain = -np.inf if trial is None else trial.log_density - point.log_density
        if trial is not None and gain > -10 * (1 + step @ point.gradient):
            fall = point.gradient - trial.gradient
            if guessed:
                # Hyperparameters are roughly independent, and their scales differ by orders of magnitude.
                secant = np.abs(fall) / np.maximum(np.abs(step), 1e-3)
                hessian, guessed = np.diag(np.clip(secant, 0.3 * hessian.diagonal(), 30 * hessian.diagonal())), False
            hessian = _update(hessian, step, fall)
        # Where the values are too close to tell apart, the gradients decide.
        if trial is not None and (
            gain > 0 or (trial.log_density > highest - 0.05 and step @ (point.gradient + trial.gradient) > 0)
        ):
            point, cap, highest = trial, min(2 * cap, LONGEST_STEP), max(highest, trial.log_density)
        else:
            cap = longest / 3
            if cap < 0.02 * within / np.sqrt(hessian.diagonal().max()):
                break
    return Summit(point, hessian)


def _capped_step(hessian: Array, gradient: Array, cap: float) -> Array:
    """Newton's step, with a ridge that holds back the flat directions until none moves by more than `cap`."""
    step, ridge = np.linalg.solve(hessian, gradient), 0.0
    while np.abs(step).max() > cap:
        ridge = 1.5 * ridge + 0.25 * np.abs(gradient)[np.abs(step).argmax()] / cap + 1e-3
        step = np.linalg.solve(hessian + ridge * np.eye(len(step)), gradient)
    return step


def _update(hessian: Array, step: Array, fall: Array) -> Array:
    """BFGS, with Powell's damping to stay positive definite."""
    expected = hessian @ step
    size, bend = step @ expected, step @ fall
    if bend < 0.2 * size:
        mix = 0.8 * size / (size - bend)
        fall = mix * fall + (1 - mix) * expected
    updated = hessian - np.outer(expected, expected) / size + np.outer(fall, fall) / (step @ fall)
    # Gradients that differ by twenty orders of magnitude leave only rounding errors in the smaller curvatures.
    scale = updated.diagonal() ** -0.5
    usable = np.isfinite(updated).all() and np.isfinite(scale).all()
    return updated if usable and np.linalg.eigvalsh(updated * scale * scale[:, None])[0] > 1e-14 else hessian


def axes_of(hessian: Array) -> Array:
    """Columns that whiten the Gaussian with this precision.

    A pivoted Cholesky factor of the covariance: the first moves the least certain hyperparameter, with the others
    following, so a long ridge gets an axis to itself.
    """
    rest, columns = np.linalg.inv(hessian), []
    for _ in range(len(rest)):
        pivot = rest.diagonal().argmax()
        columns.append(rest[:, pivot] / np.sqrt(rest[pivot, pivot]))
        rest = rest - np.outer(columns[-1], columns[-1])
    return np.array(columns).reshape(hessian.shape).T


def measure(evaluate_all: Callable[[Array], Sequence[P | None]], summit: Summit[P], length: float = 0.8) -> Summit[P]:
    """The curvature from differences of exact gradients, `length` sds away, made positive definite."""
    point, axes = summit.point, axes_of(summit.hessian).T
    if not len(axes):
        return summit
    scale = summit.hessian.diagonal() ** -0.5
    if np.linalg.eigvalsh(summit.hessian * scale * scale[:, None])[0] > 0.1:
        # Short of a narrow ridge, move one at a time: an oblique step would pass off one's skew as correlation.
        axes = np.diag(scale)
    steps = axes * (np.minimum(length, 1 / np.abs(axes).max(1)) * np.where(axes @ point.gradient < 0, -1, 1))[:, None]
    falls = np.full(steps.shape, np.nan)
    for change in (1, -1, -0.2, -0.2):
        left = np.flatnonzero(np.isnan(falls[:, 0]))
        steps[left] *= change
        for j, other in zip(left, evaluate_all(point.theta + steps[left]), strict=True):
            if other is not None and other.log_density > point.log_density - 4:
                falls[j] = point.gradient - other.gradient
    if np.isnan(falls).any():
        return summit
    basis = steps.T
    local = basis.T @ falls.T
    values, vectors = np.linalg.eigh((local + local.T) / 2)
    back = np.linalg.solve(basis.T, vectors)
    values, vectors = np.linalg.eigh((back * np.maximum(np.abs(values), 0.02 * length**2)) @ back.T)
    return Summit(point, (vectors * np.maximum(values, FLATTEST)) @ vectors.T)
