import numpy as np
from scipy import special

from pyinla_lite.engine.marginals import LONG_ARRAY, normal_cdf


def test_the_quick_normal_cdf_of_a_long_array_agrees_with_scipy_into_the_tails():
    z = np.append(np.linspace(-9, 9, LONG_ARRAY), [-np.inf, -1e100, 0, 1e100, np.inf])
    np.testing.assert_allclose(normal_cdf(z), special.ndtr(z), atol=1e-7, rtol=0)
    np.testing.assert_allclose(special.ndtri(normal_cdf(z)[z < 5][:-3]), z[z < 5][:-3], atol=3e-3)
