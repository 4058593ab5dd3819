"""A fit keeps the model that it was fitted with, though its arguments now give another."""

import copy
import json

import numpy as np
import pytest

import pyinla_lite as il
from tests.fixtures import late_entry


@pytest.mark.parametrize("name", [*late_entry.FAMILIES, "labelled_wishart"])
def test_a_file_of_the_first_release_predicts_as_it_did(name, tmp_path):
    copy.deepcopy(il.load(late_entry.FOLDER / f"{name}.fit")).save(tmp_path / "again.fit")
    expected = json.loads((late_entry.FOLDER / f"{name}.json").read_text())
    for path in (late_entry.FOLDER / f"{name}.fit", tmp_path / "again.fit"):
        for key, found in late_entry.results(il.load(path)).items():
            values = np.array(expected[key])
            # Another solver or NumPy gives other draws, so the medians agree only to Monte Carlo error.
            assert (np.abs(found["q0.5"] - values[:, 3]) <= 0.15 * values[:, 1]).all()
