"""Other coordinates for an effect's hyperparameters, in which their posterior is easier to explore."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.model.effects.structure import Growth, Rows, Structure


@dataclass(frozen=True)
class Standardising:
    """The old theta[moved] is shift + stretch * theta[moved], both given by `rule` from theta[drivers]."""

    moved: slice
    drivers: slice
    rule: Callable[[Array], tuple[Array, Array | float]]

    def old(self, theta: Array) -> Array:
        (shift, stretch), old = self.rule(theta[self.drivers]), theta.astype(float)
        old[self.moved] = shift + stretch * theta[self.moved]
        return old

    def log_jacobian(self, theta: Array) -> Array:
        return len(theta[self.moved]) * np.log(self.rule(theta[self.drivers])[1])

    def pull_back(self, theta: Array, slopes: Array, with_jacobian: bool = False) -> Array:
        """From a gradient in the old coordinates to one in the new."""
        result, along = slopes.copy(), slopes[self.moved]
        result[self.moved] *= self.rule(theta[self.drivers])[1]
        total, weighted = along.sum(), along @ theta[self.moved]

        def height(drivers: Array) -> Array:
            shift, stretch = self.rule(drivers)
            return shift * total + stretch * weighted + with_jacobian * len(along) * np.log(stretch)

        drivers = theta[self.drivers]
        steps = STEP * np.eye(len(drivers))
        result[self.drivers] += (height(drivers[:, None] + steps) - height(drivers[:, None] - steps)) / (2 * STEP)
        return result


def along_ridge(length: int) -> Standardising:
    """For (log sd, logit rho) of a series of this length.

    Once the correlation reaches across the series, the data fix only the size of the steps, and the sd grows as
    exp(logit rho / 2). Taking that growth out straightens the ridge.
    """
    return Standardising(slice(0, 1), slice(1, 2), lambda rho: (-special.log_expit(np.log(length) - rho[0]) / 2, 1.0))


def in_coordinates(structure: Structure, change: Standardising) -> Structure:
    """The same model, with theta in the new coordinates."""
    field, levels, old = structure.field, structure.levels, change.old
    own, start = field.parameters, field.parameters.start.copy()
    shift, stretch = change.rule(start[change.drivers])
    start[change.moved] = (start[change.moved] - shift) / stretch
    parameters = Parameters(
        start,
        lambda theta: own.log_prior(old(theta)) + change.log_jacobian(theta),
        lambda theta: own.values(old(theta)),
        own.names,
        own.densities,
        own.prior_gradient and (lambda theta: change.pull_back(theta, own.gradient(old(theta)), with_jacobian=True)),
        own.roles,
    )

    def locate(new: pd.DataFrame, near: Array | None = None) -> tuple[Rows, Growth]:
        rows, growth = levels.place(new, None if near is None else old(near))
        return rows, replace(growth, maps=lambda theta, rng, draws: growth.maps(old(theta), rng, draws))

    changed = replace(
        field,
        parameters=parameters,
        weights=lambda theta: field.weights(old(theta)),
        log_det=lambda theta: field.log_det(old(theta)),
        gradient=lambda theta, moments: change.pull_back(theta, field.score(old(theta), moments)),
    )
    return replace(structure, field=changed, levels=replace(levels, locate=locate, locate_near=locate))
