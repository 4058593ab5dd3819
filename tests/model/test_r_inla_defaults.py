"""`defaults="r-inla"` against the priors that R-INLA states, each computed here from its definition alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pyinla_lite as il
from pyinla_lite.model.specification import Specification
from tests.engine.models import build_model
from tests.fixtures import first_release
from tests.model.effects import dense
from tests.model.effects.test_priors import distribution, jacobian, parameters_of

R_INLA = {"defaults": "r-inla"}
TABLE = first_release.table().assign(lastIntercept=lambda data: data["x"] ** 2)


def coefficient_priors(formula, family, fixed_prior=None):
    """The mean and the precision of each coefficient's prior."""
    model = build_model(Specification(formula, family, {}, fixed_prior=fixed_prior, **R_INLA), TABLE)
    return {
        name: (mean * (precision > 0), precision)
        for own in model.outcomes[0].predictors
        for name, mean, precision in zip(own.names, own.prior.mean, own.prior.precision.diagonal(), strict=True)
    }


@pytest.mark.parametrize(
    ("response", "family", "others"),
    [
        ("zeros", il.ZeroInflated(), {"zero.Intercept": (-1, 0.2)}),
        (
            "zeros",
            il.ZeroInflated(zero="~ x", count="negative_binomial"),
            {"zero.Intercept": (-1, 0.2), "zero.x": (0, 0.001)},
        ),
        ("zeros", il.Hurdle(nonzero="~1", link="logit"), {"nonzero.Intercept": (1, 0.2)}),
        ("zeros", il.Hurdle(nonzero="~ x"), {"nonzero.Intercept": (0, 0.001), "nonzero.x": (0, 0.001)}),
        ("time", il.Weibull(event="ended", shape="~ 1"), {"shape.Intercept": (0, 0.001)}),
    ],
)
def test_only_the_main_intercept_is_flat(response, family, others):
    found = coefficient_priors(f"{response} ~ lastIntercept", family)
    right = {"Intercept": (0, 0), "lastIntercept": (0, 0.001), **others}
    assert list(found) == list(right)
    assert_allclose(list(found.values()), list(right.values()))


@pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")
@pytest.mark.parametrize("family", [il.Weibull, il.LogLogistic, il.LogNormal])
def test_the_firm_priors_of_a_cure_model_come_with_a_warning(family):
    cured = family(event="ended", cure="~ x")
    with pytest.warns(il.InputWarning, match="1.8%.*'cure.Intercept', 'cure.x'"):
        found = coefficient_priors("time ~ 1", cured)
    assert_allclose([found["cure.Intercept"], found["cure.x"]], [(-4, 100), (0, 100)])
    assert_allclose(coefficient_priors("time ~ 1", cured, il.priors.Normal(0, 2))["cure.Intercept"], (0, 0.25))
    # R-INLA has no promotion model, so that keeps the weak sd of 2.5.
    found = coefficient_priors("time ~ 1", family(event="ended", cure="~ 1", cure_model="promotion"))
    assert found["cure.Intercept"][1] == pytest.approx(2.5**-2)


@pytest.mark.parametrize(("seed", "share"), [(0, 0.0), (1, 0.05), (2, 0.4)])
def test_zero_inflation_against_quadrature(seed, share):
    rng = np.random.default_rng(seed)
    y = rng.poisson(1.4, 300) * (rng.random(300) > share)
    level, logit = np.linspace(-0.5, 1, 301)[:, None], np.linspace(-15, 3, 721)
    certain = special.expit(logit)
    height = stats.norm(-1, 0.2**-0.5).logpdf(logit) + sum(
        count * np.log(certain * (value == 0) + (1 - certain) * stats.poisson.pmf(value, np.exp(level)))
        for value, count in enumerate(np.bincount(y))
    )
    weights = special.softmax(height).sum(0)
    mean = weights @ logit
    sd = np.sqrt(weights @ (logit - mean) ** 2)
    nested, sampled = (
        il.fit("y ~ 1", pd.DataFrame({"y": y}), il.ZeroInflated(), method=method, **R_INLA).fixed.loc["zero.Intercept"]
        for method in ("laplace", "mcmc")
    )
    assert_allclose([nested["mean"], sampled["mean"], sampled["sd"]], [mean, mean, sd], atol=0.1 * sd)


@pytest.mark.parametrize("rho", [0.01, 0.2, 0.5, 0.9])
def test_the_logit_of_lerouxs_rho_is_normal(rho):
    total, cdf = distribution(parameters_of(il.leroux("area", sd=1), **R_INLA), "rho")
    assert_allclose([total, cdf(rho)], [1, stats.norm.cdf(special.logit(rho) * 0.45**0.5)], atol=1e-5)


