"""What all effects are made of: a Gaussian over labelled levels, and the way from a table's rows to those levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.linalg.patterns import pointer

if TYPE_CHECKING:
    from pyinla_lite.model.effects.points.resolution import Resolution

# A linear map, applied to each column of a matrix.
Map: TypeAlias = Callable[[Array], Array]
# The rows, columns and values of a sparse matrix. Repeated entries add up.
Entries: TypeAlias = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Rows:
    """Row i of a table receives the sum over j of factors[i, j] times level codes[i, j]."""

    codes: Array
    factors: Array | float = 1.0

    def matrix(self, levels: int) -> Sparse:
        count, width = self.codes.shape
        values = np.empty((count, width))
        values[:] = self.factors
        starts = pointer(np.full(count, width))
        return sparse.csr_array(
            (values.ravel(), self.codes.astype(starts.dtype).ravel(), starts), shape=(count, levels)
        )


def _nothing(columns: Array) -> Array:
    return columns[:0]


@dataclass(frozen=True)
class Growth:
    """Levels that the fit did not have. Given the fitted levels y they are mean(y) + noise(z), z standard normal.

    count: how many new levels there are.
    normals: the length of z.
    maps: from theta, a generator and the number of draws, `mean` and `noise`. Draws run fastest along the columns.
    interpolated: whether they are knots, from which many more new sites may be interpolated.
    """

    count: int = 0
    normals: int = 0
    maps: Callable[[Array, np.random.Generator, int], tuple[Map, Map]] = lambda theta, rng, draws: (_nothing, _nothing)
    interpolated: bool = False


@dataclass(frozen=True)
class Levels:
    """The levels of an effect. `locate` places the rows of another table, numbering new levels after the old.

    locate_near: the same, for an effect that interpolates between its levels, which it does best near the given theta.
    """

    labels: pd.Index
    rows: Rows
    locate: Callable[[pd.DataFrame], tuple[Rows, Growth]]
    locate_near: Callable[[pd.DataFrame, Array], tuple[Rows, Growth]] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def place(self, new: pd.DataFrame, theta: Array | None) -> tuple[Rows, Growth]:
        return self.locate(new) if theta is None or self.locate_near is None else self.locate_near(new, theta)


@dataclass(frozen=True)
class Structure:
    """A Gaussian over levels, which are `readout` times the nodes of `field`.

    readout: None where the nodes are the levels.
    free: orthonormal rows that span the improper directions which the field's constraints leave.
    vague: for nodes that stand for such directions, a small precision in the predictor's units; zero for the rest.
    chain: whether the nodes lie along a line, which makes their constraints cheap to rotate away.
    spread: the typical sd of a level when the effect's own sd is one.
    resolutions: for each sparse field over sites in it, what is needed to tell whether that is fine enough.
    """

    field: Field
    levels: Levels
    readout: Sparse | None = None
    free: Sparse | None = None
    vague: Array | None = None
    chain: bool = False
    spread: float = 1.0
    resolutions: tuple["Resolution", ...] = ()

    def __post_init__(self) -> None:
        # The field takes these into the model, where other terms may turn out to share them.
        object.__setattr__(self, "field", replace(self.field, free=self.free, vague=self.vague))

    def reading(self) -> Sparse:
        return identity(self.field.size) if self.readout is None else self.readout


def identity(size: int, columns: int | None = None) -> Sparse:
    """The first `size` rows of an identity matrix."""
    return sparse.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, columns or size))


def diagonal(values: Array) -> Entries:
    nodes = np.arange(len(values))
    return nodes, nodes, values


def entries(matrix: Any) -> Entries:
    listed = sparse.coo_array(matrix)
    return listed.row, listed.col, listed.data


def squares(nodes: Array, factors: Array) -> Entries:
    """The matrix of the quadratic form sum_i (sum_j factors[i, j] x[nodes[i, j]])^2."""
    width, factors = nodes.shape[1], np.broadcast_to(factors, nodes.shape)
    products = factors[:, :, None] * factors[:, None, :]
    return np.repeat(nodes, width, axis=1).ravel(), np.tile(nodes, width).ravel(), products.ravel()


def assemble(size: int, matrices: Sequence[Entries], **rest: Any) -> Field:
    """As `Field.from_matrices`, without the cost of a sparse matrix for each term."""
    rows, cols, values = (np.concatenate(part) for part in zip(*matrices, strict=True))
    pattern, entry = np.unique(rows.astype(np.int64) * size + cols, return_inverse=True)
    term = np.repeat(np.arange(len(matrices)), [len(matrix[0]) for matrix in matrices])
    terms = sparse.csr_array((values.astype(float), (entry, term)), shape=(len(pattern), len(matrices)))
    return Field(size, pattern // size, pattern % size, terms, **rest)


def entrywise(size: int, rows: Array, cols: Array, **rest: Any) -> Field:
    """A field whose weights are the entries of its precision at `rows` and `cols`, which list one triangle."""
    off = np.flatnonzero(rows != cols)
    term = np.concatenate([np.arange(len(rows)), off])
    terms = sparse.csr_array((np.ones(len(term)), term, np.arange(len(term) + 1)), shape=(len(term), len(rows)))
    return Field(size, np.concatenate([rows, cols[off]]), np.concatenate([cols, rows[off]]), terms, **rest)


def constant(log_det: float) -> dict[str, Any]:
    """The attributes of a field that has one term and no hyperparameter."""
    one = np.ones(1)
    return {"parameters": Parameters(), "weights": lambda theta: one, "log_det": lambda theta: log_det}


def independent(size: int) -> Field:
    """Standard normal nodes."""
    nodes = np.arange(size)
    terms = sparse.csr_array((np.ones(size), np.zeros(size, dtype=int), np.arange(size + 1)), shape=(size, 1))
    return Field(size, nodes, nodes, terms, rank=size, **constant(0.0))
