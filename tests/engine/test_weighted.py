"""Weighted draws from the exact joint posterior: against quadrature, and as the test of the approximation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyinla_lite as il
from pyinla_lite.checks.check import check
from pyinla_lite.engine.latent import laplace
from pyinla_lite.engine.marginals import LEVELS, Sample
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.engine.weighted import adapting
from pyinla_lite.engine.weighted.annealing import IMPOSSIBLE, Annealing
from pyinla_lite.engine.weighted.basis import Basis
from pyinla_lite.engine.weighted.doubt import VERY_SMALL
from pyinla_lite.engine.weighted.staged import KNOTS, Staged, log_linear_draw
from pyinla_lite.fitting import testing

QUANTILES = ["q0.025", "q0.5", "q0.975"]
COUNTS = pd.DataFrame({"y": np.random.default_rng(3).poisson(1.5, 60)})


def corrected(fit):
    return "laplace, corrected by importance sampling" in str(fit.summary())


def error(row, grid, mass):
    exact = np.interp([0.025, 0.5, 0.975], (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
    return np.sqrt(np.mean((row[QUANTILES].to_numpy() - exact) ** 2)) / (np.ptp(exact) / 3.92)


@cache
def inflated(method):
    """Counts with no excess of zeros, which bound the zeros' intercept from above only."""
    return il.fit("y ~ 1", COUNTS, il.ZeroInflated(), fixed_prior=il.priors.Normal(0, 3), method=method)


def inflated_by_quadrature():
    level, zero = np.linspace(-0.6, 1.4, 201), np.linspace(-16, 3, 381)
    share, y = special.expit(zero)[:, None, None], COUNTS["y"].to_numpy()
    density = (share * (y == 0) + (1 - share) * stats.poisson.pmf(y, np.exp(level)[:, None])).prod(2)
    density *= np.outer(stats.norm.pdf(zero, 0, 3), stats.norm.pdf(level, 0, 3))
    return zero, density.sum(1), np.log(density.sum() * 0.01 * 0.05)


def test_a_one_sided_coefficient_comes_out_right_without_a_warning(recwarn):
    zero, mass, log_evidence = inflated_by_quadrature()
    fit = inflated("auto")
    assert fit.method == "laplace" and corrected(fit) and fit.check().ok and not recwarn
    assert error(fit.fixed.loc["zero.Intercept"], zero, mass) < 0.08
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(log_evidence, abs=0.03)


def test_laplace_stays_laplace_and_says_that_it_is_off():
    with pytest.warns(il.FitWarning, match="off by about .* for the coefficients"):
        fit = inflated("laplace")
    assert fit.method == "laplace" and error(fit.fixed.loc["zero.Intercept"], *inflated_by_quadrature()[:2]) > 0.15


@pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")
@pytest.mark.parametrize("method", ["auto", "laplace"])
def test_a_saved_fit_keeps_its_draws_and_its_verdict(method, tmp_path):
    (fit := inflated(method)).save(tmp_path / "own.fit")
    loaded = il.load(tmp_path / "own.fit")
    assert loaded.method == fit.method and str(loaded.check()) == str(fit.check())
    pd.testing.assert_frame_equal(loaded.predict(COUNTS.head(2)), fit.predict(COUNTS.head(2)))
    pd.testing.assert_frame_equal(loaded.loo(), fit.loo())


def test_a_second_mode_is_taken_in(recwarn):
    """A Gamma(1, 0.00005) prior on a precision has a peak at an sd of 0.007, which these data do not rule out."""
    y = 162 * stats.norm.ppf((np.arange(60) + 0.5) / 60)
    data = pd.DataFrame({"g": range(60), "y": y})
    fit = il.fit("y ~ 0 + iid(g, precision=Gamma(1, 0.00005))", data, il.Gaussian(sd=100))
    sd = np.exp(np.linspace(-8, 7, 5001))
    mass = special.softmax(-(60 * np.log(1e4 + sd**2) + y @ y / (1e4 + sd**2)) / 2 - 2 * np.log(sd) - 0.00005 / sd**2)
    assert 0.1 < mass[sd < 0.1].sum() < 0.9
    assert error(fit.hyper.loc["g.sd"], sd, mass) < 0.1 and corrected(fit) and not recwarn