@pytest.mark.parametrize("effect", [il.matern, il.exponential])
def test_a_matern_has_the_priors_of_dmatern(effect):
    assert distribution(parameters_of(effect("x", "y", range=1), **R_INLA), "sd")[1](1) == pytest.approx(0.99, abs=1e-5)
    below = distribution(parameters_of(effect("x", "y", sd=1), **R_INLA), "range")[1]
    for theirs in (0.3, 1, 20):
        assert below(theirs / 2) == pytest.approx(np.exp(np.log(0.5) / theirs), abs=1e-5)


def test_a_matern_against_quadrature():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 4, (60, 2))
    apart = np.linalg.norm(sites[:, None] - sites, axis=-1)
    y = rng.multivariate_normal(np.zeros(60), 0.09 * np.exp(-apart) + 0.09 * np.eye(60))
    sds, ranges = np.geomspace(1e-3, 4, 120), np.geomspace(0.02, 1e4, 120)
    height = np.empty((len(ranges), len(sds)))
    for k, theirs in enumerate(ranges):
        # With nu = 1/2, their correlation is exp(-sqrt(8 nu) d / range).
        values, vectors = np.linalg.eigh(np.exp(-2 * apart / theirs))
        variances = 0.09 + np.outer(sds**2, values)
        height[k] = -(np.log(variances) + (y @ vectors) ** 2 / variances).sum(1) / 2
        height[k] += np.log(0.5) / theirs - np.log(theirs) + np.log(0.01) * sds + np.log(sds)
    weights = special.softmax(height).sum(0)
    mean = weights @ sds
    data = pd.DataFrame({"y": y, "east": sites[:, 0], "north": sites[:, 1]})
    found = il.fit("y ~ 0 + matern(east, north, name='s')", data, il.Gaussian(sd=0.3), **R_INLA).hyper.loc["s.sd"]
    assert found["mean"] == pytest.approx(mean, abs=0.1 * np.sqrt(weights @ (sds - mean) ** 2))


@pytest.mark.parametrize(
    ("effect", "size", "df"),
    [
        (il.multivariate(il.iid("zone"), slopes=[1, "z"]), 2, 4),
        (il.multivariate(il.iid("zone"), "group"), 3, 7),
        (il.multivariate(il.iid("zone"), slopes=[1, "x", "y", "z"]), 4, 11),
        (il.multivariate(il.iid("group"), "zone"), 5, 16),
        (il.multivariate(il.iid("zone"), "year"), 6, 30),
    ],
)
def test_correlated_iid_effects_have_a_wishart_prior(effect, size, df):
    parameters = parameters_of(effect, **R_INLA)
    theta = np.random.default_rng(0).normal(0, 0.5, parameters.size)

    def precision(theta):
        values = np.array(list(parameters.values(theta).values()))
        upper = np.zeros((size, size))
        upper[np.triu_indices(size, 1)] = values[size:]
        return np.linalg.inv((np.eye(size) + upper + upper.T) * np.outer(values[:size], values[:size]))

    change = jacobian(lambda theta: precision(theta)[np.tril_indices(size)], theta)
    right = stats.wishart(df, np.eye(size)).logpdf(precision(theta)) + change
    assert parameters.log_prior(theta) == pytest.approx(right)


def test_a_stated_scale_takes_the_place_of_the_wishart():
    effect = il.multivariate(il.iid("zone"), slopes=[1, "z"], sd=1)
    assert distribution(parameters_of(effect, **R_INLA), "corr[Intercept,z]")[1](0.5) == pytest.approx(
        stats.beta(2, 2).cdf(0.75), abs=1e-5
    )


@pytest.mark.parametrize("prior", [None, il.priors.PC(0.5, 2 / 3), il.priors.PC(0.9, 0.2)])
@pytest.mark.parametrize(("column", "covariance"), [("area", dense.icar()), ("zone", dense.zones())])
def test_the_distance_of_phi_counts_the_constrained_directions(column, covariance, prior):
    def distance(phi):
        mixed = (1 - phi) * np.eye(len(covariance)) + phi * covariance
        return np.sqrt(np.trace(mixed) - len(mixed) - np.linalg.slogdet(mixed)[1])

    u, alpha = (0.5, 0.5) if prior is None else (prior.u, prior.alpha)
    below = stats.expon(scale=distance(u) / -np.log1p(-alpha)).cdf
    total, cdf = distribution(parameters_of(il.bym2(column, sd=1, phi=prior), **R_INLA), "phi")
    assert total == pytest.approx(1, abs=1e-5)
    for phi in (0.001, 0.03, 0.5, 0.9, 0.99, 0.9999):
        right = below(distance(phi)) / below(distance(special.expit(12)))
        assert special.logit(cdf(phi)) == pytest.approx(special.logit(right), abs=0.01)
