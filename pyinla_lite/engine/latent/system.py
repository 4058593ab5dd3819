"""Everything about a problem that does not change with theta: patterns, maps and the symbolic factorisation."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from itertools import combinations_with_replacement
from operator import call

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.parameters import STEP
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.layout import Design, Layout, Product
from pyinla_lite.engine.latent.prior import LatentPrior, Precision, constraints_and_pins, prior_pattern
from pyinla_lite.linalg.bordered import BorderedFactor, BorderedSolver
from pyinla_lite.linalg.branches import on_each
from pyinla_lite.linalg.patterns import pointer

WIDEST_BORDER = 64  # Each coefficient in the border costs a solve for each factor; more are cheaper in the sparse part.
FEW_PAIRS, MOSTLY_FULL = 100_000, 0.4  # BLAS pays beyond so many products, for columns that this share of rows have.
BUILT_SIDE_BY_SIDE = 300_000  # With fewer entries, the prior's maps and the ordering take too little time to share.
FIXED_COST, ENTRY_COST, ROW_COST = 30_000, 5, 10  # The interpreter's work, against that of a stored entry and a row.
OPERATIONS_PER_COST = 200  # Of a factorisation, with the selected inverse that goes with it.
MOST_CANCELLATION = 1e13  # Beyond it, rounding in the rows' variances would move the gradient in a noise sd by 0.01.


class System:
    """Arrays over rows have the predictors on their first axes, and cover the live rows: those with data.

    rough: whether a log density that is right to about 0.01 will do, so that large factors may be in single precision.
    """

    def __init__(self, problem: Problem, rough: bool = False) -> None:
        self.problem, self.size, self.predictors = problem, problem.size, len(problem.rows.designs)
        self.family = problem.theta_spans[-1]
        border = problem.fields[-1].size if problem.fields[-1].size <= WIDEST_BORDER else 0
        full = _full_columns(problem, inner := self.size - border)
        self.layout = Layout(
            self.size, border, [prior_pattern(problem), *_meetings(problem, inner, full[full < inner])]
        )
        constraints, pins = constraints_and_pins(problem)
        parts: tuple[Callable, ...] = (
            partial(LatentPrior, problem, self.layout, constraints.shape[0]),
            partial(BorderedSolver, self.size, border, self.layout.rows, self.layout.cols, constraints, pins, rough),
        )
        built = on_each(call, parts) if self.layout.entries > BUILT_SIDE_BY_SIDE else [part() for part in parts]
        self.prior: LatentPrior = built[0]
        self.solver: BorderedSolver = built[1]

        self.all_live = bool(problem.rows.weights.all())
        self.live = slice(None) if self.all_live else np.flatnonzero(problem.rows.weights)
        self.likelihood, self.offsets = problem.rows.likelihood.take(self.live), problem.rows.offsets[:, self.live]
        self.weights = problem.rows.weights[self.live]
        self._block_starts = np.cumsum([0, *(np.count_nonzero(block.weights) for block in problem.blocks[:-1])])
        self.weighted = bool((self.weights != 1).any())
        self._all_designs = [Design.split(design, full) for design in problem.rows.designs]
        self.designs = self._all_designs if self.all_live else [design.take(self.live) for design in self._all_designs]
        self.products = self._products(self.designs)

    @property
    def cost(self) -> int:
        """Roughly the work of one approximation. It is counted and not timed, so that results repeat."""
        return FIXED_COST + ENTRY_COST * self.layout.length + ROW_COST * self.weights.size * self.predictors**2

    @property
    def work(self) -> float:
        """The `cost`, with that of a factor's dense blocks, which on a space-time map is the greater part."""
        return self.cost + self.solver.sparse.dense_work / OPERATIONS_PER_COST

    @cached_property
    def heavy_rows(self) -> Array:
        """Which live rows have a heavy-tailed likelihood."""
        blocks = self.problem.blocks
        return np.repeat([block.likelihood.heavy_tailed for block in blocks], list(map(len, blocks)))[self.live]

    def in_double_precision(self) -> "System":
        """A copy that shares all the arrays, and does not try single precision."""
        other = copy(self)
        other.solver = copy(self.solver)
        other.solver.rough = False
        return other

    def _products(self, designs: list[Design]) -> dict[tuple[int, int], Product]:
        pairs = combinations_with_replacement(range(self.predictors), 2)
        return {(a, b): Product(self.layout, designs[a], designs[b]) for a, b in pairs}

    @cached_property
    def _without_data(self) -> tuple[Array, dict[tuple[int, int], Product]]:
        rows = np.flatnonzero(self.problem.rows.weights == 0)
        return rows, self._products([design.take(rows) for design in self._all_designs])

    @cached_property
    def readout(self) -> Product:
        design = Design.split(self.problem.readout, np.zeros(0, dtype=int))
        return Product(self.layout, design, design)

    def spread(self, x: Array) -> Array:
        """B x, without the offsets."""
        if self.predictors == 1:
            return self.designs[0].dot(x)[None]
        return np.stack([design.dot(x) for design in self.designs])

    def predictor(self, x: Array) -> Array:
        eta = self.spread(x)
        eta += self.offsets
        return eta

    def gather(self, g: Array) -> Array:
        """B'g."""
        total = self.designs[0].transposed(g[0])
        for design, part in zip(self.designs[1:], g[1:], strict=True):
            total += design.transposed(part)
        return total

    def derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        """Of each row's weighted log density."""
        parts = self.likelihood.derivatives(eta, theta[self.family], order)
        return [part * self.weights for part in parts] if self.weighted else parts

    def along_ridge(self, eta: Array, theta: Array, j: int, order: int) -> list[Array]:
        """The slope of `derivatives` in the family's hyperparameter j, as the level keeps up with it."""
        own, step = theta[self.family], STEP * np.eye(self.likelihood.parameters.size)[j]
        up, down = (self.likelihood.derivatives(*self.likelihood.nudged(eta, own, s), order) for s in (step, -step))
        return [(high - low) * (self.weights / (2 * STEP)) for high, low in zip(up, down, strict=True)]

    def level_slopes(self, theta: Array) -> Array:
        """(blocks, the families' hyperparameters): the gradient of each block's `level_at`."""
        steps, level = STEP * np.eye(len(theta))[:, self.family], self.problem.level_at
        return (level(theta[:, None] + steps) - level(theta[:, None] - steps)) / (2 * STEP)

    def block_totals(self, values: Array) -> Array:
        """The sum over each block's live rows."""
        return np.add.reduceat(values, self._block_starts)

    def assemble(self, curvature: Array) -> Array:
        """B'WB, in the solver's storage."""
        parts = (
            product.accumulate(curvature[a, b] if a == b else 2 * curvature[a, b])
            for (a, b), product in self.products.items()
        )
        storage = next(parts)
        for part in parts:
            storage += part
        self.layout.symmetrise(storage)
        return storage

    def factor(self, precision: Precision, curvature: Array) -> BorderedFactor:
        """Of Q + B'WB."""

        def form(x: Array) -> Array:
            eta = self.spread(x)
            weighted = np.einsum("abn,bnk->ank", curvature, eta)
            return x.T @ (precision.matrix @ x) + np.tensordot(eta, weighted, ((0, 1), (0, 1)))

        self.prior.add(precision, storage := self.assemble(curvature))
        return self.solver.factor(storage, form)

    def exact_variances(self, factor: BorderedFactor, covariance: Array) -> Array:
        """Of the live rows. Where the covariance's entries would cancel, the rows meet its low rank part first."""
        if factor.cancellation < MOST_CANCELLATION:
            return self.variances(covariance)
        storage, loadings = np.zeros(self.layout.length), self.spread(factor.low_rank)
        storage[: self.layout.entries] = factor.sparse.inverse()
        signs = np.where(np.arange(loadings.shape[2]) < factor.free, 1.0, -1.0)
        return self.variances(storage) + np.einsum("ank,bnk->abn", loadings * signs, loadings)

    def all_variances(self, covariance: Array, live: Array) -> Array:
        """The `live` rows' variances, with those of the rows without data among them."""
        if self.all_live:
            return live
        (rows, products), result = self._without_data, np.empty((*live.shape[:2], len(self.problem.rows.weights)))
        result[..., self.live], result[..., rows] = live, self._variances(covariance, products)
        return result

    def variances(self, covariance: Array) -> Array:
        """(K, K, rows): the covariance of each row's predictors."""
        return self._variances(covariance, self.products)

    def _variances(self, covariance: Array, products: dict[tuple[int, int], Product]) -> Array:
        result = np.empty((self.predictors, self.predictors, products[0, 0].pairs.shape[0]))
        for (a, b), product in products.items():
            result[a, b] = product.diagonal(covariance)
            if a == b:
                np.maximum(result[a, a], 1e-30, out=result[a, a])
            else:
                result[b, a] = result[a, b]
        return result


