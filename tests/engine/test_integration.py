import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyinla_lite as il
from pyinla_lite.engine.marginals import Sample, SkewedMixture
from tests.engine.models import clustered, error_in_sds, fit_clustered, grid_quantiles, lattice, panel

Normal = il.priors.Normal


def test_a_gaussian_model_with_an_intrinsic_effect_has_its_closed_form():
    graph, data = lattice(4), panel()
    formula = "level ~ a + icar(area, sd=0.7, scale=False)"
    fit = il.fit(formula, data, il.Gaussian(sd=0.5), graph=graph, fixed_prior=Normal(1, 2))
    links = graph.adjacency.toarray()
    spatial = np.linalg.pinv(np.diag(links.sum(1)) - links) + np.diag(links.sum(1) == 0)
    design, seen = np.column_stack([np.ones(len(data)), data.a]), data.level.notna().to_numpy()
    mean, prior = design.sum(1), 4 * design @ design.T + 0.49 * spatial[np.ix_(data.area, data.area)]
    total = prior[np.ix_(seen, seen)] + 0.25 * np.eye(seen.sum())
    gain = np.linalg.solve(total, prior[seen]).T
    centre, variance = mean + gain @ (data.level - mean)[seen], np.diag(prior - gain @ prior[seen])
    np.testing.assert_allclose(fit.linear_predictor["mean"], centre, atol=1e-9)
    np.testing.assert_allclose(fit.linear_predictor["q0.975"], stats.norm.ppf(0.975, centre, variance**0.5), atol=1e-8)

    criteria, y, centre, variance = fit.criteria, data.level[seen], centre[seen], variance[seen]
    assert criteria["log_marginal_likelihood"] == pytest.approx(stats.multivariate_normal.logpdf(y, mean[seen], total))
    assert criteria["p_dic"] == pytest.approx(variance.sum() / 0.25)
    assert criteria["dic"] == pytest.approx(-2 * stats.norm.logpdf(y, centre, 0.5).sum() + 2 * criteria["p_dic"])
    p_waic = ((variance**2 / 2 + variance * (y - centre) ** 2) / 0.25**2).sum()
    assert criteria["p_waic"] == pytest.approx(p_waic)
    waic = -2 * (stats.norm.logpdf(y, centre, np.sqrt(variance + 0.25)).sum() - p_waic)
    assert criteria["waic"] == pytest.approx(waic, abs=1e-3)


@pytest.mark.parametrize("method, limit", [("laplace", 0.08), ("mcmc", 0.25)])
def test_the_heavy_tailed_ridge_of_an_autoregression_is_kept(method, limit):
    """As rho nears 1 the sd grows without bound, and the intercept's interval with it. The reference is a fine grid."""
    rng, t = np.random.default_rng(2), np.arange(20)
    data = pd.DataFrame({"t": t, "y": np.cumsum(0.05 + 0.08 * rng.normal(size=20))})
    formula = "y ~ 1 + ar1(t, sd=HalfCauchy(10), rho=Uniform(-1, 1))"
    fit = il.fit(formula, data, il.Gaussian(sd=0.03), fixed_prior=Normal(0, 30), method=method, threads=1)

    log_sd, logit = np.linspace(-4, 5, 361), np.linspace(-2, 20, 221)
    log, means, variances = np.empty((3, len(logit), len(log_sd)))
    for j, rho in enumerate(np.tanh(logit / 2)):
        values, vectors = np.linalg.eigh(rho ** np.abs(t - t[:, None]))
        spread, y, one = np.exp(2 * log_sd)[:, None] * values + 0.03**2, data.y @ vectors, vectors.sum(0)
        variances[j] = 1 / ((one * one / spread).sum(1) + 1 / 900)
        means[j] = variances[j] * (one * y / spread).sum(1)
        log[j] = (
            means[j] ** 2 / variances[j]
            + np.log(variances[j] / 900)
            - (y * y / spread + np.log(2 * np.pi * spread)).sum(1)
        ) / 2
    log += stats.halfcauchy.logpdf(np.exp(log_sd), scale=10) + log_sd + stats.logistic.logpdf(logit)[:, None]
    weights, x = np.exp(log - special.logsumexp(log)), np.linspace(-12, 12, 481)
    used = weights > 1e-8
    cdf = weights[used] @ special.ndtr((x - means[used][:, None]) / np.sqrt(variances[used])[:, None])
    assert error_in_sds(fit.fixed.loc["Intercept"], np.interp([0.025, 0.5, 0.975], cdf, x)) < limit
    assert error_in_sds(np.log(fit.hyper.loc["t.sd"]), grid_quantiles(log_sd, weights.sum(0))) < limit
    assert error_in_sds(fit.hyper.loc["t.rho"], np.tanh(grid_quantiles(logit, weights.sum(1)) / 2)) < limit
    evidence = special.logsumexp(log) + np.log(0.025 * 0.1)
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(evidence, abs=0.03)


@pytest.mark.parametrize("groups, size, sd, intercept", [(300, 4, 2.0, -2.5), (25, 12, 0.3, -1.0)])
def test_binary_clusters_match_exact_quadrature(groups, size, sd, intercept):
    data, exact, evidence = clustered(groups, size, sd, intercept, seed=1)
    fit = fit_clustered(data)
    assert error_in_sds(fit.fixed.loc["Intercept"], exact["Intercept"]) < 0.1
    assert error_in_sds(fit.hyper.loc["g.sd"], exact["g.sd"]) < 0.1
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(evidence, abs=0.1)


