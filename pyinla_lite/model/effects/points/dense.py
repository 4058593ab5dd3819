"""The exact field: the inverse of the sites' whole correlation matrix."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.model.effects.points.kernel import NUGGET, Kernel
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import Growth, Map, entrywise


class Dense:
    def __init__(self, kernel: Kernel, places: Array, distances: Array) -> None:
        """`distances` are those of the lower triangle, row by row."""
        self.kernel, self.places, self.distances = kernel, places, distances
        self.rows, self.cols = np.tril_indices(len(places))
        self.root = Remembered(self._root)

    def _root(self, theta: Array) -> Array:
        """The Cholesky factor of the correlation matrix."""
        matrix = np.zeros((len(self.places),) * 2, order="F")
        values = self.kernel.correlation(self.distances, theta)
        matrix[self.rows, self.cols] = values + NUGGET * (self.rows == self.cols)
        return linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

    def field(self) -> Field:
        rows, cols, root, parameters = self.rows, self.cols, self.root, self.kernel.parameters
        size, copies = len(self.places), 2.0 - (rows == cols)
        weights = Remembered(lambda theta: lapack.dpotri(root(theta), lower=True)[0][rows, cols])

        def whole(values: Array) -> Array:
            matrix = np.empty((size, size))
            matrix[rows, cols] = matrix[cols, rows] = values
            return matrix

        def gradient(theta: Array, moments: Array) -> Array:
            """tr((Q E[xx'] Q - Q) dC) / 2, for the correlation matrix C and its inverse Q."""
            precision = whole(weights(theta))
            excess = copies * ((precision @ whole(moments / copies) @ precision)[rows, cols] - weights(theta))
            return np.array([excess @ slope / 2 for slope in self.kernel.slopes(self.distances, theta)])

        def log_det(theta: Array) -> float:
            return -2 * np.log(root(theta).diagonal()).sum()

        return entrywise(
            size, rows, cols, parameters=parameters, weights=weights, log_det=log_det, rank=size, gradient=gradient
        )

    def kriging(self, sites: Array) -> Growth:
        """New sites, given all the fitted ones and each other."""
        correlation, distances = self.kernel.correlation, self.kernel.geometry.distances

        def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
            factor = self.root(theta)

            def whiten(values: Array) -> Array:
                return linalg.solve_triangular(factor, values, lower=True, check_finite=False)

            def noise(z: Array) -> Array:
                own = correlation(distances(sites[:, None], sites), theta)
                return np.linalg.cholesky(own + NUGGET * np.eye(len(sites)) - loading.T @ loading) @ z

            loading = whiten(correlation(distances(self.places[:, None], sites), theta))
            return lambda levels: loading.T @ whiten(levels), noise

        return Growth(len(sites), len(sites), maps)
