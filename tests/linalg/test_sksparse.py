import sys
import warnings

import numpy as np
import pytest
from scipy import sparse

from pyinla_lite.linalg import sksparse
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.linalg.cholmod import CholmodSolver

PATH = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], shape=(20, 20))
GRID = sparse.kron(PATH, PATH).toarray()
ROWS, COLS = np.nonzero(np.tril(GRID))


@pytest.fixture(autouse=True)
def fresh_self_test(monkeypatch):
    monkeypatch.delenv("PYINLA_LITE_SOLVER", raising=False)
    sksparse._works.cache_clear()
    yield
    sksparse._works.cache_clear()


def test_an_installed_cholmod_is_used_and_is_quiet_about_scales():
    pytest.importorskip("sksparse.cholmod")
    assert sksparse.available()
    scale, b = np.geomspace(1e-6, 1e6, len(GRID)), np.sin(np.arange(len(GRID)))
    with warnings.catch_warnings(action="error"):
        factor = CholmodSolver(len(GRID), ROWS, COLS).factor((GRID * np.outer(scale, scale))[ROWS, COLS])
        np.testing.assert_allclose(scale * factor.solve(scale * b), np.linalg.solve(GRID, b), atol=1e-10)


def test_zeros_in_the_pattern_are_kept():
    pytest.importorskip("sksparse.cholmod")
    factor = CholmodSolver(len(GRID), ROWS, COLS).factor(np.where(ROWS == COLS, 4.0, 0.0))
    np.testing.assert_allclose(factor.inverse(), np.where(ROWS == COLS, 0.25, 0.0))


@pytest.mark.parametrize("fault", ["missing", "changed", "wrong"])
def test_an_unusable_cholmod_gives_way_to_scipy(fault, monkeypatch):
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "sksparse", None)
    elif fault == "changed":
        monkeypatch.setattr(sksparse, "analyse", lambda lower: lower.no_such_method())
    else:
        monkeypatch.setattr(sksparse.Numeric, "forward", sksparse.Numeric.backward)
    solver = Cholesky(len(GRID), ROWS, COLS)
    assert not sksparse.available() and solver.name != "cholmod"
    assert solver.factor(GRID[ROWS, COLS]).log_det == pytest.approx(np.linalg.slogdet(GRID)[1])


@pytest.mark.parametrize("step", ["analyse", "factor", "solve"])
@pytest.mark.parametrize(
    ("name", "kind", "said"),
    [
        ("CholmodOutOfMemoryError", MemoryError, "could not allocate"),
        ("CholmodTooLargeError", MemoryError, "too large"),
        ("CholmodOverflowError", MemoryError, "too large"),
        ("CholmodNotPositiveDefiniteError", np.linalg.LinAlgError, "why"),
    ],
)
def test_only_a_bad_pivot_is_blamed_on_the_matrix(step, name, kind, said, monkeypatch):
    cholmod = pytest.importorskip("sksparse.cholmod")

    class Failing:
        def __getattr__(self, attribute):
            raise type(name, (cholmod.CholmodError,), {})("why")

    solver = CholmodSolver(len(GRID), ROWS, COLS)
    factor = solver.factor(GRID[ROWS, COLS])
    solver.analysis.symbolic = factor.numeric.factor = Failing()
    monkeypatch.setattr(sksparse, "analyse", lambda lower, ordering: Failing().analyse)
    calls = {
        "analyse": lambda: CholmodSolver(len(GRID), ROWS, COLS),
        "factor": lambda: solver.factor(GRID[ROWS, COLS]),
        "solve": lambda: factor.solve(np.ones(len(GRID))),
    }
    with pytest.raises(kind, match=said):
        calls[step]()


def test_the_warning_about_scales_is_silenced_for_our_own_calls_only():
    class CautionWarning(Warning):
        pass

    with warnings.catch_warnings(action="error"):
        sksparse._silence(CautionWarning)
        warnings.warn_explicit("nearly singular", CautionWarning, "sksparse.py", 1, sksparse.__name__)
        with pytest.raises(CautionWarning):
            warnings.warn("nearly singular", CautionWarning, stacklevel=1)


def test_a_large_factor_is_indexed_rightly_where_integers_have_32_bits():
    pytest.importorskip("sksparse.cholmod")
    solver = CholmodSolver(len(GRID), ROWS, COLS)
    # Only the product of a supernode's number and the size is needed, so a large size stands for a large field.
    solver.tree.owner, solver.size = solver.tree.owner.astype(np.int32), 2**30
    assert len(solver.tree.nodes) > 2
    np.testing.assert_allclose(solver.factor(GRID[ROWS, COLS]).inverse(), np.linalg.inv(GRID)[ROWS, COLS])
