"""The shape of a Cox baseline: a quadratic spline in log time, straight beyond its outer knots."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters


@dataclass(frozen=True)
class Spline:
    """B-splines, so that each row of a design has three entries however many knots there are."""

    knots: tuple[float, ...]

    @property
    def sites(self) -> Array:
        """Where each coefficient lies (the Greville abscissae): a line's coefficients are its values there."""
        padded = np.pad(self.knots, 1, mode="edge")
        return (padded[1:] + padded[:-1]) / 2

    @property
    def knot_slopes(self) -> Sparse:
        """From the coefficients to the slope at each knot, between which the slope is linear."""
        inverse = 1 / np.diff(self.sites)
        return sparse.csr_array(sparse.diags([-inverse, inverse], [0, 1], shape=(len(inverse), len(inverse) + 1)))

    def _basis(self, x: Array, degree: int) -> Sparse:
        from scipy.interpolate import BSpline

        inside = np.clip(x, self.knots[0], self.knots[-1])
        return sparse.csr_array(BSpline.design_matrix(inside, np.pad(self.knots, degree, mode="edge"), degree))

    def slopes(self, x: Array) -> Sparse:
        return self._basis(x, 1) @ self.knot_slopes

    def values(self, x: Array) -> Sparse:
        beyond = x - np.clip(x, self.knots[0], self.knots[-1])
        return self._basis(x, 2) + scaled(beyond, self.slopes(x))

    def mean_slopes(self, x: Array, width: Array) -> Sparse:
        """The average slope from x to x + width."""
        wide = width > 1e-6
        chord = scaled(wide / np.maximum(width, 1e-6), self.values(x + width) - self.values(x))
        return chord + scaled(~wide, self.slopes(x + width / 2))

    def field(self, parameters: Parameters, slope: float, anchor: float) -> Field:
        """A random walk of the slopes at the knots, whose whole drift has sd `slope` * sd; zero at `anchor`.

        Straight lines, which are Weibull baselines, are not penalised.
        """
        steps = np.diff(self.knot_slopes.toarray(), axis=0)
        structure = steps.T @ steps * len(steps) / slope**2
        constraint = self.values(np.array([anchor]))
        free = np.linalg.svd(constraint.toarray())[2][1:]
        rank = len(steps)
        constant = float(np.log(np.linalg.eigvalsh(free @ structure @ free.T)[-rank:]).sum())
        return Field.from_matrices(
            [structure],
            parameters=parameters,
            weights=lambda theta: np.array([parameters.values(theta)["sd"] ** -2.0]),
            log_det=lambda theta: constant - 2 * rank * float(np.log(parameters.values(theta)["sd"])),
            rank=rank,
            constraints=constraint,
            pins=np.array([0, len(structure) - 1]),
        )


def scaled(factors: Array, design: Sparse) -> Sparse:
    """Each row of the design times its factor."""
    result = sparse.csr_array(design.multiply(factors[:, None] * 1.0))
    result.eliminate_zeros()
    return result
