"""A Gamma(1, 0.00005) prior on a precision has a peak at an sd of 0.007, which the data may not rule out."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyinla_lite as il
from pyinla_lite.engine.theta import second_mode


def fitted(spread):
    """The fit, and the exact mass of the mode at a tiny sd."""
    y = spread * stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    formula = "y ~ 0 + iid(g, precision=Gamma(1, 0.00005))"
    fit = il.fit(formula, pd.DataFrame({"g": range(5000), "y": y}), il.Gaussian(sd=1))
    sd = np.exp(np.linspace(-8, 2, 50001))
    logs = -(len(y) * np.log1p(sd**2) + y @ y / (1 + sd**2)) / 2 - 2 * np.log(sd) - 0.00005 / sd**2
    return fit, special.softmax(logs)[sd < 0.1].sum()


def second_modes(fit):
    return [own.evidence for own in fit.check().findings if "second mode" in own.evidence and not own.ok]


def test_a_mode_that_the_fit_left_out_is_reported_with_its_mass():
    with pytest.warns(il.FitWarning, match="second mode"):
        fit, mass = fitted(1.045)
    assert 0.05 < mass < 0.5 and fit.hyper.at["g.sd", "q0.025"] > 0.1
    (evidence,) = second_modes(fit)
    assert float(evidence.split("g.sd = ")[1].split(",")[0]) == pytest.approx(0.0071, rel=0.25)
    assert int(evidence.split("about ")[1].split("%")[0]) == pytest.approx(100 * mass, abs=5)


def test_a_mode_without_mass_is_not():
    fit, mass = fitted(1.1)
    assert mass < 1e-6 and not second_modes(fit)


def test_a_large_model_is_not_searched(monkeypatch):
    monkeypatch.setattr(second_mode, "SEARCH_COST", 0)
    assert not second_modes(fitted(1.045)[0])


def test_a_precision_that_is_not_defined_far_away_still_passes():
    def precision(spread):
        if spread > 60:
            raise ValueError("math domain error")
        return np.eye(50) / spread**2

    data = pd.DataFrame({"g": range(50), "y": np.random.default_rng(0).normal(0, 2, 50)})
    effect = il.custom("g", precision, labels=range(50), parameters={"spread": il.priors.HalfNormal(3)}, sd=1)
    assert il.fit("y ~ 0", data, il.Gaussian(sd=1), effects=[effect]).check().ok