def _meetings(problem: Problem, inner: int, full: Array) -> list[tuple[Array, Array]]:
    """The pairs of nodes that share a row of data or a reported combination. The `full` ones meet all others."""

    def pattern(matrix: Sparse) -> Sparse:
        inside = matrix.indices < inner
        starts = pointer(inside)[matrix.indptr]
        return sparse.csr_array((np.ones(starts[-1], np.float32), matrix.indices[inside], starts), matrix.shape)

    rows = pattern(problem.rows.designs[0])
    for design in problem.rows.designs[1:]:
        rows = rows + pattern(design)
    pairs = []
    if len(full):
        rows = Design.split(rows, full).thin
        every, own = np.repeat(np.arange(inner), len(full)), np.tile(full, inner)
        pairs += [(every, own), (own, every)]
    for matrix in (rows, pattern(problem.readout)):
        square = sparse.csc_array(matrix.T @ matrix)
        pairs.append((square.indices, np.repeat(np.arange(problem.size), np.diff(square.indptr))))
    return pairs


def _full_columns(problem: Problem, inner: int) -> Array:
    """Covariates and crowded nodes that most rows have, where there are enough of them and of rows for BLAS to pay."""
    rows = len(problem.rows.weights)
    counts = sum(np.bincount(design.indices, minlength=problem.size) for design in problem.rows.designs)
    crowded = np.repeat([own.crowded for own in problem.fields], [own.size for own in problem.fields])
    crowded[inner:] = True
    full = np.flatnonzero(crowded & (counts > MOSTLY_FULL * rows))
    return full if len(full) > 3 and rows * len(full) ** 2 > 2 * FEW_PAIRS else full[:0]
