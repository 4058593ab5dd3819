"""The few calls that this package makes to scikit-sparse, whose 0.4 and 0.5 have different interfaces."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array

_FILTERS = threading.Lock()


def available() -> bool:
    """Whether CHOLMOD is installed and gives right answers. PYINLA_LITE_SOLVER=scipy turns it off."""
    return os.environ.get("PYINLA_LITE_SOLVER", "").lower() != "scipy" and _works()


@cache
def _works() -> bool:
    try:
        return _passes_self_test()
    except Exception:
        # A missing package, a build against another NumPy or SuiteSparse, or an interface that has changed again.
        return False


def _passes_self_test() -> bool:
    """An arrow, which the ordering must turn round, with one stored zero, which the factor's pattern must keep."""
    dense = np.diag([9.0, 2, 3, 4, 5])
    dense[0, 1:] = dense[1:, 0] = 1
    lower = sparse.csc_matrix(np.tril(dense))
    analysis = analyse(lower)
    lower.data[2] = dense[0, 2] = dense[2, 0] = 0
    numeric, b = analysis.factor(lower), np.arange(5.0)
    unit = np.tril(numeric.lower().toarray(), -1) + np.eye(5)
    return (
        numeric.lower().nnz == lower.nnz
        and np.allclose(unit * numeric.pivots @ unit.T, dense[np.ix_(analysis.order, analysis.order)])
        and np.allclose(dense @ numeric.solve(b), b)
        and np.allclose(unit @ numeric.forward(b), b)
        and np.allclose(unit.T @ numeric.backward(b), b)
    )


@contextmanager
def failures() -> Iterator[None]:
    """CHOLMOD's exceptions as Python's own. Only a pivot that is not positive says anything about the matrix."""
    from sksparse import cholmod

    try:
        yield
    except cholmod.CholmodError as error:
        kind = type(error).__name__
        if kind == "CholmodOutOfMemoryError":
            raise MemoryError("CHOLMOD could not allocate the Cholesky factor") from error
        if kind in ("CholmodTooLargeError", "CholmodOverflowError"):
            raise MemoryError("the Cholesky factor is too large for CHOLMOD's integers") from error
        if kind == "CholmodNotPositiveDefiniteError":
            raise np.linalg.LinAlgError(str(error)) from error
        raise RuntimeError(f"CHOLMOD failed, which PYINLA_LITE_SOLVER=scipy would avoid: {error}") from error


def _silence(caution: type[Warning]) -> None:
    """For this module's calls only, and for good: threads cannot safely take turns at setting and restoring filters."""
    if not any(action == "ignore" and kind is caution for action, _, kind, _, _ in warnings.filters[:1]):
        with _FILTERS:
            warnings.filterwarnings("ignore", category=caution, module=r"pyinla_lite\.linalg\.")


def analyse(lower: Any, ordering: str = "amd") -> "Analysis":
    """The symbolic factorisation of a CSC matrix that holds a lower triangle."""
    from sksparse import cholmod

    return (Analysis if hasattr(cholmod, "CholeskyFactor") else _OlderAnalysis)(cholmod, lower, ordering)


class Analysis:
    """scikit-sparse 0.5. The simplicial method needs no BLAS, so a slow system BLAS costs nothing."""

    def __init__(self, cholmod: Any, lower: Any, ordering: str) -> None:
        self.symbolic = cholmod.CholeskyFactor(lower, lower=True, order=ordering, supernodal_mode="simplicial")
        self.caution = cholmod.CholmodWarning
        self.order: Array = self.symbolic.get_perm().astype(int)

    def factor(self, lower: Any) -> "Numeric":
        # `factorize` works in place, and earlier factors must stay whole.
        return Numeric(self.symbolic.copy().factorize(lower, ldl=True), self.caution)


class Numeric:
    """P S P' = L D L', with L unit lower triangular."""

    def __init__(self, factor: Any, caution: type[Warning]) -> None:
        self.factor, self.caution, self.view = factor, caution, factor.factor
        self.pivots: Array = self.view.data[self.view.indptr[:-1]]
        self.uneven = factor.rcond < len(self.pivots) * np.finfo(float).eps

    def _solve(self, b: Array, system: str) -> Array:
        if self.uneven:
            # The warning compares the pivots, so it also comes of mere differences in scale, which do no harm.
            _silence(self.caution)
        with failures():
            return self.factor.solve(np.require(b, requirements="W"), system)

    def solve(self, b: Array) -> Array:
        return self._solve(b, "A")

    def forward(self, b: Array) -> Array:
        """L^-1 b."""
        return self._solve(b, "L")

    def backward(self, b: Array) -> Array:
        """L'^-1 b."""
        return self._solve(b, "Lt")

    def lower(self) -> Any:
        """L in CSC form, with the same pattern every time; its diagonal is to be ignored."""
        return self.view


class _OlderAnalysis(Analysis):
    """scikit-sparse 0.4."""

    def __init__(self, cholmod: Any, lower: Any, ordering: str) -> None:
        self.symbolic = cholmod.analyze(lower, mode="simplicial", ordering_method=ordering)
        self.order = self.symbolic.P().astype(int)

    def factor(self, lower: Any) -> Numeric:
        return _OlderNumeric(self.symbolic.cholesky(lower))


class _OlderNumeric(Numeric):
    def __init__(self, factor: Any) -> None:
        self.factor, self.pivots = factor, factor.D()

    def _solve(self, b: Array, system: str) -> Array:
        with failures():
            return getattr(self.factor, f"solve_{system}")(b)

    def lower(self) -> Any:
        return self.factor.LD()