def test_the_fit_starts_again_from_a_mode_that_holds_nearly_all_the_mass(recwarn):
    y = 145 * stats.norm.ppf((np.arange(60) + 0.5) / 60)
    formula, data = "y ~ 0 + iid(g, precision=Gamma(1, 0.00005))", pd.DataFrame({"g": range(60), "y": y})
    fit = il.fit(formula, data, il.Gaussian(sd=100), method="laplace")
    sd = np.exp(np.linspace(-8, 7, 5001))
    mass = special.softmax(-(60 * np.log(1e4 + sd**2) + y @ y / (1e4 + sd**2)) / 2 - 2 * np.log(sd) - 0.00005 / sd**2)
    assert error(fit.hyper.loc["g.sd"], sd, mass) < 0.1 and not recwarn


def staged(posterior, bent):
    plain = Staged(Basis.of(posterior.system, NONE), adapting._first_sites(posterior), NONE, bent=False)
    return plain.finer() if bent else plain, NONE


NONE = np.zeros(0, int)
SAMPLERS = {
    "annealed": lambda posterior, _: (Annealing(posterior.system, adapting._first_sites(posterior), NONE, 8), NONE),
    "plain": lambda posterior, _: staged(posterior, False),
    "bent": lambda posterior, _: staged(posterior, True),
}


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_draws_give_the_posterior_of_an_sd_from_binary_pairs(sampler, monkeypatch):
    monkeypatch.setattr(adapting, "_first_sampler", SAMPLERS[sampler])
    monkeypatch.setattr(adapting, "ROUNDS", (256, 512))
    y = np.array([[0, 0]] * 6 + [[1, 1]] * 5 + [[0, 1]] * 2)
    data = pd.DataFrame({"g": np.repeat(np.arange(13), 2), "y": y.ravel()})
    fit = il.fit("y ~ 0 + iid(g, sd=HalfNormal(3))", data, "binomial", method="importance")
    sd, z = np.linspace(0.01, 15, 750), np.linspace(-7, 7, 281)
    risk = special.expit(sd[:, None] * z)[..., None]
    pairs = np.einsum("szg,z->sg", risk ** y.sum(1) * (1 - risk) ** (2 - y.sum(1)), 0.05 * stats.norm.pdf(z))
    mass = pairs.prod(1) * 2 * stats.norm.pdf(sd, 0, 3)
    assert error(fit.hyper.loc["g.sd"], sd, mass) < 0.08
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(np.log(mass.sum() * (sd[1] - sd[0])), abs=0.04)


@pytest.mark.filterwarnings("ignore:The effect 'g' has one row")
@pytest.mark.parametrize(("method", "within"), [("auto", 0.05), ("mcmc", 0.25)])
def test_students_t_shares_the_spread_with_an_effect_for_each_row(method, within):
    """The scale runs from the whole spread down to nothing, and the rows' sites must suit all of that."""
    y = np.random.default_rng(6).normal(size=20)
    family = il.StudentT(df=3, scale=il.priors.HalfNormal(2))
    fit = il.fit(
        "y ~ 0 + iid(g, sd=HalfNormal(2))",
        pd.DataFrame({"y": y, "g": range(20)}),
        family,
        method=method,
        chains=1,
        draws=2000,
    )
    grid = np.linspace(0.005, 2.995, 300)
    squares = 3 / stats.chi2(3).ppf((np.arange(40) + 0.5) / 40)
    spread = np.sqrt(grid[:, None, None] ** 2 + grid[:, None] ** 2 * squares)
    mass = np.prod([np.mean(np.exp(-0.5 * (own / spread) ** 2) / spread, axis=2) for own in y], axis=0)
    mass *= np.outer(stats.norm.pdf(grid, 0, 2), stats.norm.pdf(grid, 0, 2))
    thetas, weights = fit._solution.posteriors[0].thetas()
    small = np.average(np.exp(thetas[1]) < 0.05, weights=weights)
    assert small == pytest.approx(mass[:, grid < 0.05].sum() / mass.sum(), rel=0.5)
    assert error(fit.hyper.loc["family.scale"], grid, mass.sum(0)) < within


@pytest.mark.parametrize("impossible", [False, True])
def test_draws_that_miss_the_field_at_some_thetas_do_not_pass_for_exact(impossible, monkeypatch):
    """Their weights are tiny, so the rest look even."""
    draw = Staged.draw

    def failing_in_a_tail(self, thetas, given, rng):
        x, log_weights = draw(self, thetas, given, rng)
        missed = IMPOSSIBLE if impossible else log_weights - rng.exponential(300, log_weights.shape)
        return x, np.where(thetas < -3, missed, log_weights)

    monkeypatch.setattr(Staged, "draw", failing_in_a_tail)
    monkeypatch.setattr(adapting, "ROUNDS", (256, 512, 512, 512))
    with pytest.warns(il.FitWarning, match="known only to"):
        il.fit("y ~ iid(g)", COUNTS.assign(g=np.arange(60) % 6), "poisson", method="importance")


