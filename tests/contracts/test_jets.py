from itertools import product

import numpy as np
import pytest
from scipy import special

from pyinla_lite.contracts.jets import assemble, select, variables

FUNCTIONS = {
    "arithmetic": lambda a, b, c: (a * a * b - 2) / (3 + c * c) - a * b * c + 1 / (2 + a * a),
    "exp and log": lambda a, b, c: np.log(np.exp(a * b) + c * c) * np.expm1(c) + np.log1p(a * a),
    "logaddexp": lambda a, b, c: np.logaddexp(a * c, b),
    "log_ndtr": lambda a, b, c: special.log_ndtr(a * b - c),
    "where": lambda a, b, c: np.where(np.arange(6) % 2 == 0, a * b, np.exp(c)),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_derivatives_match_differences(function):
    eta = np.random.default_rng(1).normal(size=(3, 6))
    parts = function(*variables(eta, 3)).parts(3)
    np.testing.assert_allclose(parts[0], function(*eta))
    for k, order in product(range(3), range(3)):
        step = 1e-5 * np.eye(3)[k, :, None]
        up, down = (function(*variables(eta + sign * step, 2)).parts(3)[order] for sign in (1, -1))
        np.testing.assert_allclose(parts[order + 1][k], (up - down) / 2e-5, rtol=1e-6, atol=1e-8)


def test_the_normal_tail_series_joins_the_direct_formula():
    parts = special.log_ndtr(variables(np.array([[-50 - 1e-9, -50 + 1e-9, -1e6]]), 3)[0]).parts(1)
    for part in parts:
        assert part.ravel()[0] == pytest.approx(part.ravel()[1], rel=1e-5)
    assert parts[3].ravel()[2] == pytest.approx(2e-18, rel=1e-9, abs=0)


def test_assemble_undoes_select():
    a, b = variables(np.random.default_rng(2).normal(size=(2, 5)), 3)
    whole, groups = np.exp(a * b) + a, [np.array([4, 0]), np.array([1, 2, 3])]
    rebuilt = assemble(5, [(rows, select(whole, rows)) for rows in groups])
    for ours, theirs in zip(rebuilt.parts(2), whole.parts(2), strict=True):
        np.testing.assert_array_equal(ours, theirs)
