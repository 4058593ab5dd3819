import warnings

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.engine.theta import integration as steps
from pyinla_lite.engine.theta import mode
from pyinla_lite.engine.theta.density import Mode
from tests.engine.models import clustered, fit_clustered, lattice, panel


def problems(fit):
    return {finding.topic for finding in fit.check().findings if not finding.ok}


def test_a_sound_fit_passes_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", il.FitWarning)
        fit = il.fit("count ~ a + bym2(area)", panel(), "poisson", graph=lattice(4))
    verdict = fit.check()
    assert verdict.ok
    assert str(verdict).startswith("No problem")
    assert {"Convergence", "Integration", "Corrections", "Exact density", "Priors"} == {
        f.topic for f in verdict.findings
    }


def test_few_binary_rows_pass_with_the_corrections_and_fail_without():
    data = clustered(200, 4, 2.0, -2.5, seed=1)[0]
    assert fit_clustered(data).check().ok
    with pytest.warns(il.FitWarning, match="turned off"):
        plain = fit_clustered(data, corrections="none")
    assert problems(plain) == {"Corrections", "Exact density"}
    assert 'method="mcmc"' in str(plain.check())


def test_the_exact_density_exposes_a_coefficient_that_only_its_prior_bounds():
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 200), "x": np.random.default_rng(0).normal(size=400)})
    data["y"] = np.r_[np.zeros(200), np.arange(200) % 2]
    with pytest.warns(il.InputWarning, match=r"g\[a\]"):
        fit = il.fit("y ~ 0 + g + x", data, "binomial", method="eb")
    (finding,) = [f for f in fit.check().findings if f.topic == "Exact density"]
    assert not finding.ok
    assert "g[a]" in finding.evidence


@pytest.mark.parametrize(
    "formula, prior, name",
    [
        ("count ~ a + iid(area, sd=PC(0.05, 0.01))", None, "area.sd"),
        ("count ~ a", {"a": il.priors.Normal(2, 0.05)}, "'a'"),
    ],
)
def test_a_prior_that_conflicts_with_the_data_warns(formula, prior, name):
    with pytest.warns(il.FitWarning, match=name):
        fit = il.fit(formula, panel(copies=10), "poisson", fixed_prior=prior)
    assert problems(fit) == {"Priors"}


def test_a_prior_that_dominates_is_a_problem():
    fit = il.fit("count ~ a + iid(area, sd=LogNormal(-0.9, 0.01))", panel(), "poisson")
    assert problems(fit) == {"Priors"}
    assert "repeats the prior" in str(fit.check())


def test_an_unbounded_posterior_is_reported():
    data = pd.DataFrame({"g": [0, 0, 1, 1], "y": [0.1, 0.3, 1.2, 0.9]})
    with pytest.warns(il.FitWarning, match="g.sd"):
        fit = il.fit("y ~ 1 + iid(g, sd=Flat())", data, il.Gaussian(sd=0.2), fixed_prior=il.priors.Flat())
    assert not fit.check().ok


def test_a_search_that_stops_early_with_a_wrong_curvature_recovers(monkeypatch):
    def run():
        return il.fit("count ~ a + iid(area) + ar1(year)", panel(copies=6), "poisson", method="laplace").hyper

    def lazy(density, points, hessian, within):
        return Mode(points[-1], 1e4 * np.eye(len(points[-1].theta)), tuple(points))

    expected = run()
    monkeypatch.setattr(steps, "find_mode", lazy)
    assert ((run() - expected)["q0.5"] / expected["sd"]).abs().max() < 0.05


def test_a_search_that_cannot_recover_says_so(monkeypatch):
    def stuck(evaluate, point, hessian=None, within=0.2):
        return Mode(point, np.eye(1) if hessian is None else hessian)

    monkeypatch.setattr(mode, "bfgs", stuck)
    data = panel(copies=4).assign(level=lambda table: table.a + 0.01 * table.b)
    with pytest.warns(il.FitWarning, match="short of their mode"):
        il.fit("level ~ a", data, "gaussian", method="eb")


def test_binary_rows_with_random_slopes_warn_unasked():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(np.arange(400), 4), "t": np.tile([-1.5, -0.5, 0.5, 1.5], 400)})
    data["y"] = 1 * (rng.logistic(size=1600) < -3 + 2.5 * rng.normal(size=400)[data.g])
    with pytest.warns(il.FitWarning, match="Exact density"):
        il.fit("y ~ t + multivariate(iid(g), slopes=[1, 't'])", data, "binomial")
