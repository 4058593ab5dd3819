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
    weights: of all the fields' matrices, end to end.
    """

    theta: Array
    matrix: Sparse
    log_scale: float
    weights: Array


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


def _stored(problem: Problem, layout: Layout) -> tuple[sparse.coo_array, sparse.coo_array]:
    """The maps from the weights of all the matrices to the solver's storage, and from a covariance to their traces.

    The corner is stored whole; the rest by its lower triangle, so that its entries count twice in a trace.
    """
    parts, count = [], 0
    for field, span in zip(problem.fields, problem.latent_spans, strict=True):
        terms = field.terms
        entry = np.repeat(np.arange(len(field.rows)), np.diff(terms.indptr))
        kept = np.flatnonzero((field.rows >= field.cols)[entry] | (span.start >= layout.inner))
        rows, cols = (own[entry[kept]] + span.start for own in (field.rows, field.cols))
        parts.append((rows, cols, terms.indices[kept] + count, terms.data[kept]))
        count += terms.shape[1]
    rows, cols, matrices, values = map(np.concatenate, zip(*parts, strict=True))
    places, corner = layout.place(rows, cols), cols >= layout.inner
    places[corner] = layout.entries + rows[corner].astype(np.int64) * layout.border + cols[corner] - layout.inner
    index = pointer(np.array([layout.length, count])).dtype
    stored = sparse.coo_array((values, (places.astype(index), matrices.astype(index))), (layout.length, count))
    return stored, with_data(stored.T, np.where(corner | (rows == cols), values, 2 * values))


class LatentPrior:
    def __init__(self, problem: Problem, layout: Layout, constraints: int) -> None:
        self.problem, (rows, cols) = problem, prior_pattern(problem)
        self.entries = spans([len(field.rows) for field in problem.fields])
        self.matrices = spans([field.terms.shape[1] for field in problem.fields])
        self.transposed = [field.terms.T for field in problem.fields]
        self.order, starts = np.argsort(rows, kind="stable"), pointer(np.bincount(rows, minlength=layout.size))
        structure = np.zeros(len(rows), dtype=bool), cols.astype(starts.dtype)[self.order], starts
        self.template = sparse.csr_array(structure, (layout.size,) * 2)
        self.stored, self.tracing = _stored(problem, layout)
        improper = layout.size - constraints - sum(field.rank for field in problem.fields)
        self.constant = 0.5 * improper * math.log(2 * math.pi)

    def at(self, theta: Array) -> Precision:
        values, weights, log_det = np.empty(len(self.order)), [], 0.0
        for field, own, entries in zip(self.problem.fields, self.problem.theta_spans, self.entries, strict=False):
            weights.append(field.weights(theta[own]))
            values[entries] = field.terms @ weights[-1]
            log_det += field.log_det(theta[own])
        log_scale = float(self.problem.parameters.log_prior(theta)) + 0.5 * log_det + self.constant
        return Precision(theta, with_data(self.template, values.take(self.order)), log_scale, np.concatenate(weights))

    def add(self, precision: Precision, storage: Array) -> None:
        storage += self.stored @ precision.weights

    def gradient(self, theta: Array, covariance: Array, left: Array, right: Array) -> Array:
        """Of log p(theta) + E log p(x | theta), where E[x x'] is held at the covariance plus left right'."""
        return self.score(theta, self.moments(covariance, left, right))

    def moments(self, covariance: Array | None, left: Array, right: Array) -> list[Array]:
        """For each field, the expectation of x'M x for each of its matrices M."""
        fields = zip(self.problem.fields, self.problem.latent_spans, self.transposed, strict=True)
        forms = [terms @ (left[own].take(field.rows) * right[own].take(field.cols)) for field, own, terms in fields]
        return forms if covariance is None else list(map(np.add, forms, self.traces(covariance)))

    def traces(self, covariance: Array) -> list[Array]:
        """For each field, tr(S M) for each of its matrices M."""
        traces = np.atleast_1d(self.tracing @ covariance)
        return [traces[own] for own in self.matrices]

    def score(self, theta: Array, moments: list[Array]) -> Array:
        gradient = self.problem.parameters.gradient(theta) if len(theta) else np.zeros(0)
        for field, own, expected in zip(self.problem.fields, self.problem.theta_spans, moments, strict=False):
            if field.parameters.size:
                gradient[own] += field.score(theta[own], expected)
        return gradient
