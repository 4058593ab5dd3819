"""Determinants and draws of a prior on the subspace that its constraints leave."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.model.effects.precisions.deferred import DeferredCholesky
from pyinla_lite.model.effects.structure import Map, Structure


@dataclass(frozen=True)
class ConditionedPrior:
    """`colour` turns standard normals into draws of the nodes."""

    log_det: float
    colour: Map


class Conditioned:
    """A field with its free directions held at zero, so that it is proper.

    Adding EE' to the precision, with a column of E for each pin, makes it positive definite. Kriging imposes the
    constraints, which gives a covariance S; Woodbury's identity then takes EE' away again.
    """

    def __init__(self, field: Field, free: sparse.csr_array | None = None, idle: Array | None = None) -> None:
        """`idle` marks nodes that have no entry in the precision; they are held at zero too."""
        self._field, self._lower = field, field.rows >= field.cols
        self._idle = np.zeros(0, dtype=int) if idle is None else np.flatnonzero(idle)
        rows, cols = (np.concatenate([part[self._lower], self._idle]) for part in (field.rows, field.cols))
        self._solver = DeferredCholesky(field.size, rows, cols)
        on_diagonal = np.flatnonzero(rows == cols)
        self._pinned = on_diagonal[np.argsort(rows[on_diagonal])][field.pins]
        held = [part.toarray() for part in (field.constraints, free) if part is not None]
        self._held = np.linalg.qr(np.vstack([np.zeros((0, field.size)), *held]).T)[0]
        self.normals = field.size + len(field.pins)

    def at(self, theta: Array) -> ConditionedPrior:
        field, held = self._field, self._held
        values = np.concatenate([(field.terms @ field.weights(theta))[self._lower], np.ones(len(self._idle))])
        added = np.where(values[self._pinned] > 0, values[self._pinned], 1.0)
        values[self._pinned] += added
        factor = self._solver.factor(values)
        pins = np.zeros((field.size, len(added)))
        pins[field.pins, np.arange(len(added))] = np.sqrt(added)
        both = np.hstack([held, pins])
        toward, lifted = np.hsplit(factor.solve(both) if both.size else both, [held.shape[1]])
        gram = held.T @ toward

        def krige(x: Array) -> Array:
            return x - toward @ np.linalg.solve(gram, held.T @ x)

        lifted = krige(lifted)
        root = np.linalg.cholesky(np.eye(len(added)) - pins.T @ lifted)

        def colour(z: Array) -> Array:
            x = krige(factor.colour(z[: field.size])) + lifted @ np.linalg.solve(root.T, z[field.size :])
            x[self._idle] = 0.0
            return x

        return ConditionedPrior(factor.log_det + np.linalg.slogdet(gram)[1] + 2 * np.log(np.diag(root)).sum(), colour)


class LevelDraws:
    """Draws of a structure's levels from its prior."""

    def __init__(self, structure: Structure) -> None:
        self._nodes = Conditioned(structure.field, structure.free, structure.vague)
        self._readout = structure.reading()
        self.normals = self._nodes.normals

    def at(self, theta: Array) -> Map:
        colour = self._nodes.at(theta).colour
        return lambda z: self._readout @ colour(z)
