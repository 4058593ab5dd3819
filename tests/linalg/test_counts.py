"""The counts of a factor's columns, against a dense factorisation."""

import numpy as np
import pytest

from pyinla_lite.linalg.counts import column_counts


@pytest.mark.parametrize("density", [0, 0.01, 0.03, 0.2])
def test_counts_are_those_of_a_dense_factor(density):
    links = np.tril(np.random.default_rng(0).random((90, 90)) < density, -1)
    matrix = np.diag(1.0 + links.sum(0) + links.sum(1)) - links - links.T
    assert (column_counts(90, *np.nonzero(np.tril(matrix))) == (np.linalg.cholesky(matrix) != 0).sum(0)).all()
