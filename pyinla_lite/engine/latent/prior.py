"""The prior precision of the whole latent field, on a fixed pattern."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.parameters import spans
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.layout import Layout
from pyinla_lite.linalg.patterns import pointer, with_data


@dataclass(frozen=True)
class Precision:
    """The latent prior at one theta.

    log_scale: log p(theta), with the constants of log p(x | theta) and of a Gaussian integral over x.
    """

    theta: Array
    matrix: Sparse
    log_scale: float


def prior_pattern(problem: Problem) -> tuple[Array, Array]:
    starts = [(field, span.start) for field, span in zip(problem.fields, problem.latent_spans, strict=True)]
    rows = np.concatenate([field.rows + start for field, start in starts])
    return rows, np.concatenate([field.cols + start for field, start in starts])


def constraints_and_pins(problem: Problem) -> tuple[Sparse, Array]:
    blocks, pins = [sparse.csr_array((0, problem.size))], []
    for field, span in zip(problem.fields, problem.latent_spans, strict=True):
        pins.append(field.pins + span.start)
        if field.constraints is not None:
            own = sparse.csr_array(field.constraints)
            blocks.append(
                sparse.csr_array((own.data, own.indices + span.start, own.indptr), (own.shape[0], problem.size))
            )
    return sparse.vstack(blocks, format="csr"), np.concatenate(pins).astype(int)


class LatentPrior:
    def __init__(self, problem: Problem, layout: Layout, constraints: int) -> None:
        self.problem, (self.rows, self.cols) = problem, prior_pattern(problem)
        self.places = layout.place(self.rows, self.cols)
        self.entries = spans([len(field.rows) for field in problem.fields])
        self.transposed = [field.terms.T for field in problem.fields]
        self.order = np.argsort(self.rows, kind="stable")
        rows, cols = self.rows[self.order], self.cols[self.order]
        starts = pointer(np.bincount(rows, minlength=layout.size))
        self.template = sparse.csr_array((np.zeros(len(rows)), cols.astype(starts.dtype), starts), (layout.size,) * 2)
        # The corner is stored whole; the rest by its lower triangle.
        corner = rows >= layout.inner
        self.stored = np.flatnonzero(corner | (rows >= cols))
        in_corner = layout.entries + rows.astype(np.int64) * layout.border + cols - layout.inner
        self.stored_places = np.where(corner, in_corner, self.places[self.order])[self.stored]
        improper = layout.size - constraints - sum(field.rank for field in problem.fields)
        self.constant = 0.5 * improper * math.log(2 * math.pi)

    def at(self, theta: Array) -> Precision:
        values, log_det = np.empty(len(self.rows)), 0.0
        for field, own, entries in zip(self.problem.fields, self.problem.theta_spans, self.entries, strict=False):
            values[entries] = field.terms @ field.weights(theta[own])
            log_det += field.log_det(theta[own])
        log_scale = float(self.problem.parameters.log_prior(theta)) + 0.5 * log_det + self.constant
        return Precision(theta, with_data(self.template, values.take(self.order)), log_scale)

    def add(self, precision: Precision, storage: Array) -> None:
        storage[self.stored_places] += precision.matrix.data.take(self.stored)

    def gradient(self, theta: Array, covariance: Array, left: Array, right: Array) -> Array:
        """Of log p(theta) + E log p(x | theta), where E[x x'] is held at the covariance plus left right'."""
        return self.score(theta, self.moments(covariance, left, right))

    def moments(self, covariance: Array | None, left: Array, right: Array) -> list[Array]:
        """For each field, the expectation of x'M x for each of its matrices M."""
        second = left.take(self.rows) * right.take(self.cols)
        if covariance is not None:
            second += covariance.take(self.places)
        return [terms @ second[entries] for terms, entries in zip(self.transposed, self.entries, strict=True)]

    def score(self, theta: Array, moments: list[Array]) -> Array:
        gradient = self.problem.parameters.gradient(theta) if len(theta) else np.zeros(0)
        for field, own, expected in zip(self.problem.fields, self.problem.theta_spans, moments, strict=False):
            if field.parameters.size:
                gradient[own] += field.score(theta[own], expected)
        return gradient
