"""Dense coordinates for a small latent field, in which it has no constraints and can be drawn a few rows at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.likelihood import Likelihood
from pyinla_lite.engine.latent.prior import constraints_and_pins
from pyinla_lite.engine.latent.system import System

NEGLIGIBLE = 1e-9  # A loading below this share of its row's largest is rounding.


@dataclass(frozen=True)
class Basis:
    """x = `axes` v, and the live rows' predictors are their offsets plus `designs` v, which is (K, rows, size).

    Coordinates are drawn from the last to the first. The coefficients come last, with the `given` ones at the very
    end. Each axis before them is what one more row adds to those after it, so rows become known one by one.
    The axes are orthonormal but for each field's `scale`.

    factors: for each predictor, the factor of a row's density that it enters. A Cox baseline's slope has its own.
    """

    system: System
    axes: Array
    scale: Array
    designs: Array
    given: Array
    factors: Array

    @classmethod
    def of(cls, system: System, given: Array) -> "Basis":
        """`given` are nodes of the coefficients."""
        problem, inner = system.problem, system.problem.latent_spans[-1].start
        designs = np.array([design[system.live].toarray() for design in problem.rows.designs])
        # Rotation mixes the effects, so a slope on large numbers is first put on the scale of the rest.
        reach = [np.abs(designs[..., span]).max(initial=0) or 1.0 for span in problem.latent_spans]
        scale = 1 / np.repeat([*reach[:-1], 1.0], [field.size for field in problem.fields])[:, None]
        constraints = constraints_and_pins(problem)[0].toarray()[:, :inner]
        free = scale[:inner] * (linalg.null_space(constraints) if len(constraints) else np.eye(inner))
        factors = connected_components(_bend_at_start(system).any(2))[1]
        if free.size:
            free = _row_by_row(free, [designs[factors == k, :, :inner].reshape(-1, inner) for k in np.unique(factors)])
        nodes = np.append(np.setdiff1d(np.arange(inner, system.size), given), given)
        axes = np.hstack([np.pad(free, ((0, system.size - inner), (0, 0))), np.eye(system.size)[:, nodes]])
        return cls(system, axes, scale, designs @ axes, given, factors)

    @property
    def drawn(self) -> int:
        """How many coordinates are not given."""
        return self.axes.shape[1] - len(self.given)

    @cached_property
    def inverse(self) -> Array:
        return (self.axes / self.scale**2).T

    @cached_property
    def moved(self) -> Array:
        """The predictors that depend on the drawn coordinates."""
        return np.flatnonzero(self.designs[..., : self.drawn].any((1, 2)))

    @cached_property
    def sums(self) -> list[Array]:
        """The `moved` predictors, with those together that count only by their sum, as a Cox model's first two do."""
        bend = _bend_at_start(self.system)[self.moved]
        alike = np.array([[np.allclose(one, other, atol=0) for other in bend] for one in bend])
        return [self.moved[own] for k, own in enumerate(alike) if not own[:k].any()]

    @cached_property
    def stages(self) -> list[tuple[int, Array, Array, Likelihood]]:
        """In the order of drawing: a coordinate, the rows of which it completes a factor, the predictors of those
        factors, and the rows' likelihood."""
        inner = self.axes.shape[1] - self.system.problem.fields[-1].size
        sizes = np.abs(self.designs[..., : self.drawn])
        sizes = np.array([sizes[self.factors == k].max(0) for k in self.factors])
        touched = np.pad(sizes > 0, ((0, 0), (0, 0), (0, 1)), constant_values=True)
        touched[..., :inner] = sizes[..., :inner] > NEGLIGIBLE * sizes[..., :inner].max(2, keepdims=True, initial=0)
        last = touched.argmax(2)
        groups = [(int(j), np.flatnonzero((last == j).any(0))) for j in np.unique(last[last < self.drawn])[::-1]]
        return [(j, rows, last[:, rows] == j, self.system.likelihood.take(rows)) for j, rows in groups]

    @cached_property
    def _precisions(self) -> list[Callable[[Array], Array]]:
        problem = self.system.problem
        return [
            _rotated(field, self.axes[span]) for field, span in zip(problem.fields, problem.latent_spans, strict=True)
        ]

    def prior(self, thetas: Array) -> tuple[Array, Array]:
        """For thetas in rows: the precisions of v, and their `Precision.log_scale`, which is NaN where one fails."""
        problem, size = self.system.problem, self.axes.shape[1]
        log_scale = problem.parameters.log_prior(thetas.T) + self.system.prior.constant
        log_scale = log_scale + (np.log(self.scale) * (self.axes / self.scale) ** 2).sum()
        precisions = np.zeros((len(thetas), size, size))
        for field, span, rotated in zip(problem.fields, problem.theta_spans, self._precisions, strict=False):
            own = thetas[:, span] if field.parameters.size else thetas[:1, span]
            weights, log_det = np.zeros((len(own), field.terms.shape[1])), np.full(len(own), np.nan)
            for k, theta in enumerate(own):
                with suppress(ArithmeticError, ValueError):  # So far out, a user's own precision may not be defined.
                    weights[k], log_det[k] = field.weights(theta), field.log_det(theta)
            precisions += rotated(weights)
            log_scale += 0.5 * log_det
        return precisions, log_scale


def _bend_at_start(system: System) -> Array:
    problem = system.problem
    return system.derivatives(system.predictor(problem.start), problem.parameters.start, 2)[2]


def _row_by_row(free: Array, designs: list[Array]) -> Array:
    """The `free` axes, turned so that from the last back each adds one row: first of the design that needs fewest."""
    # Sorted, so that the axes do not depend on the order of the rows.
    distinct, done = [np.unique(design, axis=0) for design in designs], []
    for rows in sorted(distinct, key=lambda own: np.linalg.matrix_rank(own @ free)):
        turn, triangle, _ = linalg.qr((rows @ free).T, pivoting=True)
        sizes = np.abs(triangle.diagonal())
        used, free = np.hsplit(free @ turn, [int((sizes > NEGLIGIBLE * sizes.max(initial=0)).sum())])
        done.append(used)
        if not free.size:
            break
    return np.hstack([*done, free])[:, ::-1]


def _rotated(field: Field, axes: Array) -> Callable[[Array], Array]:
    """From the weights of the field's matrices, one set to a row, to its part of the precisions."""

    def rotated(weights: Array) -> Array:
        whole = np.zeros((len(weights), field.size, field.size))
        whole[:, field.rows, field.cols] = (field.terms @ weights.T).T
        return axes.T @ whole @ axes

    if field.terms.shape[1] > field.size:
        return rotated
    each = rotated(np.eye(field.terms.shape[1]))
    return lambda weights: np.tensordot(weights, each, 1)
