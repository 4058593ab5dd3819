"""Weights, design-based intervals and direct estimates, against formulas written out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pyinla_lite as il

DESIGN = il.Survey("w", strata="stratum", cluster="psu")


@pytest.fixture(scope="module")
def survey():
    rng, unit = np.random.default_rng(0), np.arange(2400) // 20
    data = pd.DataFrame({"stratum": unit // 30, "psu": unit % 30, "area": unit % 8, "x": rng.integers(0, 3, 2400)})
    eta = -1 + 0.5 * data.x + rng.normal(0, 0.8, 120)[unit] + rng.normal(0, 0.7, 8)[data.area]
    return data.assign(y=1.0 * (rng.random(2400) < special.expit(eta)), w=rng.lognormal(5, 0.7, 2400))


def design_covariance(data, scores):
    totals = pd.DataFrame(scores).groupby([data.stratum, data.psu]).sum()
    return sum(len(own) * np.atleast_2d(np.cov(own.T)) for _, own in totals.groupby(level=0))


@pytest.mark.parametrize(("method", "tolerance"), [("ml", 1e-6), ("laplace", 0.005), ("mcmc", 0.08)])
def test_coefficients_have_the_sandwich_errors(survey, method, tolerance):
    fit = il.fit("y ~ x", survey, "binomial", weights=DESIGN, method=method, threads=1)
    x = np.c_[np.ones(2400), survey.x]
    risk, w = special.expit(x @ fit.fixed["mean"].to_numpy()), survey.w.to_numpy()
    bread = np.linalg.inv(x.T * (w * risk * (1 - risk)) @ x)
    covariance = bread @ design_covariance(survey, x * (w * (survey.y.to_numpy() - risk))[:, None]) @ bread
    np.testing.assert_allclose(fit.fixed["sd"], np.sqrt(covariance.diagonal()), rtol=tolerance)
    np.testing.assert_allclose(fit.linear_predictor["sd"] ** 2, ((x @ covariance) * x).sum(1), rtol=2 * tolerance)
    np.testing.assert_allclose(fit.sample(4000).fixed.cov(), covariance, rtol=0.15)


def test_the_design_reaches_effects_draws_and_poststratification(survey):
    plain, fit = (il.fit("y ~ x + iid(area)", survey, "binomial", weights=own) for own in ("w", DESIGN))
    np.testing.assert_allclose(fit.effects["area"]["mean"], plain.effects["area"]["mean"])
    np.testing.assert_allclose(fit.sample(3000).effects["area"].std(), fit.effects["area"]["sd"], rtol=0.05)
    np.testing.assert_allclose(fit.sample(3000).linear_predictor.std(), fit.linear_predictor["sd"], rtol=0.05)
    direct = np.sqrt(design_covariance(survey, survey.w * (survey.y - fit.fitted["mean"]) / survey.w.sum()).item())
    assert fit.poststratify(survey, "w")["sd"].item() == pytest.approx(direct, rel=0.1)
    assert plain.poststratify(survey, "w")["sd"].item() < 0.7 * direct
    assert "design-based" in str(fit)


def test_an_area_that_is_one_cluster_does_not_look_certain(survey):
    formula = "y ~ x + iid(stratum, psu)"
    plain, fit = (il.fit(formula, survey, "binomial", weights=own) for own in ("w", DESIGN))
    assert (fit.linear_predictor["sd"] > 0.95 * plain.linear_predictor["sd"]).all()


def test_weights_are_scaled_and_frequencies_are_not(survey):
    tens = il.fit("y ~ x", survey.assign(w=10), "binomial", weights="w", method="ml")
    counts = survey.groupby(["x", "y"]).size().reset_index(name="n")
    counted = il.fit("y ~ x", counts, "binomial", weights=il.Frequency("n"), method="ml")
    plain = il.fit("y ~ x", survey, "binomial", method="ml")
    for fit in (tens, counted):
        np.testing.assert_allclose(fit.fixed, plain.fixed, rtol=1e-6)
        np.testing.assert_allclose(fit.criteria, plain.criteria)


@pytest.mark.parametrize("scale", ["identity", "log", "logit"])
def test_direct_estimates_are_domain_means_of_the_whole_design(survey, scale):
    data = survey.assign(y=survey.y.mask(survey.index < 50))
    found = il.direct_estimates(data, "y", by="area", weights=DESIGN, scale=scale).set_index("area")
    for area in range(8):
        w = data.w * (data.area == area) * data.y.notna()
        mean = np.average(survey.y, weights=w)
        value, slope = {
            "identity": (mean, 1),
            "log": (np.log(mean), 1 / mean),
            "logit": (special.logit(mean), 1 / mean / (1 - mean)),
        }[scale]
        variance = design_covariance(data, w * (survey.y - mean) / w.sum()).item() * slope**2
        np.testing.assert_allclose(found.loc[area], [(w > 0).sum(), mean, value, variance])


def test_an_area_without_a_variance_is_left_to_the_model(survey):
    data = survey.assign(y=survey.y * (survey.area != 3))
    with pytest.warns(il.InputWarning, match="groups 3 have"):
        direct = il.direct_estimates(data, "y", by="area", weights="w", scale="logit")
    fit = il.fit("estimate ~ iid(area)", direct, il.Gaussian(variance="variance"), method="reml")
    assert direct["estimate"].isna().tolist() == [area == 3 for area in range(8)]
    assert fit.fitted.loc[3, "mean"] == pytest.approx(fit.fixed.loc["Intercept", "mean"])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (il.Frequency("w"), "not a whole number"),
        (il.Survey("w", strata="strata"), "Did you mean 'stratum'"),
        (il.Survey("w", strata="psu", cluster="psu"), "No stratum has two"),
        (il.Survey("w", cluster="gap"), "missing in row 7"),
    ],
)
def test_a_faulty_design_is_refused(survey, weights, message):
    with pytest.raises(il.InputError, match=message):
        il.fit("y ~ x", survey.assign(gap=survey.psu.mask(survey.index == 7)), "binomial", weights=weights)


def test_thin_designs_are_said(survey):
    with pytest.warns(il.FitWarning, match="only 7 degrees"):
        il.fit("y ~ x", survey, "binomial", weights=il.Survey("w", cluster="area"))
    with pytest.warns(il.InputWarning, match="strata 0 have one"):
        il.direct_estimates(survey.assign(psu=survey.psu * (survey.stratum > 0)), "y", weights=DESIGN)
