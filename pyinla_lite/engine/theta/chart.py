"""Coordinates in which a ridge of constant total variance is straight.

Where two terms do much the same job, as noise and an iid effect do, the data fix a sum V of their variances far
better than its shares. In log sds that ridge is thin and bends through a right angle. With v the direction that
scales all those sds alike, moving along v until their mean log is log(V) / 2 flattens it, with unit Jacobian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, VARIANCE_POWERS, Parameters
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.point import Point

# Scales share a ridge if their partial correlation is below minus this.
RIVALRY = 0.45


@dataclass(frozen=True)
class Component:
    """The variance `name`^`power`, which theta[index] scales at `rate`; `others` may change its part in the sum."""

    name: str
    power: float
    index: int
    rate: float
    others: tuple[int, ...]


@dataclass(frozen=True)
class Chart:
    """V is `factors` times `terms`. Without components, it changes nothing. Points lie along the last axis."""

    parameters: Parameters
    components: tuple[Component, ...] = ()
    factors: Array | None = None

    @property
    def direction(self) -> Array:
        direction = np.zeros(self.parameters.size)
        direction[[own.index for own in self.components]] = [2 / own.rate for own in self.components]
        return direction

    def terms(self, thetas: Array) -> list[Array]:
        """For each component, its variance times a quadratic Bernstein basis in each of its other hyperparameters."""
        values, terms = self.parameters.values(thetas.T), []
        for own in self.components:
            shares = [special.expit(thetas[..., k]) for k in own.others]
            basis = [part / len(shares) for b in shares for part in ((1 - b) ** 2, 2 * b * (1 - b), b * b)] or [1.0]
            terms.append(np.stack([values[own.name] ** own.power * part for part in basis], axis=-1))
        return terms

    def _lift(self, thetas: Array) -> Array:
        """It does not change along the direction, so it is the same in both coordinates."""
        mean = np.mean([thetas[..., own.index] * own.rate / 2 for own in self.components], axis=0)
        return 0.5 * np.log(np.concatenate(self.terms(thetas), axis=-1) @ self.factors) - mean

    def to_chart(self, thetas: Array) -> Array:
        return thetas + self._lift(thetas)[..., None] * self.direction if self.components else thetas

    def to_theta(self, positions: Array) -> Array:
        return positions - self._lift(positions)[..., None] * self.direction if self.components else positions

    def jacobian(self, position: Array) -> Array:
        """d theta / d position."""
        steps = STEP * np.eye(len(position))
        return (self.to_theta(position + steps) - self.to_theta(position - steps)).T / (2 * STEP)

    def enter(self, point: Point) -> Point:
        """The point with its theta and gradient in these coordinates."""
        if not self.components:
            return point
        position = self.to_chart(point.theta)
        return replace(point, theta=position, gradient=point.gradient @ self.jacobian(position))

    def leave(self, point: Point) -> Point:
        if not self.components:
            return point
        gradient = np.linalg.solve(self.jacobian(point.theta).T, point.gradient)
        return replace(point, theta=self.to_theta(point.theta), gradient=gradient)

    def values(self, positions: Array) -> dict[str, Array]:
        """The reported hyperparameters."""
        values = self.parameters.values(self.to_theta(positions).T)
        return {name: values[name] for name in self.parameters.names}


def _components(problem: Problem, theta: Array) -> list[Component]:
    """The variances whose logarithm is linear in one coordinate."""
    parameters, size = problem.parameters, len(theta)
    values, found = parameters.values((theta + np.vstack([np.eye(size), -np.eye(size), np.zeros(size)])).T), []
    for role, power in VARIANCE_POWERS.items():
        for name in parameters.with_role(role):
            logs = power * np.log(values[name])
            up, down = logs[:size] - logs[-1], logs[-1] - logs[size:-1]
            linear = np.flatnonzero((np.abs(up - down) < 1e-9) & (np.abs(up) > 0.1))
            found += [Component(name, power, int(j), float(up[j]), ()) for j in linear[:1]]
    scales = {own.index for own in found}

    def others(index: int) -> tuple[int, ...]:
        span = next(span for span in problem.theta_spans if span.start <= index < span.stop)
        rest = sorted(set(range(span.start, span.stop)) - scales)
        return tuple(rest) if len(rest) <= 2 else ()

    return [replace(own, others=others(own.index)) for own in found] if len(scales) == len(found) else []


def first_chart(problem: Problem, theta: Array, hessian: Array) -> Chart:
    """From the curvature at the mode, whose stiff direction gives each variance's share of the sum there."""
    plain, scale = Chart(problem.parameters), hessian.diagonal() ** -0.5
    partial = hessian * scale * scale[:, None] - np.eye(len(theta))
    if np.abs(partial).max(initial=0) < RIVALRY:
        return plain
    found = _components(problem, theta)
    rivals = [a for a in found if any(partial[a.index, b.index] * np.sign(a.rate * b.rate) > RIVALRY for b in found)]
    if not rivals:
        return plain
    chart = replace(plain, components=tuple(rivals))
    pull = hessian @ chart.direction * chart.direction
    shares = np.maximum([pull[own.index] / pull.sum() for own in rivals], 1e-3)
    factors = [np.full(len(own), share / own.sum()) for own, share in zip(chart.terms(theta), shares, strict=True)]
    return replace(chart, factors=np.concatenate(factors))


def refitted(chart: Chart, points: Sequence[Point], stiffness: float) -> Chart:
    """From points in theta. As for any variance, the slope along the direction is (1 / V - 1) `stiffness` / 2."""
    from scipy.optimize import nnls

    assert chart.factors is not None
    slopes = np.array([point.gradient for point in points]) @ chart.direction
    inverse = np.maximum(1 + 2 * slopes / stiffness, 0.05)
    # How high the ridge is beside each point; those far from it, or beside a low part, count for little.
    ridge = np.array([point.log_density for point in points]) + stiffness / 4 * (inverse - 1 - np.log(inverse))
    near = np.abs(np.log(inverse)) < 1.5
    height = np.minimum(ridge - max(point.log_density for point in points), 0)
    weights = np.exp(height / 6) * near / (1 + 4 * np.log(inverse) ** 2)
    terms = np.concatenate(chart.terms(np.array([point.theta for point in points])), axis=-1) * chart.factors
    design = np.vstack([terms * (weights * inverse)[:, None], 0.01 * np.eye(len(chart.factors))])
    change = nnls(design, np.r_[weights, np.full(len(chart.factors), 0.01)])[0]
    return replace(chart, factors=chart.factors * np.maximum(change, 1e-6))
