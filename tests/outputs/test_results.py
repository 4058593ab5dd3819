"""Predictions, draws, marginals and summaries, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pyinla_lite as il

Z = stats.norm.ppf([0.025, 0.5, 0.975])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.tile([f"0{j}" for j in range(8)], 10), "year": np.repeat(np.arange(2000, 2010), 8)})
    data = data.assign(x=rng.normal(size=80), n=rng.integers(5, 20, 80), kind=rng.choice(["a", "b"], 80))
    eta = 0.4 * data.x + np.tile(rng.normal(0, 0.5, 8), 10) + 0.3 * np.sin(data.year / 2)
    data = data.assign(y=eta + rng.normal(0, 0.4, 80), count=rng.poisson(data.n * np.exp(eta - 1)))
    data = data.assign(hits=rng.binomial(data.n, special.expit(eta)), time=rng.exponential(np.exp(-eta)))
    return data.set_axis(np.arange(80)[::-1] + 100)


@pytest.fixture(scope="module")
def counts(data):
    return il.fit("count ~ x + kind + iid(g) + ar1(year)", data, il.Poisson(exposure="n"))


@pytest.fixture(scope="module")
def known(data):
    """A Gaussian fit with known variances, and the exact mean and covariance of (x, the levels of g)."""
    fit = il.fit("y ~ 0 + x + iid(g, sd=0.5)", data, il.Gaussian(sd=0.4), fixed_prior=il.priors.Normal(1, 2))
    design = np.column_stack([data.x, pd.get_dummies(data.g)]).astype(float)
    covariance = np.linalg.inv(design.T @ design / 0.16 + np.diag([0.25] + [4] * 8))
    return fit, covariance @ (design.T @ data.y / 0.16 + 0.25 * np.eye(9)[0]), covariance


def normal(mean, variance):
    return pytest.approx([mean, variance**0.5, *(mean + Z * variance**0.5)], abs=0.09 * variance**0.5)


def test_predictions_of_old_and_new_levels_match_the_closed_form(known):
    fit, mean, covariance = known
    new, weights = pd.DataFrame({"x": [2.0, 2.0], "g": [3, "new"]}), 2 * np.eye(9)[0] + np.eye(9)[4]
    for noise in (False, True):
        found = fit.predict(new, noise).to_numpy()
        assert found[0] == normal(weights @ mean, weights @ covariance @ weights + 0.16 * noise)
        assert found[1] == normal(2 * mean[0], 4 * covariance[0, 0] + 0.25 + 0.16 * noise)


def test_fitted_rows_are_predicted_exactly_with_their_new_exposure(data, counts):
    pd.testing.assert_frame_equal(counts.predict(data[::-3].assign(n=lambda d: d.n * 2)), 2 * counts.fitted[::-3])
    pd.testing.assert_frame_equal(counts.predict(data, scale="rate"), counts.fitted.div(data.n, axis=0))
    pd.testing.assert_frame_equal(counts.predict(data, scale="linear_predictor"), counts.linear_predictor)


def test_draws_agree_with_the_marginals(data, counts):
    nudged = counts.predict(data.assign(x=data.x + 1e-4))
    gaps = (nudged - counts.fitted).div(counts.fitted.sd, axis=0).abs()
    assert 1e-3 < gaps["mean"].max() < 0.05
    assert gaps.max(axis=None) < 0.2


def test_noise_adds_the_poisson_variance_and_keeps_counts_whole(counts):
    noisy, fitted = counts.predict(noise=True), counts.fitted
    assert noisy.sd.to_numpy() == pytest.approx(np.sqrt(fitted.sd**2 + fitted["mean"]).to_numpy(), rel=0.05)
    assert (noisy.filter(like="q") % 1 == 0).all(axis=None)


def test_a_future_year_reverts_and_widens_as_an_ar1_does(data):
    fit = il.fit("y ~ 0 + ar1(year, sd=0.5, rho=0.8)", data, il.Gaussian(sd=0.4))
    last = fit.effects["year"].loc[2009]
    found = fit.predict(pd.DataFrame({"year": [2012]})).iloc[0].to_numpy()
    assert found == normal(0.8**3 * last["mean"], 0.8**6 * last.sd**2 + 0.25 * (1 - 0.8**6))


def test_an_area_without_data_follows_its_neighbours(data, tmp_path):
    (path := tmp_path / "edges.csv").write_text("from,to\n" + "".join(f"{j},{j + 1}\n" for j in range(8)))
    fit = il.fit("y ~ icar(g, sd=0.5, scale=False)", data, il.Gaussian(sd=0.4), graph=path)
    end, beyond = fit.predict(pd.DataFrame({"g": [7, 8]})).to_numpy()
    assert beyond == normal(end[0], end[1] ** 2 + 0.25)


def test_a_new_offset_is_used_and_a_new_fixed_level_is_refused(data, counts):
    fit = il.fit("count ~ x + offset(np.log(n))", data, "poisson")
    assert fit.predict(data.assign(n=data.n * 10))["mean"].to_numpy() == pytest.approx(
        10 * fit.fitted["mean"], rel=0.01
    )
    with pytest.raises(il.InputError, match="new values 'c'"):
        counts.predict(data.assign(kind="c"))
    with pytest.raises(il.InputError, match="'x'.* is missing"):
        counts.predict(data.assign(x=np.nan))


def test_a_missing_response_is_predicted_on_the_link_of_the_family(data):
    fit = il.fit(
        "hits ~ x", data.assign(hits=data.hits.mask(data.year == 2003)), il.Binomial(trials="n", link="cloglog")
    )
    expected = data.n * -np.expm1(-np.exp(fit.linear_predictor["q0.5"]))
    assert fit.fitted["q0.5"].to_numpy() == pytest.approx(expected.to_numpy())
    assert "80, of which 8 only predicted" in str(fit)


def test_new_survival_times_follow_the_data(data):
    for family in (il.Cox(event=1, knots=4), il.Weibull(event=1)):
        found = il.fit("time ~ 1", data, family).predict(data[:1], noise=True)
        assert (data.time < found["q0.5"].iloc[0]).mean() == pytest.approx(0.5, abs=0.1)


def test_unknown_noise_is_refused(data):
    fit = il.fit("y ~ x", data, il.Gaussian(variance="n"))
    with pytest.raises(il.InputError, match="noise is not known"):
        fit.predict(data[["x"]], noise=True)


def test_samples_are_joint_labelled_and_repeatable(data, counts, known):
    fit, _, covariance = known
    draws = fit.sample(20_000, seed=1)
    assert np.cov(np.column_stack([draws["x"], draws["g"]]).T) == pytest.approx(covariance, abs=6e-4)
    rebuilt = np.outer(draws["x"], data.x) + draws["g"][data.g].to_numpy()
    assert np.allclose(draws.linear_predictor, rebuilt) and draws.linear_predictor.columns.equals(data.index)
    assert counts.sample(5).hyper.equals(counts.sample(5).hyper)
    assert not counts.sample(5, seed=1).fixed.equals(counts.sample(5, seed=2).fixed)
    with pytest.raises(KeyError, match="Did you mean 'year.rho'"):
        counts.sample(1)["year.roh"]


def test_a_gaussian_marginal_is_exact(known):
    fit, mean, covariance = known
    for found, j in ((fit.marginal("x"), 0), (fit.marginal("g", 2), 3)):
        exact = stats.norm(mean[j], covariance[j, j] ** 0.5)
        x = exact.ppf([1e-12, 1e-4, 0.3, 0.9])
        for method in ("pdf", "cdf", "sf"):
            assert getattr(found, method)(x) == pytest.approx(getattr(exact, method)(x), rel=1e-3)
        assert found.interval(0.8) == pytest.approx(exact.interval(0.8))
    exact = stats.norm.sf(0.2, mean, np.sqrt(np.diag(covariance)))[1:]
    assert fit.exceedance("g", 0.2).to_numpy() == pytest.approx(exact, abs=1e-6)


def test_a_precision_has_its_conjugate_posterior(data):
    family = il.Gaussian(precision=il.priors.Gamma(2, 1))
    found = il.fit("y ~ 1", data[:12], family, fixed_prior=il.priors.Flat()).marginal("family.precision")
    exact = stats.gamma(2 + 11 / 2, scale=1 / (1 + 11 * data.y[:12].var() / 2))
    x = exact.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
    assert found.pdf(x) == pytest.approx(exact.pdf(x), rel=0.03)
    assert (found.mean(), found.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.01)


@pytest.mark.parametrize(("name", "support"), [("x", (-np.inf, np.inf)), ("g.sd", (0, np.inf)), ("year.rho", (-1, 1))])
def test_a_marginal_is_a_distribution_that_agrees_with_the_tables(counts, name, support):
    found, row = counts.marginal(name), pd.concat([counts.fixed, counts.hyper]).loc[name]
    assert found.support() == support == tuple(found.ppf([0, 1]))
    assert found.pdf([support[0] - 1, support[1] + 1]).tolist() == [0, 0]
    x = found.ppf(special.ndtr(np.linspace(-5, 5, 4001)))
    assert integrate.trapezoid(found.pdf(x), x) == pytest.approx(1, abs=1e-4)
    assert integrate.trapezoid(x * found.pdf(x), x) == pytest.approx(found.mean(), abs=0.01 * row.sd)
    summary = [found.mean(), found.std(), *found.ppf([0.025, 0.5, 0.975])]
    assert summary == pytest.approx(row.tolist(), abs=0.005 * row.sd)
    assert stats.kstest(found.rvs(2000, random_state=0), found.cdf).pvalue > 0.01


def test_marginals_keep_the_bounds_of_a_prior_and_name_each_groups_variance(data):
    fit = il.fit("y ~ iid(g, sd=Uniform(0.1, 0.6))", data, il.Gaussian(sd=0.4))
    assert fit.marginal("g.variance").support() == pytest.approx((0.01, 0.36))
    fit = il.fit("y ~ multivariate(iid(g), kind, name='m')", data, il.Gaussian(sd=0.4))
    assert fit.marginal("m.precision[a]").median() == pytest.approx(fit.hyper.loc["m.sd[a]", "q0.5"] ** -2, rel=1e-3)
    assert [fit.marginal(name).support() for name in fit.hyper.index] == [(0, np.inf), (0, np.inf), (-1, 1)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.marginal("g"), "one of its levels"),
        (lambda fit: fit.marginal("g", 99), "no level 99"),
        (lambda fit: fit.marginal("year.sdd"), "Did you mean 'year.sd'"),
        (lambda fit: fit.predictor("nonzero"), "no second predictor"),
        (lambda fit: fit.predict(scale="link"), "Choose from"),
        (lambda fit: fit.predict(noise=True, scale="rate"), "belongs to the response"),
        (lambda fit: fit.predict({"x": 1}), "DataFrame"),
        (lambda fit: fit.exceedance("rates", 1), "above="),
        (lambda fit: fit.linear_combinations({"z": 1}), "no coefficient 'z'"),
        (lambda fit: fit.linear_combinations({"x": np.nan}), "one number"),
        (lambda fit: fit.sample(0), "whole number"),
        (lambda fit: il.compare([fit]), "two or more"),
    ],
)
def test_bad_arguments_are_named(counts, call, message):
    with pytest.raises(il.InputError, match=message):
        call(counts)


def test_linear_combinations_match_the_closed_form(known):
    fit, mean, covariance = known
    weights, terms = np.array([2, 1, -1, 0, 0, 0, 0, 0, 0]), {"x": 2, ("g", "00"): 1, ("g", 1): -1}
    centre, variance = weights @ mean, weights @ covariance @ weights
    assert fit.linear_combinations(terms).iloc[0].to_numpy() == normal(centre, variance)
    found = fit.linear_combinations({"ratio": terms, "slope": {"x": 1}}, exp=True, above=np.exp(centre))
    assert found.loc["ratio", "mean"] == pytest.approx(np.exp(centre + variance / 2), rel=0.002)
    assert found.loc["ratio", "exceedance"] == pytest.approx(0.5, abs=0.02)
    assert fit.linear_combinations(pd.DataFrame({"x": [1, -1]}))["mean"].tolist() == pytest.approx([mean[0], -mean[0]])


def test_variance_shares_match_variances_over_the_rows(data, counts):
    draws = counts.sample(200, seed=5)
    fixed = draws.fixed[["x", "kind[T.b]"]].to_numpy() @ np.array([data.x, data.kind == "b"])
    variances = np.array([draws["g"][data.g].to_numpy(), draws["year"][data.year].to_numpy(), fixed]).var(2)
    found = counts.variance_shares(draws=200, seed=5)["mean"]
    assert found[["g", "year", "covariates"]].to_numpy() == pytest.approx((variances / variances.sum(0)).mean(1))


def test_the_summary_states_the_model_and_escapes_html(data):
    data = data.assign(kind=data.kind.replace({"b": "z<b>&"}))
    fit = il.fit("count ~ kind + I(x < 0) + iid(g)", data, il.Poisson(exposure=data.n), weights="n")
    for text in (fit.formula, "Poisson(exposure=<array>)", "laplace", "average one", "kind[T.z<b>&]", "g.sd", "waic"):
        assert text in repr(fit) == str(fit.summary())
    assert f"{fit.criteria['dic']:.2f}" in str(fit)
    html = fit._repr_html_()
    assert "&lt;b&gt;&amp;" in html and "x &lt; 0" in html and "<b>" not in html and "<array>" not in html


def test_the_datatree_has_the_layout_of_arviz(data):
    pytest.importorskip("xarray")
    data = data.assign(count=data["count"].mask(data.year == 2000), draw=data.x)
    fit = il.fit("count ~ draw + I(n / 2) + iid(g, kind)", data, "poisson")
    tree, seen = fit.to_datatree(draws=10, seed=1), data.dropna()
    assert tree["posterior"]["g:kind"].dims == ("chain", "draw", "g:kind_level")
    draws = fit.sample(40, seed=1)
    assert tree["posterior"]["draw_"].to_numpy().ravel() == pytest.approx(draws["draw"].to_numpy())
    expected = stats.poisson.logpmf(seen["count"], np.exp(draws.linear_predictor[seen.index])).reshape(4, 10, -1)
    assert np.allclose(tree["log_likelihood"]["count"], expected)
    assert tree["observed_data"]["count"].to_series().to_dict() == seen["count"].to_dict()


@pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")
def test_the_datatree_keeps_chains_in_order(data):
    pytest.importorskip("xarray")
    fit = il.fit("count ~ x + iid(g)", data, "poisson", method="mcmc", chains=2, draws=100, threads=1)
    found = fit.to_datatree()["posterior"]["g.sd"].to_numpy()
    assert found == pytest.approx(fit._solution.hyper_samples["g.sd"].values.reshape(2, 100))