@pytest.mark.filterwarnings("ignore:Exact density")
@pytest.mark.parametrize("tilt", [-0.7, 0.7])
def test_a_few_draws_mend_the_margins_of_theta_where_the_field_is_right(tilt, monkeypatch, tmp_path):
    """The approximation's density of the log sd is tilted. The levels are so well known that they do not feel it."""
    y, at_mode = 0.8 * np.random.default_rng(1).normal(size=5), laplace._at_mode

    def tilted(*arguments):
        found = at_mode(*arguments)
        point = found.point
        wrong = replace(point, log_density=point.log_density + tilt * point.theta[0], gradient=point.gradient + tilt)
        return replace(found, point=wrong)

    monkeypatch.setattr(laplace, "_at_mode", tilted)
    monkeypatch.setattr(testing, "doubtful", lambda *_: True)
    arguments = "y ~ 0 + iid(g, sd=HalfNormal(2))", pd.DataFrame({"y": y, "g": range(5)}), il.Gaussian(sd=0.02)
    sd = np.linspace(0.01, 10, 5000)
    mass = stats.norm.pdf(y, 0, np.hypot(sd, 0.02)[:, None]).prod(1) * stats.norm.pdf(sd, 0, 2)
    assert error(il.fit(*arguments, method="laplace").hyper.loc["g.sd"], sd, mass) > 0.25
    fit = il.fit(*arguments)
    assert not corrected(fit) and fit.check().ok
    assert error(fit.hyper.loc["g.sd"], sd, mass) < 0.04
    fit.save(tmp_path / "mended.inla")
    opened = il.load(tmp_path / "mended.inla")
    assert opened.hyper.equals(fit.hyper) and "hyperparameters were corrected by 0." in str(opened.check())


def test_the_noise_of_raked_draws_is_that_of_repeating_them(monkeypatch):
    """Much of the intercept's noise comes through the sd, and raking takes that part out."""
    found = []
    monkeypatch.setattr(
        testing, "_weighed", lambda posterior, nested, *_: found.extend([posterior, nested]) or posterior
    )
    y = np.random.default_rng(2).normal(size=4)
    il.fit("y ~ iid(g, sd=HalfCauchy(1))", pd.DataFrame({"y": y, "g": range(4)}), il.Gaussian(sd=0.1))
    rounds = [next(adapting.weighings(*found, [], np.random.default_rng(seed))) for seed in range(30)]
    assert all(own.margins.removed is not None for own in rounds)
    intercepts = [
        Sample(own.pool.rounds[0].x[..., -1].reshape(-1, 1), (own.weights[:, None] * own.pool.within).ravel())
        for own in rounds
    ]
    quantiles = np.hstack([own.quantiles(LEVELS) for own in intercepts])
    seen = np.sqrt(quantiles.var(1).mean()) / (np.ptp(quantiles.mean(1)) / 3.92)
    assert np.mean([own.noise[1] for own in rounds]) == pytest.approx(seen, rel=0.35)


@pytest.mark.parametrize("row_by_row", [False, True])
def test_either_basis_gives_the_evidence_of_a_constrained_gaussian_model(row_by_row):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"t": np.tile(np.arange(12), 3), "g": np.repeat(np.arange(3), 12), "y": rng.normal(size=36)})
    formula = "y ~ 0 + rw1(t, sd=0.5, scale=False) + iid(g, sd=2)"
    (posterior,) = il.fit(formula, data, il.Gaussian(sd=0.7), method="laplace")._solution.posteriors
    basis = Basis.of(posterior.system, NONE)
    sampler = Staged(basis.row_by_row() if row_by_row else basis, adapting._first_sites(posterior), NONE, False)
    x, log_weights = sampler.draw(np.zeros((1, 0)), np.zeros((1, 0)), rng)
    steps = np.diff(np.eye(12), axis=0)
    covariance = 0.25 * np.kron(np.ones((3, 3)), np.linalg.pinv(steps.T @ steps)) + 4 * np.kron(
        np.eye(3), np.ones((12, 12))
    )
    assert log_weights == pytest.approx(stats.multivariate_normal.logpdf(data["y"], cov=covariance + 0.49 * np.eye(36)))
    assert np.abs(x[..., :12].sum(2)).max() < 1e-12


