import numpy as np
import pytest
from scipy import linalg, sparse, spatial

from pyinla_lite.linalg import sksparse
from pyinla_lite.linalg.bordered import BorderedSolver
from pyinla_lite.linalg.cholesky import Cholesky
from pyinla_lite.linalg.cholmod import CholmodSolver
from pyinla_lite.linalg.dense import DenseSolver
from pyinla_lite.linalg.elimination import EliminatingSolver, diagonal_block
from pyinla_lite.linalg.multifrontal import MultifrontalSolver, superlu_tree


def laplacian(side):
    path = sparse.diags([1.0, 1.0], [-1, 1], shape=(side, side))
    links = sparse.kronsum(path, path).toarray()
    return np.diag(links.sum(1)) - links


def matrix_of(shape, rng):
    if shape == "grid":
        links = laplacian(19) != 0
    elif shape == "parts":
        links = linalg.block_diag(laplacian(12), np.eye(30), laplacian(3), laplacian(13)) != 0
    elif shape == "diagonal":
        links = np.eye(200) != 0
    else:
        links = linalg.block_diag(laplacian(14), np.eye(400)) != 0
        links[np.arange(196, 596), rng.integers(196, size=400)] = True
        links[:, :2] = True
    lower = np.tril(links * rng.normal(size=links.shape), -1)
    order = rng.permutation(len(links))
    return (lower + lower.T + np.diag(abs(lower + lower.T).sum(1) + 0.1))[np.ix_(order, order)]


def cholmod(size, rows, cols):
    if not sksparse.available():
        pytest.skip("CHOLMOD is not installed")
    return CholmodSolver(size, rows, cols)


SOLVERS = {
    "chosen": Cholesky,
    "dense": DenseSolver,
    "scipy": lambda *pattern: MultifrontalSolver(superlu_tree(*pattern)),
    "cholmod": cholmod,
    "eliminating": lambda n, rows, cols: EliminatingSolver(rows, cols, diagonal_block(n, rows, cols), DenseSolver),
}


@pytest.mark.parametrize("shape", ["grid", "parts", "diagonal", "nested"])
@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_match_dense_algebra(name, shape):
    rng = np.random.default_rng(0)
    matrix = matrix_of(shape, rng)
    size, inverse = len(matrix), np.linalg.inv(matrix)
    rows, cols = rng.permutation(np.argwhere(np.tril(matrix))).T
    solver = SOLVERS[name](size, rows, cols)
    factor = solver.factor(matrix[rows, cols])
    solver.factor(2 * matrix[rows, cols])  # a later factorisation leaves the earlier one whole
    b = rng.normal(size=(size, 3))
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.inverse(), inverse[rows, cols], atol=1e-10)
    np.testing.assert_allclose(factor.inverse((b, -b)), (inverse - b @ b.T)[rows, cols], atol=1e-10)
    np.testing.assert_allclose(factor.solve(b), inverse @ b, atol=1e-10)
    np.testing.assert_allclose(factor.solve(b[:, 0]), inverse @ b[:, 0], atol=1e-10)
    root = factor.colour(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    np.testing.assert_allclose(factor.colour_transposed(b[:, 0]), root.T @ b[:, 0], atol=1e-10)
    for spoil in (-1.0, np.nan):
        with pytest.raises(np.linalg.LinAlgError):
            solver.factor(np.where((rows == 7) & (cols == 7), spoil, matrix[rows, cols]))


def test_a_long_map_loses_one_diagonal_block_after_another_and_keeps_its_inverse():
    rng = np.random.default_rng(0)
    corners = spatial.Delaunay(rng.random((1500, 2))).simplices
    matrix = np.zeros((1500, 1500))
    matrix[corners, np.roll(corners, 1, axis=1)] = matrix[np.roll(corners, 1, axis=1), corners] = -1
    matrix += np.diag(0.1 - matrix.sum(1))
    rows, cols = np.nonzero(np.tril(matrix))
    solver = Cholesky(len(matrix), rows, cols)
    assert isinstance(solver.solver.inner, EliminatingSolver)
    found = solver.factor(matrix[rows, cols]).inverse()
    np.testing.assert_allclose(found, np.linalg.inv(matrix)[rows, cols], atol=1e-10)


@pytest.mark.parametrize("side", [4, 15])
def test_singular_precision_is_exact_under_constraints(side):
    """An intrinsic field confounded with a flat intercept, and a second part that has no data at all."""
    rng, first = np.random.default_rng(1), side * side
    inner = first + 9
    design = np.column_stack([np.eye(first, inner), np.ones(first), rng.normal(size=first)])
    matrix = linalg.block_diag(laplacian(side), laplacian(3), np.zeros((2, 2))) + design.T @ design
    constraints = linalg.block_diag(np.ones(first), np.ones(9), np.zeros((0, 2)))
    basis = linalg.null_space(constraints)
    covariance = basis @ np.linalg.inv(basis.T @ matrix @ basis) @ basis.T

    rows, cols = np.nonzero(np.tril(matrix[:inner, :inner]))
    solver = BorderedSolver(inner + 2, 2, rows, cols, sparse.csr_array(constraints), np.array([0, first]))
    factor = solver.factor(np.r_[matrix[rows, cols], matrix[:, inner:].ravel()])
    b = rng.normal(size=inner + 2)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(basis.T @ matrix @ basis)[1], abs=1e-9)
    np.testing.assert_allclose(factor.solve(b), covariance @ b, atol=1e-10)
    expected = np.r_[covariance[rows, cols], covariance[:, inner:].ravel()]
    np.testing.assert_allclose(factor.covariance(), expected, atol=1e-10)
    root = factor.colour(np.eye(solver.noise_size))
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-10)
    np.testing.assert_allclose(factor.colour_transposed(b), root.T @ b, atol=1e-10)
