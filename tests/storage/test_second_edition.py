"""Fits saved under the second edition open whole. A failure here calls for a new edition, not for new fixtures."""

import json

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from tests.fixtures.second_edition import FOLDER, NEW_ROWS, drawn, exact

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")


@pytest.mark.parametrize("name", NEW_ROWS)
def test_a_saved_fit_gives_its_results(name):
    fit, expected = il.load(FOLDER / f"{name}.fit"), json.loads((FOLDER / f"{name}.json").read_text())
    for key, table in exact(fit).items():
        np.testing.assert_allclose(table, expected.pop(key), rtol=1e-5, atol=1e-7)
    for key, table in drawn(name, fit).items():
        # Another solver or NumPy gives other draws, so these agree only to Monte Carlo error.
        right = np.array(expected.pop(key))
        assert (np.abs(table["q0.5"] - right[:, 3]) < 0.15 * right[:, 1]).all()
        np.testing.assert_allclose(table["q0.975"] - table["q0.025"], right[:, 4] - right[:, 2], rtol=0.15)
    assert not expected
    assert fit.sample(3).fixed.shape == (3, len(fit.fixed))


def test_the_constraint_is_kept_and_named():
    fit = il.load(FOLDER / "age_period_cohort.fit")
    draws = fit.sample(5).effects["cohort"]
    np.testing.assert_allclose(np.polyfit(draws.columns.to_numpy(float), draws.T, 1)[0], 0, atol=1e-7)
    assert "no linear trend" in str(fit) and "no linear trend" in str(fit.check())
    with pytest.raises(il.InputError, match="constraint"):
        fit.predict(pd.DataFrame(NEW_ROWS["age_period_cohort"]).assign(cohort=1940))
