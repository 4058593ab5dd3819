import numpy as np
import pandas as pd

import pyinla_lite as il


def test_arrays_that_change_after_the_fit_do_not_reach_it(tmp_path):
    data = pd.DataFrame({"y": [30, 50, 40, 90], "site": [1, 2, 1, 2]})
    exposure, counts, matrix = np.array([1.0, 2, 3, 4]), pd.Series([1, 2, 1, 3]), np.eye(2)
    effects = [il.custom("site", matrix, labels=[1, 2], sd=0.5)]
    fit = il.fit("y ~ 1", data, il.Poisson(exposure=exposure), weights=il.Frequency(counts), effects=effects)
    exposure[0], counts[0], matrix[0, 0] = 9, 9, 9
    fit.save(tmp_path / "own.fit")
    right = np.array([1, 2, 3, 4]) * np.tile([(30 + 40) / (1 + 3), (2 * 50 + 3 * 90) / (2 * 2 + 3 * 4)], 2)
    np.testing.assert_allclose(il.load(tmp_path / "own.fit").predict()["mean"], right, rtol=0.02)
