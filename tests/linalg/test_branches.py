"""A heavy tree's branches, runs and ordering change nothing but the time."""

import numpy as np
import pytest

from pyinla_lite.engine.latent import layout
from pyinla_lite.engine.threads import sharing_factors
from pyinla_lite.linalg import cholesky, sksparse, supernodes
from pyinla_lite.linalg.branches import cut
from pyinla_lite.linalg.multifrontal import MultifrontalSolver, superlu_tree
from tests.linalg.test_solvers import laplacian

MATRIX = np.kron(laplacian(14) + 0.1 * np.eye(196), np.eye(8) + 0.5)
ROWS, COLS = np.nonzero(np.tril(MATRIX))


def test_the_trunk_is_what_the_branches_share():
    parents = [2, 2, 6, 5, 5, 6, -1]
    assert cut(parents, [1.0] * 7) == ([6], [[0, 1, 2], [3, 4, 5]])
    assert cut([-1, -1], [1.0, 1.0]) == ([], [[0], [1]])
    assert cut([-1], [1.0]) == ([], [[0], []])


@pytest.mark.parametrize("heavy", [0, np.inf])
@pytest.mark.parametrize("run", [0, np.inf])
def test_the_factor_is_the_dense_one_on_any_number_of_threads(monkeypatch, heavy, run):
    monkeypatch.setattr(supernodes, "HEAVY", heavy)
    monkeypatch.setattr(supernodes, "LONG_RUN", run)
    solver, found = MultifrontalSolver(superlu_tree(len(MATRIX), ROWS, COLS)), []
    assert sum(map(bool, solver.tree.branches)) == (0 if heavy else 2)
    for threads in (1, 2):
        with sharing_factors(threads):
            factor = solver.factor(MATRIX[ROWS, COLS])
            found.append(np.append(factor.inverse(), factor.log_det))
    np.testing.assert_array_equal(*found)
    exact = np.append(np.linalg.inv(MATRIX)[ROWS, COLS], np.linalg.slogdet(MATRIX)[1])
    np.testing.assert_allclose(found[0], exact, atol=1e-9)


@pytest.mark.skipif(not sksparse.available(), reason="needs CHOLMOD")
@pytest.mark.parametrize("installed", [True, False])
def test_dissection_is_tried_where_the_fill_is_heavy(monkeypatch, installed):
    analyse, tried = sksparse.analyse, []

    def recording(lower, ordering):
        tried.append(ordering)
        if ordering == "metis" and not installed:
            raise RuntimeError
        return analyse(lower, ordering)

    monkeypatch.setattr(sksparse, "analyse", recording)
    plain = cholesky.Cholesky(len(MATRIX), ROWS, COLS)
    monkeypatch.setattr(cholesky, "HEAVY", 0)
    monkeypatch.setattr(cholesky, "WORTH_DISSECTING", 0)
    best = cholesky.Cholesky(len(MATRIX), ROWS, COLS)
    assert tried == ["amd", "amd", "metis"]
    for solver in (plain, best):
        assert solver.factor(MATRIX[ROWS, COLS]).log_det == pytest.approx(np.linalg.slogdet(MATRIX)[1])


@pytest.mark.parametrize("many", [0, np.inf])
def test_both_searches_find_each_entry(monkeypatch, many):
    monkeypatch.setattr(layout, "MANY_PLACES", many)
    rows, cols = np.nonzero(MATRIX)
    own = layout.Layout(len(MATRIX), 0, [(rows, cols)])
    places = own.place(rows, cols)
    np.testing.assert_array_equal(
        [own.rows[places], own.cols[places]], [np.maximum(rows, cols), np.minimum(rows, cols)]
    )
