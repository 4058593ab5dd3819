"""The few calls that this package makes to scikit-sparse."""

import os
from typing import Any

from pyinla_lite.arrays import Array


def available() -> bool:
    """Whether CHOLMOD can be used. PYINLA_LITE_SOLVER=scipy turns it off."""
    if os.environ.get("PYINLA_LITE_SOLVER", "").lower() == "scipy":
        return False
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        return False
    return True


def analyse(lower: Any) -> "Analysis":
    """The symbolic factorisation of a CSC matrix that holds a lower triangle."""
    return Analysis(lower)


class Analysis:
    """scikit-sparse 0.4. The simplicial method needs no BLAS, so a slow system BLAS costs nothing."""

    def __init__(self, lower: Any) -> None:
        from sksparse import cholmod

        self.symbolic = cholmod.analyze(lower, mode="simplicial", ordering_method="amd")
        self.failure = cholmod.CholmodError
        self.order: Array = self.symbolic.P().astype(int)

    def factor(self, lower: Any) -> "Numeric":
        return Numeric(self.symbolic.cholesky(lower))


class Numeric:
    """P S P' = L D L', with L unit lower triangular."""

    def __init__(self, factor: Any) -> None:
        self.factor = factor
        self.pivots: Array = factor.D()

    def solve(self, b: Array) -> Array:
        return self.factor.solve_A(b)

    def forward(self, b: Array) -> Array:
        """L^-1 b."""
        return self.factor.solve_L(b)

    def backward(self, b: Array) -> Array:
        """L'^-1 b."""
        return self.factor.solve_Lt(b)

    def lower(self) -> Any:
        """L in CSC form, with the same pattern every time; its diagonal is to be ignored."""
        return self.factor.LD()
