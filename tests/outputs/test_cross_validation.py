"""Leave-out scores against real refits and closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyinla_lite as il
from pyinla_lite.outputs.scores import importance
from pyinla_lite.posterior.joint import JointDraws


def simulated(rows=60, groups=10, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(rows) % groups, "x": rng.normal(size=rows), "n": rng.uniform(1, 6, rows)})
    eta = 0.4 * data.x + rng.normal(0, 0.5, groups)[data.g]
    time = rng.weibull(1.5, rows) * np.exp(-eta / 1.5)
    return data.assign(
        row=np.arange(rows),
        count=rng.poisson(data.n * np.exp(eta)) * 1.0,
        sparse=rng.poisson(data.n * np.exp(eta - 1)) * 1.0,
        large=rng.poisson(100 * np.exp(eta + rng.normal(0, 0.4, rows))) * 1.0,
        yes=(rng.random(rows) < special.expit(eta)) * 1.0,
        y=eta + rng.normal(0, 0.4, rows),
        time=np.minimum(time, 1.3),
        event=(time < 1.3) * 1,
        w=rng.uniform(0.5, 1.5, rows),
    )


def refit(fit, rows, weights=None):
    """log CPO and the PIT's ends, by plain averaging over draws from a fit that never saw those rows."""
    data, name = fit.data, fit.formula.split()[0]
    data.loc[rows, name] = np.nan
    blind = il.fit(fit.formula, data, fit.family, weights=weights)
    draws = JointDraws.of(blind._solution, 40_000, np.random.default_rng(0)).on_table()
    likelihood, eta = fit._solution.outcome.response.likelihood.take(rows), draws.eta(rows)
    density = special.logsumexp(likelihood.log_density(eta, draws.theta), axis=0) - np.log(40_000)
    return density, np.array([end.mean(0) for end in likelihood.cdf(eta, draws.theta)])


MODELS = {
    "poisson": ("count ~ x + iid(g)", il.Poisson(exposure="n")),
    "own level": ("large ~ x + iid(row)", il.Poisson()),
    "binary": ("yes ~ x + iid(g)", il.Binomial()),
    "gaussian": ("y ~ x + iid(g)", il.Gaussian()),
    "hurdle": ("count ~ x + iid(g)", il.Hurdle(nonzero="~ np.log(n) + x", exposure="n")),
    "sparse hurdle": ("sparse ~ x + iid(g)", il.Hurdle(nonzero="~ np.log(n) + x", exposure="n")),
    "inflated": ("sparse ~ x", il.ZeroInflated(exposure="n")),
    "weibull": ("time ~ x + iid(g)", il.Weibull(event="event")),
}
# This far out, a Laplace refit is itself 0.07 to 0.10 too low. These come from refits by MCMC, with 8,000 draws.
BY_MCMC = {("hurdle", 3): -4.60, ("sparse hurdle", 47): -4.98}


@pytest.mark.parametrize("name", MODELS)
def test_leave_one_out_matches_refits(name):
    fit = il.fit(MODELS[name][0], simulated(), MODELS[name][1])
    found = fit.loo()
    for row in (found.log_cpo.idxmin(), 0):
        density, ends = refit(fit, np.array([row]))
        assert found.log_cpo[row] == pytest.approx(BY_MCMC.get((name, row), density[0]), abs=0.03, rel=0.02)
        assert found.loc[row, ["pit_low", "pit_high"]].to_numpy(float) == pytest.approx(ends[:, 0], abs=0.015)


@pytest.mark.parametrize("name", ["poisson", "gaussian", "hurdle", "inflated"])
def test_leave_group_out_matches_refits(name):
    data = simulated()
    fit = il.fit(MODELS[name][0], data, MODELS[name][1])
    found, rows = fit.loo(groups="g"), np.flatnonzero(data.g == 4)
    density, ends = refit(fit, rows)
    assert found.log_cpo[rows].to_numpy() == pytest.approx(density, abs=0.03, rel=0.02)
    assert found.loc[rows, ["pit_low", "pit_high"]].to_numpy() == pytest.approx(ends.T, abs=0.015)