def test_rare_counts_have_their_skewed_marginals_and_draws():
    """Under a flat prior, the rate of a group is gamma distributed."""
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 5), "y": [1, 0, 2, 0, 1, 3, 1, 2, 0, 4]})
    fit = il.fit("y ~ 0 + g", data, "poisson", fixed_prior=il.priors.Flat())
    draws = fit.sample(40_000, seed=0).fixed
    for name, total, row in [("g[a]", 4, 0), ("g[b]", 10, 5)]:
        exact = np.log(stats.gamma.ppf([0.025, 0.5, 0.975], total) / 5)
        assert error_in_sds(fit.fixed.loc[name], exact) < 0.1
        assert error_in_sds(fit.linear_predictor.loc[row], exact) < 0.1
        assert error_in_sds(draws[name].quantile([0.025, 0.5, 0.975]).set_axis(fit.fixed.columns[2:]), exact) < 0.1


def test_joint_draws_keep_the_constraints_and_the_marginals():
    fit = il.fit("count ~ a + icar(area) + rw1(year)", panel(), "poisson", graph=lattice(4))
    draws = fit.sample(8000, seed=0)
    np.testing.assert_allclose(draws.effects["area"].iloc[:, :16].sum(axis=1), 0, atol=1e-9)
    for sample, table in [(draws.effects["area"], fit.effects["area"]), (draws.hyper, fit.hyper)]:
        assert ((sample.mean() - table["mean"]) / table["sd"]).abs().max() < 0.06
        assert (sample.std() / table["sd"] - 1).abs().max() < 0.06
    assert np.corrcoef(draws.hyper["area.sd"], draws.effects["area"].std(axis=1))[0, 1] > 0.25


@pytest.mark.parametrize("spread", [0.02, 1.0])
def test_mixture_quantiles_match_a_large_sample(spread):
    rng = np.random.default_rng(0)
    mean, sd, weights = (
        spread * rng.normal(size=(6, 4)),
        np.exp(spread * rng.normal(size=(6, 4))),
        rng.dirichlet(np.ones(6)),
    )
    shape, sign = spread * np.array([0.1, 0.3, 0.05, 0.2]), np.array([1, -1, 1, -1])
    law, part = stats.lognorm(shape), rng.choice(6, 400_000, p=weights)
    sample = Sample(mean[part] + sd[part] * sign * (law.rvs((400_000, 4), random_state=rng) - law.mean()) / law.std())
    mixture, levels = SkewedMixture(weights, mean, sd**2, (sign * law.stats("s"))[None]), (0.025, 0.5, 0.975)
    np.testing.assert_allclose(sample.cdf(mixture.quantiles(levels)), np.outer(levels, np.ones(4)), atol=0.002)
    np.testing.assert_allclose(sample.quantiles(levels), np.quantile(sample.values, levels, axis=0))
    np.testing.assert_allclose(mixture.moments(np.arctan)[0], sample.moments(np.arctan)[0], atol=0.02)


def test_p_dic_counts_the_coefficients_even_where_rows_fit_badly():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=40), "y": rng.poisson(1000 * rng.lognormal(0, 1.5, 40))})
    assert il.fit("y ~ x", data, "poisson").criteria["p_dic"] == pytest.approx(2, abs=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_group_with_one_zero_count_gets_no_absurd_rate_under_a_vague_prior():
    data = pd.DataFrame({"g": ["a"] + ["b"] * 50, "y": np.r_[0, np.random.default_rng(0).poisson(2, 50)]})
    fit = il.fit("y ~ 0 + g", data, "poisson", fixed_prior=Normal(0, 30))
    # Even a flat prior on the rate itself would give a mean of 1 and an upper limit of 3.7.
    assert fit.fitted.at[0, "mean"] < 0.2
    assert fit.fitted.at[0, "q0.975"] < 1.5
    assert fit.criteria["p_waic"] < 1.5


@pytest.mark.filterwarnings("ignore::pyinla_lite.InputWarning")
@pytest.mark.parametrize("method, limit", [("laplace", 0.05), ("mcmc", 0.15)])
def test_a_thin_ridge_of_constant_total_variance_is_followed_round_its_bend(method, limit):
    y = np.random.default_rng(0).normal(size=500)
    formula, family = "y ~ 0 + iid(a, sd=HalfNormal(1))", il.Gaussian(sd=il.priors.HalfNormal(0.5))
    fit = il.fit(formula, pd.DataFrame({"y": y, "a": range(500)}), family, method=method, threads=1)
    sd = np.arange(0.001, 1.4, 0.002)
    total = sd[:, None] ** 2 + sd**2
    log = -250 * np.log(total) - y @ y / 2 / total - sd[:, None] ** 2 / 2 - 2 * sd**2
    weights = np.exp(log - log.max())
    assert error_in_sds(fit.hyper.loc["a.sd"], grid_quantiles(sd, weights.sum(1))) < limit
    assert error_in_sds(fit.hyper.loc["family.sd"], grid_quantiles(sd, weights.sum(0))) < limit


def test_waic_follows_each_levels_own_shape_where_it_has_few_binary_rows():
    rng, sd = np.random.default_rng(0), 2.5
    y = 1 * (rng.logistic(size=(300, 4)) < sd * rng.normal(size=(300, 1)) - 3)
    data = pd.DataFrame({"g": np.repeat(np.arange(300), 4), "y": y.ravel(), "level": -3.0})
    fit = il.fit(f"y ~ 0 + offset(level) + iid(g, sd={sd})", data, "binomial")
    z = np.linspace(-7, 7, 561)[:, None, None]
    logs = -np.logaddexp(0, (1 - 2 * y) * (sd * z - 3))
    weights = np.exp(logs.sum(2, keepdims=True) - z**2 / 2)
    weights /= weights.sum(0)
    variance = (weights * logs**2).sum(0) - (weights * logs).sum(0) ** 2
    assert fit.criteria["waic"] == pytest.approx(-2 * (np.log((weights * np.exp(logs)).sum(0)) - variance).sum(), abs=1)
