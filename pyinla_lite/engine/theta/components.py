"""Fisher scoring for variance components, with the average information (Gilmour, Thompson and Cullis 1995).

A field's matrices M_k are such components if each acts on a subspace of its own, of rank r_k, as in a BYM2 or a
Knorr-Held interaction. With Q_k = w_k M_k, the slope in log(1 / w_k) is (a_k - b_k) / 2, where a_k = x'Q_k x and
b_k = r_k - tr(S Q_k). The average information is (diag(a) - x'Q_j S Q_k x) / 2, and costs one solve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import STEP
from pyinla_lite.engine.latent.point import Evaluation
from pyinla_lite.engine.latent.system import System

FACTORS = (0.1, 10.0)  # The most by which one step changes a variance.
LEAST_INFORMATION = 0.5  # That of one level. It holds back a component of which the data say nothing.
INVERSIONS = 6  # Newton's steps from the variances back to theta.


@dataclass(frozen=True)
class ScoringStep:
    """For the coordinates `which` of theta; `information` is their log likelihood's expected curvature."""

    which: Array
    step: Array
    information: Array


def _slopes(field: Field, theta: Array) -> Array:
    """(matrices, hyperparameters): of the log variances."""
    ends = [np.log(field.weights(theta - step) / field.weights(theta + step)) for step in STEP * np.eye(len(theta))]
    return np.array(ends).T / (2 * STEP)


def _ranks(field: Field, theta: Array) -> Array | None:
    """Of the components, if theta moves each freely. The log determinant is then linear in the log weights."""
    if len(theta) != field.terms.shape[1] or not (field.weights(theta) > 0).all():
        return None
    others = theta + np.vstack([np.eye(len(theta)), -np.eye(len(theta))])
    moves = np.log([field.weights(other) / field.weights(theta) for other in others])
    gains = np.array([field.log_det(other) for other in others]) - field.log_det(theta)
    if not np.isfinite(moves).all():
        return None
    ranks, _, rank, _ = np.linalg.lstsq(moves, gains, rcond=None)
    return ranks if rank == len(theta) and np.allclose(moves @ ranks, gains) else None


def _reaching(field: Field, theta: Array, factors: Array) -> Array:
    """The step that multiplies the variances by these factors."""
    wanted, step = field.weights(theta) / factors, np.zeros(len(theta))
    for _ in range(INVERSIONS):
        gap = np.log(field.weights(theta + step) / wanted)
        step += np.linalg.lstsq(_slopes(field, theta + step), gap, rcond=None)[0].clip(-1, 1)
    return step


def scoring_step(system: System, evaluation: Evaluation) -> ScoringStep | None:
    """For all the fields that consist of components, if any do. The priors are left out."""
    from scipy.optimize import lsq_linear

    problem, theta, x = system.problem, evaluation.point.theta, evaluation.point.mean
    traces = system.prior.traces(evaluation.covariance)
    found, pulls, levels = [], [], []
    for field, own, nodes, trace in zip(
        problem.fields, problem.theta_spans, problem.latent_spans, traces, strict=False
    ):
        if field.parameters.size and (ranks := _ranks(field, theta[own])) is not None:
            found.append((field, own))
            levels.append(ranks - (weights := field.weights(theta[own])) * trace)
            for alone in np.diag(weights):
                pulls.append(np.zeros(system.size))
                pulls[-1][nodes] = np.bincount(field.rows, field.terms @ alone * x[nodes][field.cols], field.size)
    if not found:
        return None
    sides = np.column_stack(pulls)
    a, b = (np.maximum(part, 1e-9) for part in (x @ sides, np.concatenate(levels)))
    # The average information grows with a, and the expected one with b.
    information = (np.diag(a) - sides.T @ evaluation.factor.solve(sides)) * np.sqrt(np.outer(b / a, b / a)) / 2
    values, vectors = np.linalg.eigh(information)
    root = (vectors * np.sqrt(np.maximum(values, LEAST_INFORMATION))).T
    # Where one variance is held at its bound, its rivals must allow for that.
    changes = lsq_linear(root, np.linalg.solve(root.T, (a - b) / 2), np.subtract(FACTORS, 1), "bvls").x
    factors = np.split(1 + changes, np.cumsum([*map(len, levels)]))
    steps = [_reaching(field, theta[own], part) for (field, own), part in zip(found, factors, strict=False)]
    slopes = linalg.block_diag(*(_slopes(field, theta[own]) for field, own in found))
    which = np.concatenate([np.arange(own.start, own.stop) for _, own in found])
    return ScoringStep(which, np.concatenate(steps), slopes.T @ root.T @ root @ slopes)
