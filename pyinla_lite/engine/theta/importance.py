"""Importance sampling from the surrogate, and choosing among the draws where to evaluate the true density."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import INTERVAL
from pyinla_lite.engine.quadrature import quasi_normals
from pyinla_lite.engine.theta.surrogate import Surrogate, radial

WIDENING, LEAST_VARIANCE = 0.6, 0.02  # A proposal is wider than its pilot, and cannot collapse, so no weight is huge.
SPACING = 1.2  # Points nearer than this in each normal score, on average, say much the same.
CANDIDATES, MORE_FOR_EACH = 250, 16  # More draws to choose among would only cost time.
TEMPERING = 0.4  # The power of the density in a point's worth: below one, since the intervals end in the tails.


@dataclass(frozen=True)
class ImportanceSample:
    """Weighted thetas, one to a row, with their normal scores.

    log_density is that of theta, and score_density that of the scores, in which long tails count for their mass.
    """

    thetas: Array
    scores: Array
    weights: Array
    log_density: Array
    score_density: Array
    log_evidence: float

    @property
    def degenerate(self) -> bool:
        """Whether one draw holds a whole tail of an interval, as it does when the surrogate invents a narrow peak."""
        return bool(self.weights.max() > INTERVAL[0])

    def spread(self) -> tuple[Array, Array]:
        """The mean of the scores, and the root of their covariance."""
        centred = self.scores - (mean := self.weights @ self.scores)
        return mean, np.linalg.cholesky((centred.T * self.weights) @ centred + LEAST_VARIANCE * np.eye(len(mean)))


def importance_sample(surrogate: Surrogate, count: int, pilot: ImportanceSample | None = None) -> ImportanceSample:
    """From a widened Gaussian in the normal scores, fitted to the `pilot` where there is one."""
    size = surrogate.size
    mean, root = pilot.spread() if pilot else (np.zeros(size), np.eye(size))
    normals, root = quasi_normals(count, size), root * (1 + WIDENING / size**0.5)
    log_proposal = -0.5 * (np.einsum("ij,ij->i", normals, normals) + size * np.log(2 * np.pi))
    scores = mean + normals @ root.T
    thetas, log_density, log_weights = surrogate.weigh(scores, log_proposal - np.log(root.diagonal()).sum())
    weights = np.exp(log_weights - log_weights.max())
    evidence = float(log_weights.max() + np.log(weights.mean()))
    return ImportanceSample(thetas, scores, weights / weights.sum(), log_density, log_weights + log_proposal, evidence)


def nearness(a: Array, b: Array) -> Array:
    """Of two sets of normal scores."""
    return radial(a, b, SPACING * a.shape[1] ** 0.5)


def next_points(sample: ImportanceSample, known: Array, count: int) -> Array:
    """Thetas of the sample that are both probable and far from the `known` scores and from each other.

    A pivoted Cholesky factorisation: each pick has the largest Gaussian-process variance, times a power of the density.
    """
    weights, stride = sample.weights, max(len(sample.weights) // (CANDIDATES + MORE_FOR_EACH * count), 1)
    # The heaviest draws are always candidates: they are where the surrogate may have invented mass.
    candidates = np.union1d(np.arange(0, len(weights), stride), np.argsort(weights)[-2 * count :])
    scores, typical = sample.scores[candidates], weights[weights > 0] @ sample.score_density[weights > 0]
    worth = np.exp(TEMPERING * np.minimum(sample.score_density[candidates] - typical + 1, 0))
    root = np.linalg.cholesky(nearness(known, known) + 1e-6 * np.eye(len(known)))
    explained = np.zeros((len(known) + count, len(scores)))
    explained[: len(known)] = linalg.solve_triangular(root, nearness(known, scores), lower=True)
    variance, picks = 1 - np.einsum("ij,ij->j", explained, explained), []
    for row in range(len(known), len(explained)):
        picks.append(pick := int((np.sqrt(np.maximum(variance, 0)) * worth).argmax()))
        column = nearness(scores[pick : pick + 1], scores)[0] - explained[:, pick] @ explained
        explained[row] = column / np.sqrt(max(variance[pick], 0) + 1e-6)
        variance -= explained[row] ** 2
        worth[pick] = 0
    return sample.thetas[candidates[picks]]
