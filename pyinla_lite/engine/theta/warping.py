"""Coordinates in which the log likelihood of theta is nearly a sum of quadratics, one for each effect.

With much data it is nearly quadratic in a share or a correlation itself, right up to its bounds. The long tail of the
logit is then all the prior's, which is known. An sd may suit its logarithm, or itself when it is near zero, or a
negative power when its effect has few levels.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.engine.theta.mode import unit_diagonal

LINKED = 0.25  # Effects are taken as one where two of their hyperparameters have this partial correlation.
FAR = 40.0  # A value that is the same here and at twice this theta has reached a bound.
POWER = -2 / 3  # Of an sd, in which the likelihood of a normal sample has no cubic term (Sprott 1973).

WARPS: dict[str, Callable[[Array], Array]] = {
    "none": lambda theta: theta,
    "share": special.expit,
    "scale": np.exp,
    "power": lambda theta: -np.exp(POWER * theta),
}


def warp_choices(parameters: Parameters) -> list[tuple[str, ...]]:
    """For each coordinate of theta, the likeliest first."""
    choices: list[tuple[str, ...]] = []
    for axis in np.eye(parameters.size):
        values = parameters.values(parameters.start[:, None] + FAR * np.outer(axis, [-1, 1, -2, 2])).values()
        bounded = all(np.allclose(own[:2], own[2:]) for own in values)
        choices.append(("share", "none") if bounded else ("none", "scale", "power"))
    return choices


def mean_and_covariance(values: Array, weights: Array) -> tuple[Array, Array]:
    centred = values - (mean := weights @ values)
    return mean, (centred.T * weights) @ centred


@dataclass(frozen=True)
class Warping:
    """Warps theta, and then whitens a weighted sample of it (one to a row) within each of the `spans`."""

    thetas: Array
    weights: Array
    spans: Sequence[slice]
    warps: tuple[str, ...]

    def _warped(self, thetas: Array) -> Array:
        return np.column_stack([WARPS[name](column) for name, column in zip(self.warps, thetas.T, strict=True)])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return mean_and_covariance(self._warped(self.thetas), self.weights)

    @cached_property
    def groups(self) -> Array:
        """A label for each coordinate. Those of different groups are nearly independent."""
        from scipy.sparse.csgraph import connected_components

        linked = np.abs(unit_diagonal(np.linalg.inv(self._moments[1]))) > LINKED
        for span in self.spans:
            linked[span, span] = True
        return connected_components(sparse.csr_matrix(linked), directed=False)[1]

    @property
    def linked(self) -> Array:
        return self.groups[:, None] == self.groups

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self._moments[1] * self.linked))

    def positions(self, thetas: Array) -> Array:
        """(coordinates, thetas)."""
        return self._whitening @ (self._warped(thetas) - self._moments[0]).T

    def radii(self, thetas: Array) -> Array:
        """(coordinates, thetas): the length of the position within each coordinate's group."""
        return np.sqrt(self.linked @ self.positions(thetas) ** 2)

    def rewarped(self, index: int, choices: Sequence[str]) -> Iterator["Warping"]:
        others = (name for name in choices if name != self.warps[index])
        return (replace(self, warps=(*self.warps[:index], name, *self.warps[index + 1 :])) for name in others)
