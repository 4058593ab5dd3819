"""A short run of the study of suppressed counts."""

import numpy as np
import pytest

from validation.suppression import MODELS, estimate, simulate


@pytest.mark.filterwarnings("ignore::pyinla_lite.InputWarning")
@pytest.mark.parametrize("model", MODELS)
def test_only_censoring_recovers_the_rates_of_suppressed_counts(model):
    data, truth = simulate(model, np.random.default_rng(0))
    assert data["deaths"].between(1, 9).mean() > 0.4
    errors = {
        treatment: abs(estimate(model, treatment, data)["mean"].mean() / truth.mean() - 1)
        for treatment in ("censored", "as zero", "as missing")
    }
    # One data set's mean rate has a sampling error of about 2%.
    assert errors["censored"] < 0.05
    assert min(errors["as zero"], errors["as missing"]) > 0.1
