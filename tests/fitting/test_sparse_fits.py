"""Whole fits with a sparse field, against the same model with the exact one."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.fitting import refining
from pyinla_lite.model.effects.points import form
from tests.model.effects.matern import correlation, in_form, layout

FAMILIES = {
    "z": il.Gaussian(),
    "hits": il.Binomial(trials=20),
    "count": il.Hurdle(nonzero="~ 1"),
    "time": il.Weibull(event="event"),
}


@pytest.fixture(scope="module")
def data():
    sites, rng = layout("scattered", 100), np.random.default_rng(3)
    u = np.linalg.cholesky(correlation(sites, sites, 1, 2)) @ rng.standard_normal(100)
    sites, u = pd.concat([sites] * 2, ignore_index=True), np.tile(u, 2)
    return sites.assign(
        z=u + rng.normal(0, 0.4, 200),
        hits=rng.binomial(20, 1 / (1 + np.exp(-u))),
        count=rng.poisson(np.exp(1.5 + u)),
        time=rng.weibull(2, 200) * np.exp(-u / 2),
        event=1,
    )


def gap(ours, exact):
    ends = ["q0.025", "q0.5", "q0.975"]
    return np.sqrt(
        np.mean(((ours[ends] - exact[ends]).to_numpy() * 3.92 / np.ptp(exact[ends].to_numpy(), axis=1)[:, None]) ** 2)
    )


def sparse_finding(fit):
    return next((own for own in fit.check().findings if own.topic == "Sparse field"), None)


@pytest.mark.parametrize(("response", "method"), [*((name, "auto") for name in FAMILIES), ("z", "reml"), ("z", "mcmc")])
def test_it_gives_the_exact_fields_answers(data, response, method):
    options = {"chains": 2, "draws": 500, "warmup": 150} if method == "mcmc" else {}
    formula, family = f"{response} ~ matern(x, y, nu=1, name='s', sparse={{}})", FAMILIES[response]
    ours = il.fit(formula.format(True), data, family, method=method, **options)
    exact = il.fit(formula.format(False), data, family, method=method.replace("mcmc", "auto"))
    allowed, draws = (0.25, 600) if options else (0.08, None)
    new = layout("lattice", 16) * 1.3
    assert gap(ours.linear_predictor, exact.linear_predictor) < allowed
    assert gap(ours.hyper, exact.hyper) < 2 * allowed and gap(ours.effects["s"], exact.effects["s"]) < allowed
    assert gap(*(fit.predict(new, scale="linear_predictor", draws=draws) for fit in (ours, exact))) < allowed
    assert sparse_finding(ours).ok and sparse_finding(exact) is None
    if method == "auto":
        assert ours.loo().iloc[:, 0].to_numpy() == pytest.approx(exact.loo().iloc[:, 0].to_numpy(), abs=0.03)


@pytest.mark.parametrize("sparse", [True, None])
def test_a_coarse_field_is_refined_and_saved_as_it_was_fitted(data, sparse, monkeypatch, tmp_path):
    exact = il.fit("z ~ matern(x, y, sparse=False)", data, "gaussian")
    with monkeypatch.context() as patch:
        patch.setattr(form.Workload, "usual", lambda self, sparse: form.Form(2, self.sites))
        fit = il.fit(f"z ~ matern(x, y, sparse={sparse})", data, "gaussian")
    assert sparse_finding(fit).ok and "on 2 neighbours" not in sparse_finding(fit).evidence
    assert gap(fit.linear_predictor, exact.linear_predictor) < 0.2
    fit.save(tmp_path / "fit")
    loaded, new = il.load(tmp_path / "fit"), layout("lattice", 16)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    assert sparse_finding(loaded) == sparse_finding(fit)


def test_what_cannot_be_refined_is_reported(data, monkeypatch):
    monkeypatch.setattr(form, "TOO_COSTLY", 0)
    with in_form((2, 100)), pytest.warns(il.FitWarning, match="too coarse.*sparse=False"):
        fit = il.fit("z ~ matern(x, y, sparse=True)", data, "gaussian")
    assert not fit.check().ok
    assert gap(fit.linear_predictor, il.fit("z ~ matern(x, y)", data, "gaussian").linear_predictor) > 0.2


def test_too_few_knots_for_the_range_become_more(data, monkeypatch, tmp_path):
    monkeypatch.setattr(form.Workload, "usual", lambda self, sparse: form.Form(10, 15))
    data = data[:100].assign(t=np.arange(100) % 3)
    fit = il.fit("hits ~ interaction(matern(x, y, nu=1, sparse=True), ar1(t))", data, FAMILIES["hits"])
    assert sparse_finding(fit).ok and "among 15 knots" not in sparse_finding(fit).evidence
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(il.load(tmp_path / "fit").predict(data.assign(t=3)), fit.predict(data.assign(t=3)))


@pytest.mark.parametrize(("reach", "practical"), [("PC(0.5, 0.05)", "PC(1, 0.05)"), ("Uniform(1, 4)", "Uniform(2, 8)")])
def test_a_prior_on_the_practical_range_is_one_on_twice_the_range(data, reach, practical):
    usual = il.fit(f"z ~ matern(x, y, name='s', range={reach})", data, "gaussian")
    fit = il.fit(f"z ~ matern(x, y, name='s', practical_range={practical})", data, "gaussian")
    assert list(usual.hyper.index) == ["s.sd", "s.range", "family.sd"]
    assert list(fit.hyper.index) == ["s.sd", "s.range", "s.practical_range", "family.sd"]
    assert gap(fit.hyper.drop("s.practical_range"), usual.hyper) < 0.01
    assert fit.hyper.loc["s.practical_range"].to_numpy() == pytest.approx(2 * fit.hyper.loc["s.range"].to_numpy())
    assert f"{2 * usual.hyper.at['s.range', 'q0.5']:#.4g}" in usual.summary().facts["Practical range"]
    assert fit.check().ok


@pytest.mark.parametrize("sparse", [False, True])
def test_a_trend_in_far_coordinates_with_next_to_no_noise(sparse):
    """Moving the origin changes only the intercept, so the other results must stay."""
    sites = layout("lattice", 225) / 100
    sites["z"] = np.linalg.cholesky(correlation(sites, sites, 1, 0.03)) @ np.random.default_rng(0).standard_normal(225)
    formula = f"z ~ x + y + exponential(x, y, sparse={sparse})"
    near, far = (il.fit(formula, own, "gaussian") for own in (sites, sites.assign(x=sites.x - 960, y=sites.y + 370)))
    assert gap(far.hyper, near.hyper) < 0.1 and gap(far.fixed[1:], near.fixed[1:]) < 0.05
    assert far._solution.posteriors[0].approximation.diagnostics.failures == 0


def test_a_pilot_on_patches_saves_evaluations_and_changes_no_answer(monkeypatch):
    sites, rng = layout("scattered", 900), np.random.default_rng(0)
    sites["z"] = np.linalg.cholesky(correlation(sites, sites, 1, 0.7) + 0.1 * np.eye(900)) @ rng.standard_normal(900)
    with in_form((10, 900)):
        plain = il.fit("z ~ matern(x, y, nu=1)", sites, "gaussian", method="eb")
        for name, value in {"WORTH_A_PILOT": 100, "PILOT_SITES": 400, "PATCHES": 8}.items():
            monkeypatch.setattr(refining, name, value)
        guided = il.fit("z ~ matern(x, y, nu=1)", sites, "gaussian", method="eb")
        # An array of known sds has not the patches' length, so there is no pilot.
        il.fit("z ~ matern(x, y, nu=1)", sites, il.Gaussian(sd=np.full(900, 0.3)), method="eb")
    counts = [own._solution.posteriors[0].approximation.diagnostics.evaluations for own in (guided, plain)]
    assert counts[0] < counts[1] and gap(guided.linear_predictor, plain.linear_predictor) < 0.01
