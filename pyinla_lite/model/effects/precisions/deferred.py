"""A solver that a term can carry to another process."""

from functools import cached_property
from typing import Any

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.linalg.solver import Factor


class DeferredCholesky:
    """Analyses its pattern when first used, and again after pickling, which CHOLMOD's objects do not survive."""

    def __init__(self, size: int, rows: Array, cols: Array) -> None:
        self._pattern = size, rows, cols

    @cached_property
    def _solver(self) -> Cholesky:
        return Cholesky(*self._pattern)

    def factor(self, values: Array) -> Factor:
        return self._solver.factor(values)

    def __getstate__(self) -> dict[str, Any]:
        return {"_pattern": self._pattern}
