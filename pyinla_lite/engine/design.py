"""Where in theta to approximate the latent field, and what weight each such point gets."""

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.engine.surrogate import Cloud, radial


def _length(dimensions: int) -> float:
    return 1.2 * dimensions**0.5


def next_points(cloud: Cloud, known: Array, count: int) -> Array:
    """Members of the cloud that are both probable and far from the `known` scores and from each other.

    A pivoted Cholesky factorisation: each pick has the largest Gaussian-process variance, times a power of the density.
    """
    stride = max(len(cloud.weights) // (250 + 8 * count), 1)
    candidates = np.arange(0, len(cloud.weights), stride)
    scores, length = cloud.scores[candidates], _length(known.shape[1])
    worth = cloud.weights[candidates] ** 0.5 * np.exp(
        -0.15 * np.einsum("ij,ij->i", scores, scores) / known.shape[1] ** 0.5
    )
    root = np.linalg.cholesky(radial(known, known, length) + 1e-6 * np.eye(len(known)))
    explained = np.zeros((len(known) + count, len(scores)))
    explained[: len(known)] = linalg.solve_triangular(root, radial(known, scores, length), lower=True)
    variance, picks = 1 - np.einsum("ij,ij->j", explained, explained), []
    for row in range(len(known), len(explained)):
        pick = int((variance * worth).argmax())
        column = radial(scores[pick : pick + 1], scores, length)[0] - explained[:, pick] @ explained
        explained[row] = column / np.sqrt(max(variance[pick], 0) + 1e-6)
        variance -= explained[row] ** 2
        worth[pick] = 0
        picks.append(pick)
    return candidates[picks]


def mixture_weights(cloud: Cloud, scores: Array, thetas: Array) -> Array:
    """Non-negative weights under which the points have the cloud's low moments, and resemble it otherwise."""
    from scipy.optimize import nnls

    size = scores.shape[1]
    centre = cloud.weights @ cloud.thetas
    scale = np.sqrt(cloud.weights @ (cloud.thetas - centre) ** 2)
    first, second = np.triu_indices(size, 1)

    def features(u: Array, theta: Array) -> Array:
        square, cross = u * u, u[:, first] * u[:, second]
        powers = [10 * u, 3 * square, 2 * cross / size**0.5, 0.5 * square * u, 0.15 * square * square]
        return np.hstack([np.full((len(u), 1), 100.0), 3 * (theta - centre) / scale, *powers])

    own = features(scores, thetas)
    gram = own @ own.T + 2 * radial(scores, scores, _length(size)) + 0.01 * np.eye(len(own))
    target = own @ (cloud.weights @ features(cloud.scores, cloud.thetas))
    target += 2 * cloud.weights @ radial(cloud.scores, scores, _length(size))
    root = np.linalg.cholesky(gram)
    weights = nnls(root.T, linalg.solve_triangular(root, target, lower=True), maxiter=50 * len(own))[0]
    weights[weights < 1e-5] = 0
    return weights / weights.sum()