def test_enough_draws_are_kept_for_a_long_tail():
    """Levels without data follow their sd's heavy tail, which a few thousand draws would place roughly."""
    data = pd.DataFrame({"g": range(9), "y": [0.1] + [np.nan] * 8})
    fit = il.fit("y ~ 0 + iid(g, sd=LogNormal(-3, 2.5))", data, il.Gaussian(sd=30), method="importance")
    sd = np.exp(-3 + 2.5 * (z := np.linspace(-6, 6, 601)))
    mass = special.softmax(-z * z / 2 + stats.norm.logpdf(0.1, 0, np.hypot(sd, 30)))
    grid = np.sinh(np.linspace(-7, 7, 4001)) / 20
    exact = np.interp(0.975, special.ndtr(grid[:, None] / sd) @ mass, grid)
    assert fit._solution.posteriors[0].width > 100_000
    np.testing.assert_allclose(fit.effects["g"]["q0.975"].iloc[1:].mean(), exact, rtol=0.05)


def test_a_log_linear_draw_is_the_quantile_of_its_density():
    logs, levels = np.minimum(KNOTS, -2 * KNOTS), np.linspace(0.01, 0.99, 25)
    z, log_density = log_linear_draw(np.tile(logs[:, None], 25), levels)
    exact = stats.laplace_asymmetric(2**0.5, scale=2**-0.5)
    np.testing.assert_allclose(z, exact.ppf(levels), atol=0.01)
    np.testing.assert_allclose(log_density, exact.logpdf(z), atol=0.001)


def test_constraints_and_a_slope_on_large_numbers_keep_the_evidence_of_a_gaussian_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.tile(np.arange(6), 4), "g": np.repeat(np.arange(4), 6), "x": rng.normal(0, 1e6, 24)})
    data["y"] = rng.normal(size=24)
    formula = "y ~ 0 + rw1(t, sd=0.7, scale=False) + iid(g, slope=x, sd=1e-6)"
    fit = il.fit(formula, data, il.Gaussian(sd=1), method="importance")
    steps, slopes = np.diff(np.eye(6), axis=0), np.eye(4)[data["g"]] * data[["x"]].to_numpy() * 1e-6
    covariance = 0.49 * np.linalg.pinv(steps.T @ steps)[data["t"]][:, data["t"]] + slopes @ slopes.T + np.eye(24)
    exact = stats.multivariate_normal(cov=covariance).logpdf(data["y"])
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(exact, abs=1e-6)


def test_a_corrected_fit_depends_on_neither_the_seed_nor_the_order_of_the_rows():
    shuffled = COUNTS.sample(frac=1, random_state=1)
    other = il.fit("y ~ 1", shuffled, il.ZeroInflated(), fixed_prior=il.priors.Normal(0, 3), seed=5)
    pd.testing.assert_frame_equal(other.fixed, inflated("auto").fixed, atol=1e-4)


def test_a_regular_fit_makes_no_draws(monkeypatch):
    monkeypatch.setattr(testing, "weighings", pytest.fail)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(np.arange(30), 4)})
    data["y"] = rng.poisson(10 * rng.lognormal(0, 0.5, 30)[data["g"]])
    assert not corrected(il.fit("y ~ iid(g)", data, "poisson"))


@pytest.mark.filterwarnings("ignore:Convergence")
def test_the_sampler_takes_over_from_weights_that_are_too_uneven(monkeypatch):
    monkeypatch.setattr(adapting, "ROUNDS", (8,))
    fit = il.fit("y ~ 1", COUNTS, il.ZeroInflated(), fixed_prior=il.priors.Normal(0, 3), chains=1, draws=1000)
    assert fit.method == "mcmc"


@pytest.mark.parametrize(("error", "noise", "draws", "ok"), [(0.7, 0.38, 19_000, False), (0.05, 0.13, 3000, True)])
def test_a_test_that_stays_vague_on_a_larger_model_warns_if_it_leaves_room_for_a_wrong_fit(error, noise, draws, ok):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000), "y": rng.poisson(3, 3000)})
    solution = il.fit("y ~ x", data, "poisson")._solution
    posterior = solution.posteriors[0].with_diagnostics(exact_test=ExactTest(error, noise, 0, draws))
    assert posterior.system.cost > VERY_SMALL
    verdict = check(replace(solution, posteriors=(posterior,)), thorough=False)
    assert [own.ok for own in verdict.findings if own.topic == "Exact density"] == [ok]


def test_a_large_model_is_refused():
    data = pd.DataFrame({"x": np.arange(10_000) / 1e4, "y": np.arange(10_000) % 3})
    with pytest.raises(il.InputError, match="too large"):
        il.fit("y ~ x", data, "poisson", method="importance")
