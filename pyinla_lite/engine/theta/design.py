"""Where in theta to approximate the latent field next."""

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.surrogate import Cloud, radial


def kernel_length(dimensions: int) -> float:
    return 1.2 * dimensions**0.5


def next_points(cloud: Cloud, known: Array, count: int) -> Array:
    """Members of the cloud that are both probable and far from the `known` scores and from each other.

    A pivoted Cholesky factorisation: each pick has the largest Gaussian-process variance, times a power of the density.
    """
    size, stride = known.shape[1], max(len(cloud.weights) // (250 + 16 * count), 1)
    # The heaviest members are always candidates: they are where the surrogate may have invented mass.
    candidates = np.union1d(np.arange(0, len(cloud.weights), stride), np.argsort(cloud.weights)[-2 * count :])
    scores, length, height = cloud.scores[candidates], kernel_length(size), cloud.score_density[candidates]
    typical = np.average(cloud.score_density[cloud.weights > 0], weights=cloud.weights[cloud.weights > 0])
    worth = np.exp(0.4 * np.minimum(height - typical + 1, 0))
    root = np.linalg.cholesky(radial(known, known, length) + 1e-6 * np.eye(len(known)))
    explained = np.zeros((len(known) + count, len(scores)))
    explained[: len(known)] = linalg.solve_triangular(root, radial(known, scores, length), lower=True)
    variance, picks = 1 - np.einsum("ij,ij->j", explained, explained), []
    for row in range(len(known), len(explained)):
        pick = int((np.sqrt(np.maximum(variance, 0)) * worth).argmax())
        column = radial(scores[pick : pick + 1], scores, length)[0] - explained[:, pick] @ explained
        explained[row] = column / np.sqrt(max(variance[pick], 0) + 1e-6)
        variance -= explained[row] ** 2
        worth[pick] = 0
        picks.append(pick)
    return candidates[picks]
