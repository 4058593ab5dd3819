"""The short cuts for rows of one width, and the inverse of a triangle, against plain dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pyinla_lite.engine.latent.layout import Design, Layout, Product
from pyinla_lite.linalg.dense import BY_SOLVING, BY_SOLVING_IF_SINGLE, lower_inverse
from pyinla_lite.linalg.patterns import beside, row_width


def indicators(rows, levels, rng):
    return sparse.csr_array(np.eye(levels)[rng.integers(levels, size=rows)] * rng.normal(size=(rows, 1)))


@pytest.mark.parametrize("ragged", [False, True])
def test_matrices_go_side_by_side(ragged):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(30, 3)) * (rng.random((30, 3)) < 0.5 if ragged else 1)
    pieces = [indicators(30, 4, rng), sparse.csr_array((30, 2)), sparse.csr_array(covariates)]
    assert row_width(joined := beside(pieces)) == (0 if ragged else 4)
    assert np.array_equal(joined.toarray(), np.hstack([own.toarray() for own in pieces]))


@pytest.mark.parametrize("rows", [50, 2000])
@pytest.mark.parametrize("same", [False, True])
def test_the_variances_of_rows_of_one_width(rows, same):
    rng, size, border = np.random.default_rng(1), 14, 3
    left, right = (beside([indicators(rows, levels, rng) for levels in (6, 5, border)]) for _ in range(2))
    layout = Layout(size, border, [tuple(np.indices((size, size)).reshape(2, -1))])
    covariance = np.cov(rng.normal(size=(size, 40)))
    storage = np.append(covariance[layout.rows, layout.cols], covariance[:, -border:])
    first, second = (Design.split(own, np.zeros(0, int)) for own in (left, right))
    expected = (left @ covariance * (left if same else right).toarray()).sum(1)
    assert Product(layout, first, first if same else second).diagonal(storage) == pytest.approx(expected)


@pytest.mark.parametrize("size", [7, BY_SOLVING + 1, BY_SOLVING_IF_SINGLE + 1])
@pytest.mark.parametrize("kind", [np.float32, float])
@pytest.mark.parametrize("unit", [False, True])
def test_the_inverse_of_a_triangle(size, kind, unit):
    below = np.tril(np.random.default_rng(2).normal(size=(size, size)), -1) / size
    inverse = lower_inverse((below + 2 * np.eye(size)).astype(kind), unit)
    assert inverse.dtype == kind
    assert np.abs(inverse @ (below + (1 if unit else 2) * np.eye(size)) - np.eye(size)).max() < 20 * np.finfo(kind).eps
