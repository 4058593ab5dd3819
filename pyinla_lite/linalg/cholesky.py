"""The choice of a solver for a pattern."""

from contextlib import suppress

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.linalg import sksparse
from pyinla_lite.linalg.cholmod import CholmodSolver
from pyinla_lite.linalg.dense import DenseSolver
from pyinla_lite.linalg.elimination import EliminatingSolver, diagonal_block
from pyinla_lite.linalg.multifrontal import MultifrontalSolver, superlu_tree
from pyinla_lite.linalg.solver import Factor, Solver
from pyinla_lite.linalg.supernodes import HEAVY

DENSE_SIZE = 160
# Beyond this many operations for each column, dense products beat CHOLMOD's column-by-column method.
HEAVY_FILL = 4000
# Beyond this many for each entry of the matrix, nested dissection is quick beside a fit, and often halves them.
WORTH_DISSECTING = 10_000
# The share of nodes that a diagonal block must hold to be taken out. The rest may then yield another: on a long map
# each round is a few vector operations, and spares the selected inverse many small supernodes.
LEAST_SHARE, LEAST_SHARE_IF_LONG, LONG = 0.3, 0.15, 1000


class Cholesky:
    """The fastest solver for a pattern: the lower triangle with the diagonal, each entry once, in any order."""

    def __init__(self, size: int, rows: Array, cols: Array) -> None:
        self.solver = _choose(size, np.asarray(rows), np.asarray(cols))
        self.name, self.dense_work = self.solver.name, self.solver.dense_work

    def factor(self, values: Array, single: bool = False) -> Factor:
        return self.solver.factor(values, single)


def _choose(size: int, rows: Array, cols: Array) -> Solver:
    if size > DENSE_SIZE / 2:
        chosen = diagonal_block(size, rows, cols)
        if chosen.mean() > (LEAST_SHARE_IF_LONG if size > LONG else LEAST_SHARE):
            return EliminatingSolver(rows, cols, chosen, _choose)
    if size <= DENSE_SIZE or len(rows) > size * size / 8:
        return DenseSolver(size, rows, cols)
    if not sksparse.available():
        return MultifrontalSolver(superlu_tree(size, rows, cols))
    solver = CholmodSolver(size, rows, cols)
    if solver.operations > max(HEAVY, WORTH_DISSECTING * len(rows)):
        with suppress(RuntimeError):  # CHOLMOD may have been built without METIS.
            solver = min(solver, CholmodSolver(size, rows, cols, "metis"), key=lambda own: own.operations)
    return MultifrontalSolver(solver.tree) if solver.operations > HEAVY_FILL * size else solver
