"""Dense coordinates for a small latent field, in which it has no constraints and can be drawn a few rows at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.likelihood import Likelihood
from pyinla_lite.engine.latent.prior import constraints_and_pins
from pyinla_lite.engine.latent.system import System
from pyinla_lite.linalg.patterns import pointer, row_pairs

NEGLIGIBLE = 1e-9  # A loading below this share of its row's largest is rounding.
ROUNDING = 1e-14  # In what the constraints make one node do as another moves by one.
MOSTLY_ZERO = 0.2  # Designs with a smaller share of entries are multiplied as sparse ones.


@dataclass(frozen=True)
class Basis:
    """x = `axes` v, and the live rows' predictors are their offsets plus `designs` v, which is (K, rows, size).

    Coordinates are drawn from the last to the first. The coefficients come last, with the `given` ones at the very
    end. Each axis before them is a node, with what the constraints make others do; or, once `row_by_row`, what one
    more row adds to those after it, so that rows become known one by one.

    bend: the likelihood's second derivatives at its start, which show what predictors it reads together.
    """

    system: System
    axes: Array
    designs: Array
    given: Array
    bend: Array

    @classmethod
    def of(cls, system: System, given: Array) -> "Basis":
        """`given` are nodes of the coefficients."""
        problem, inner = system.problem, system.problem.latent_spans[-1].start
        free = _unconstrained(constraints_and_pins(problem)[0].toarray()[:, :inner])
        nodes = np.append(np.setdiff1d(np.arange(inner, system.size), given), given)
        axes = linalg.block_diag(free, np.eye(len(nodes))[:, nodes - inner])
        designs = np.array([design[system.live] @ axes for design in problem.rows.designs])
        bend = system.derivatives(system.predictor(problem.start), problem.parameters.start, 2)[2]
        return cls(system, axes, designs, given, bend)

    def row_by_row(self) -> "Basis":
        problem = self.system.problem
        inner, count = problem.latent_spans[-1].start, self.axes.shape[1] - problem.fields[-1].size
        if not count:
            return self
        designs = np.array([design[self.system.live].toarray() for design in problem.rows.designs])
        # Rotation mixes the effects, so a slope on large numbers is first put on the scale of the rest.
        reach = [np.abs(designs[..., span]).max(initial=0) or 1.0 for span in problem.latent_spans[:-1]]
        scale = 1 / np.repeat(reach, [field.size for field in problem.fields[:-1]])[:, None]
        parts = [designs[self.factors == k, :, :inner].reshape(-1, inner) for k in np.unique(self.factors)]
        axes = self.axes.copy()
        axes[:inner, :count] = _row_by_row(scale * np.linalg.qr(axes[:inner, :count])[0], parts)
        return replace(self, axes=axes, designs=designs @ axes)

    @property
    def drawn(self) -> int:
        """How many coordinates are not given."""
        return self.axes.shape[1] - len(self.given)

    @cached_property
    def _orthogonal(self) -> tuple[Array, Array]:
        return np.linalg.qr(self.axes)

    @cached_property
    def inverse(self) -> Array:
        turn, triangle = self._orthogonal
        return linalg.solve_triangular(triangle, turn.T)

    @cached_property
    def factors(self) -> Array:
        """For each predictor, the factor of a row's density that it enters. A Cox baseline's slope has its own."""
        return connected_components(self.bend.any(2))[1]

    @cached_property
    def moved(self) -> Array:
        """The predictors that depend on the drawn coordinates."""
        return np.flatnonzero(self.designs[..., : self.drawn].any((1, 2)))

    @cached_property
    def sums(self) -> list[Array]:
        """The `moved` predictors, with those together that count only by their sum, as a Cox model's first two do."""
        bend = self.bend[self.moved]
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
    def _pairs(self) -> Sparse | None:
        """The map from the rows' curvatures to B'WB, with both flattened. None where the designs are too full."""
        designs = self.designs[..., : self.drawn]
        if not designs.size or (designs != 0).mean() > MOSTLY_ZERO:
            return None
        thin, maps = [sparse.csr_array(design) for design in designs], []
        for left, right in product(thin, repeat=2):
            a, b = row_pairs(left.indptr, right.indptr)
            entries = left.data[a] * right.data[b], left.indices[a] * self.drawn + right.indices[b]
            starts = pointer(np.diff(left.indptr) * np.diff(right.indptr))
            maps.append(sparse.csr_array((*entries, starts), (left.shape[0], self.drawn**2)))
        return sparse.vstack(maps, format="csr")

    def add_rows(self, precisions: Array, curvature: Array) -> None:
        """Adds B'WB, in the drawn coordinates, for a `curvature` of (K, K, thetas, rows)."""
        if self._pairs is None:
            designs = self.designs[..., : self.drawn]
            for a in self.moved:
                precisions += designs[a].T @ sum(curvature[a, b, ..., None] * designs[b] for b in self.moved)
            return
        sums = self._pairs.T @ curvature.swapaxes(2, 3).reshape(-1, len(precisions))
        precisions += sums.T.reshape(precisions.shape)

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
        log_scale = log_scale + np.log(np.abs(self._orthogonal[1].diagonal())).sum()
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


def _unconstrained(constraints: Array) -> Array:
    """Columns that span the null space: each moves one node, and the few that follow from the others."""
    count, size = constraints.shape
    if not count:
        return np.eye(size)
    triangle, order = linalg.qr(constraints, mode="r", pivoting=True)
    following = -linalg.solve_triangular(triangle[:, :count], triangle[:, count:])
    following[np.abs(following) < ROUNDING] = 0
    return np.vstack([following, np.eye(size - count)])[np.argsort(order)]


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