@pytest.mark.parametrize(("rows", "groups"), [(40, None), (40, "pair"), (40, "g"), (1400, "g"), (1400, "pair")])
def test_a_gaussian_model_matches_its_closed_form(rows, groups):
    data = simulated(rows).assign(pair=np.arange(rows) // 2)
    data.loc[5, "y"] = 30.0
    formula = "y ~ 0 + x + iid(g, sd=0.5) + iid(pair, sd=0.3)"
    found = il.fit(formula, data, il.Gaussian(sd=0.4), fixed_prior=il.priors.Normal(0, 2)).loo(groups)
    covariance = 4 * np.outer(data.x, data.x) + 0.16 * np.eye(rows)
    for name, sd in (("g", 0.5), ("pair", 0.3)):
        covariance += sd**2 * (data[name].to_numpy()[:, None] == data[name].to_numpy())
    precision, keys = np.linalg.inv(covariance), data[groups or "row"]
    for out in (np.flatnonzero(keys == keys[row]) for row in (0, 5)):
        variance = np.linalg.inv(precision[np.ix_(out, out)])
        law = stats.norm(data.y[out] - variance @ (precision @ data.y)[out], np.sqrt(np.diag(variance)))
        assert found.log_cpo[out].to_numpy() == pytest.approx(law.logpdf(data.y[out]), rel=1e-6, abs=1e-6)
        assert found.pit[out].to_numpy() == pytest.approx(law.cdf(data.y[out]), abs=1e-3)


def test_a_merged_row_loses_only_its_own_copy():
    data = simulated(1200, 100).assign(x=lambda d: d.x > 0)
    fit = il.fit("yes ~ x + iid(g)", data, "binomial")
    assert fit._solution.outcome.placements[0].positions is not None
    assert fit.loo().log_cpo[7] == pytest.approx(refit(fit, np.array([7]))[0][0], abs=0.01)
    rows = np.flatnonzero(data.g == 7)
    assert fit.loo("g").log_cpo[rows].to_numpy() == pytest.approx(refit(fit, rows)[0], abs=0.01)


def test_a_weighted_row_leaves_with_all_its_weight():
    data = simulated(200, 40).assign(w=lambda d: np.where(d.row == 3, 3.0, d.w))
    fit = il.fit("count ~ x + iid(g)", data, il.Poisson(exposure="n"), weights="w")
    assert fit.loo().log_cpo[3] == pytest.approx(refit(fit, np.array([3]), "w")[0][0], abs=0.03)


def test_missing_responses_and_empty_populations_have_no_score():
    data = simulated()
    data.loc[0, "count"], data.loc[1, ["count", "n"]] = np.nan, 0.0
    found = il.fit("count ~ x", data, il.Poisson(exposure="n")).loo()
    assert found.cpo.isna().tolist() == found.pit.isna().tolist() == [True, True] + [False] * 58


def test_one_extreme_row_keeps_a_finite_score():
    data = simulated()
    data.loc[0, "count"] = 3000
    fit = il.fit("count ~ 1", data, il.Poisson(exposure="n"))
    assert fit.loo().cpo[0] == 0
    assert -np.inf < fit.loo().log_cpo[0] < -5000
    assert np.isfinite(fit.criteria).all()


def test_a_row_that_alone_sets_a_hyperparameter_is_flagged():
    data = simulated()
    data.loc[0, "y"] = 40.0
    with pytest.warns(il.FitWarning, match=r"1 of 60 rows are not reliable \(0\)"):
        assert not il.fit("y ~ x", data, "gaussian").loo().reliable[0]


def test_pareto_smoothing_finds_the_shape_of_the_tail():
    logs = -np.log(np.random.default_rng(0).random((40, 4000)))
    for shape in (0.3, 0.9):
        weights, found = importance.smooth(shape * logs)
        assert found.mean() == pytest.approx(shape, abs=0.05)
        assert np.exp(weights).sum(1) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")
def test_importance_sampling_on_chains_matches_refits():
    data = simulated().assign(pair=lambda d: d.row // 2)
    fit = il.fit("count ~ x + iid(g)", data, il.Poisson(exposure="n"), method="mcmc", draws=1000, chains=2, threads=1)
    nested = il.fit(fit.formula, data, fit.family)
    for groups, rows in ((None, np.array([0])), ("pair", np.array([0, 1]))):
        found, (density, ends) = fit.loo(groups), refit(fit, rows)
        assert found.log_cpo[rows].to_numpy() == pytest.approx(density, abs=0.06)
        assert found.pit_high[rows].to_numpy() == pytest.approx(ends[1], abs=0.02)
        assert (found.log_cpo - nested.loo(groups).log_cpo).abs().mean() < 0.03
    own_level = il.fit("large ~ x + iid(row)", data, "poisson", method="mcmc", draws=200, chains=2, threads=1)
    with pytest.warns(il.FitWarning, match="importance sampling"):
        assert own_level.loo().reliable.mean() < 0.5


def test_estimates_without_a_posterior_are_refused():
    fit = il.fit("y ~ x + iid(g)", simulated(), "gaussian", method="reml")
    with pytest.raises(il.InputError, match="need a posterior"):
        fit.loo()
    with pytest.raises(il.InputError, match="aic"):
        il.compare([fit, fit])


def test_results_do_not_depend_on_threads():
    fit = il.fit("count ~ x + iid(g)", simulated(), il.Poisson(exposure="n"))
    one, three = (il.Fit(replace(fit._solution, threads=threads)) for threads in (1, 3))
    assert one.loo().equals(three.loo())
    assert one.predict(noise=True).equals(three.predict(noise=True))


def test_compare_ranks_fits_and_gives_the_error_of_each_difference():
    data, family = simulated(), il.Poisson(exposure="n")
    fits = {"flat": il.fit("count ~ 1", data, family), "true": il.fit("count ~ x + iid(g)", data, family)}
    found = il.compare(fits)
    gaps = -2 * (fits["flat"].loo().log_cpo - fits["true"].loo().log_cpo)
    assert found.index.tolist() == ["true", "flat"]
    assert found.loo_diff.tolist() == pytest.approx([0, gaps.sum()])
    assert found.loo_diff_se.tolist() == pytest.approx([0, gaps.std() * 60**0.5])
    for key in ("dic", "waic"):
        assert found[f"{key}_diff"]["flat"] == pytest.approx(fits["flat"].criteria[key] - fits["true"].criteria[key])
    gaps = -2 * (fits["flat"].loo("g").log_cpo - fits["true"].loo("g").log_cpo).groupby(data.g).sum()
    assert il.compare(list(fits.values()), groups="g").loo_diff_se.max() == pytest.approx(gaps.std() * 10**0.5)


@pytest.mark.parametrize(
    ("formula", "family", "rows", "message"),
    [
        ("sparse ~ 1", "poisson", slice(None), "differs in rows"),
        ("count ~ 1", "poisson", slice(50), "60 and 50 rows"),
        ("count ~ 1", "poisson", slice(None, None, -1), "same order"),
        ("count ~ 1", "gaussian", slice(None), "density"),
    ],
)
def test_compare_refuses_fits_of_different_data(formula, family, rows, message):
    data = simulated()
    with pytest.raises(il.InputError, match=message):
        il.compare([il.fit("count ~ 1", data, "poisson"), il.fit(formula, data[rows], family)])
