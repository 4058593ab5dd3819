"""A fit is built again by the rules of its day. The file has simulated data, saved by commit 9315bb3."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il

FILES = Path(__file__).parents[1] / "fixtures" / "first_edition"
MONTHS = [201801, 201812, 201901, 201906, 201907, 202001]


def predicted(fit):
    return fit.predict(fit.data.head(6).assign(month=MONTHS), draws=4000, seed=1)


def test_an_old_fit_predicts_as_it_did_and_so_do_its_copies(tmp_path):
    fit, right = il.load(FILES / "simulated.fit"), pd.read_csv(FILES / "predicted.csv")
    fit.save(tmp_path / "again.fit")
    for own in (fit, il.load(tmp_path / "again.fit"), pickle.loads(pickle.dumps(fit))):
        found = predicted(own)
        np.testing.assert_allclose(found[:4], right[:4], rtol=1e-5)
        # Forecasts are simulated, and the draws depend on the solver.
        np.testing.assert_allclose(found[4:], right[4:], rtol=0.08)


def test_a_new_fit_of_the_same_formula_is_saved_under_the_new_rules(tmp_path):
    old = il.load(FILES / "simulated.fit")
    predicted(old)
    fit = il.fit(old.formula, old.data, "poisson", method="eb")
    fit.save(tmp_path / "new.fit")
    assert not np.allclose(fit.fixed, old.fixed, rtol=0.1)
    pd.testing.assert_frame_equal(predicted(il.load(tmp_path / "new.fit")), predicted(fit))


def test_a_subtracted_offset_is_screened_like_any_other(tmp_path):
    data = il.load(FILES / "simulated.fit").data
    il.fit("y ~ a - offset(x.clip(0, 1))", data, "poisson").save(tmp_path / "method.fit")
    with pytest.raises(il.InputError, match="not on the safe list"):
        il.load(tmp_path / "method.fit").predict(data)
