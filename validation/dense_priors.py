"""Draws from the effects' priors by dense algebra, sharing no code with the package."""

import numpy as np


def laplacian(links: np.ndarray) -> np.ndarray:
    return np.diag(links.sum(1)) - links


def proper(precision: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=len(precision)))


def car(links: np.ndarray, rho: float, rng: np.random.Generator) -> np.ndarray:
    return proper(np.diag(links.sum(1)) - rho * links, rng)


def icar(links: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """On a connected map. It sums to zero, and the geometric mean of its variances is one."""
    values, vectors = np.linalg.eigh(laplacian(links))
    root = vectors[:, 1:] / np.sqrt(values[1:])
    # The symmetric root does not depend on the signs that LAPACK gives to the eigenvectors.
    return root @ vectors[:, 1:].T @ rng.normal(size=len(links)) / np.exp(np.log((root**2).sum(1)).mean() / 2)


def mixing(sds: list[float], correlation: float) -> np.ndarray:
    """diag(sds) times the symmetric root of a 2 by 2 correlation matrix."""
    values, vectors = np.linalg.eigh([[1, correlation], [correlation, 1]])
    return np.diag(sds) @ (vectors * np.sqrt(values)) @ vectors.T


def positive_poisson(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson given at least one event: draw the time of the first, and count those after it."""
    return 1 + rng.poisson(theta + np.log1p(rng.random(len(theta)) * np.expm1(-theta)))
