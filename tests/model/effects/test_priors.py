"""Priors integrate to one, meet their stated probabilities, and agree with scipy's densities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import pyinla_lite as il
from pyinla_lite.model.hyper import POSITIVE, Scale, scalar
from pyinla_lite.model.priors import LKJ
from pyinla_lite.priors import (
    PC,
    Beta,
    Flat,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Uniform,
    Wishart,
)
from tests.model.effects import dense

CONTEXT = dense.context()
GRID = np.linspace(-35, 35, 70_001)
SCIPY = [
    (PC(2, 0.1), stats.expon(scale=2 / np.log(10))),
    (HalfCauchy(3), stats.halfcauchy(scale=3)),
    (HalfNormal(3), stats.halfnorm(scale=3)),
    (Gamma(2, 5), stats.gamma(2, scale=0.2)),
    (InverseGamma(2, 5), stats.invgamma(2, scale=5)),
    (LogNormal(1, 2), stats.lognorm(2, scale=np.e)),
    (Normal(1, 2), stats.norm(1, 2)),
    (Uniform(0.1, 3), stats.uniform(0.1, 2.9)),
    (Beta(2, 3), stats.beta(2, 3)),
    (LKJ(3), stats.beta(3, 3, loc=-1, scale=2)),
]


def distribution(parameters, name):
    """The total mass, and the distribution function of a value that rises with the only theta."""
    mass = integrate.cumulative_trapezoid(np.exp(parameters.log_prior(GRID[None])), GRID, initial=0)
    return mass[-1], lambda x: np.interp(x, parameters.values(GRID[None])[name], mass)


def parameters_of(effect, **options):
    return effect.bind(dense.context(**options)).field.parameters


@pytest.mark.parametrize(("prior", "reference"), SCIPY)
def test_densities(prior, reference):
    points = reference.ppf([0.05, 0.4, 0.9])
    assert_allclose(prior.log_density(points), reference.logpdf(points))


@pytest.mark.parametrize(("prior", "reference"), SCIPY[1:])
@pytest.mark.parametrize(("keyword", "power"), [("sd", 1), ("variance", 2), ("precision", -2)])
def test_a_scale_prior_is_on_the_quantity_named(prior, reference, keyword, power):
    parameters = Scale(**{keyword: prior}).parameters(Scale(sd=Flat()), 0.3)
    grid = GRID / abs(power)
    weights = np.exp(parameters.log_prior(grid[None])) * (grid[1] - grid[0])
    median = reference.isf(reference.sf(0) / 2)
    assert weights.sum() == pytest.approx(1, abs=1e-5)
    assert weights[parameters.values(grid[None])["sd"] ** power < median].sum() == pytest.approx(0.5, abs=1e-3)
    sd = median ** (1 / power)
    expected = reference.pdf(median) / reference.sf(0) * abs(power) * sd ** (power - 1)
    assert np.exp(parameters.densities["sd"](sd)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("effect", "options", "name", "point", "below"),
    [
        (il.iid("year", precision=PC(0.7, 0.1)), {}, "sd", 0.7, 0.9),
        (il.iid("year"), {"unit": 50.0}, "sd", 150, 0.95),
        (il.iid("year", slope="z"), {}, "sd", 3 / np.sqrt((CONTEXT.data["z"] ** 2).mean()), 0.95),
        (il.iid("year"), {"defaults": "r-inla"}, "sd", 0.01, np.exp(-0.5)),
        (il.car("area", rho=0.5), {"defaults": "r-inla"}, "sd", 0.1, np.exp(-0.05)),
        (il.bym2("area", phi=0.5), {"defaults": "r-inla"}, "sd", 1, 0.99),
        (il.bym2("area", sd=1), {}, "phi", 0.5, 2 / 3),
        (il.bym2("area", sd=1, phi=PC(0.8, 0.1)), {}, "phi", 0.8, 0.1),
        (il.bym2("area", sd=1, phi=PC(0.05, 0.9)), {}, "phi", 0.05, 0.9),
        (il.ar1("year", sd=1, rho=PC(0.5, 0.01)), {}, "rho", 0.5, 0.995),
        (il.ar1("year", sd=1), {"defaults": "r-inla"}, "rho", 0.5, stats.norm.cdf(np.log(3) * 0.15**0.5)),
        (il.ar1("year", sd=1, rho=Normal(0, 1)), {}, "rho", 0.5, stats.truncnorm(-1, 1).cdf(0.5)),
        (il.exponential("x", "y", sd=1, range=PC(4, 0.2)), {}, "range", 4, 0.2),
        (il.matern("x", "y", sd=1), {}, "range", dense.distances().max() / 10, 0.5),
    ],
)
def test_stated_probabilities(effect, options, name, point, below):
    total, cdf = distribution(parameters_of(effect, **options), name)
    assert total == pytest.approx(1, abs=1e-5)
    assert cdf(point) == pytest.approx(below, abs=1e-5)


def test_the_prior_of_phi_is_exponential_in_the_distance():
    spectrum = np.linalg.eigvalsh(dense.icar())[len(dense.PARTS) :]

    def exact(phi, rate):
        distance = [np.sqrt((p * (spectrum - 1) - np.log1p(p * (spectrum - 1))).sum()) for p in (phi, 1)]
        return np.expm1(-rate * distance[0]) / np.expm1(-rate * distance[1])

    rate = optimize.brentq(lambda rate: exact(0.5, rate) - 2 / 3, 1e-3, 50)
    cdf = distribution(parameters_of(il.bym2("area", sd=1)), "phi")[1]
    for phi in (0.001, 0.03, 0.3, 0.7, 0.95, 0.999):
        assert special.logit(cdf(phi)) == pytest.approx(special.logit(exact(phi, rate)), abs=0.01)


def jacobian(function, theta):
    columns = [(function(theta + step) - function(theta - step)) / 2e-6 for step in 1e-6 * np.eye(len(theta))]
    return np.linalg.slogdet(columns)[1]


@pytest.mark.parametrize("seed", range(3))
def test_wishart_and_lkj_with_their_jacobians(seed):
    scale = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
    field = il.multivariate(il.iid("zone"), "group", precision=Wishart(4.5, scale)).bind(CONTEXT).field
    theta = dense.point(field, seed)[0]

    def precision(theta):
        return np.linalg.inv(dense.between(field.parameters.values(theta)))

    change = jacobian(lambda theta: precision(theta)[np.tril_indices(3)], theta)
    assert field.parameters.log_prior(theta) == pytest.approx(
        stats.wishart(4.5, scale).logpdf(precision(theta)) + change
    )

    lkj, theta = parameters_of(il.multivariate(il.iid("zone"), "group", sd=1, correlation=LKJ(2))), theta[3:]
    change = jacobian(lambda theta: dense.between(lkj.values(theta))[np.triu_indices(3, 1)], theta)
    # The integral of det(R) over all 3 by 3 correlation matrices is 3 pi^2 / 16.
    expected = np.log(np.linalg.det(dense.between(lkj.values(theta))) / (3 * np.pi**2 / 16)) + change
    assert lkj.log_prior(theta) == pytest.approx(expected)


def test_the_order_of_the_groups_does_not_change_an_mcar():
    terms = [il.mcar("area", "group", order=order).bind(CONTEXT) for order in (["a", "b", "c"], ["c", "a", "b"])]
    theta = dense.point(terms[0].field)[0]

    def natural(term, theta):
        """The precision between groups on the island, which is free of rho, and each rho."""
        nodes = term.labels.get_indexer([(15, group) for group in dense.GROUPS])
        values, block = term.field.parameters.values(theta), term.field.precision(theta)[nodes][:, nodes].toarray()
        return np.r_[block[np.tril_indices(3)], [values[f"rho[{group}]"] for group in dense.GROUPS]]

    moved = theta[[2, 0, 1, 4, 5, 3, 8, 6, 7]]
    other = optimize.root(lambda t: natural(terms[1], t) - natural(terms[0], theta), moved, tol=1e-12).x
    place = terms[1].labels.get_indexer(terms[0].labels)
    assert_allclose(
        terms[1].field.precision(other)[place][:, place].toarray(), terms[0].field.precision(theta).toarray()
    )
    first, second = (
        term.field.parameters.log_prior(point) - jacobian(lambda t, term=term: natural(term, t), point)
        for term, point in zip(terms, (theta, other), strict=True)
    )
    assert first == pytest.approx(second)


def test_mixing_priors_are_normalised():
    student = parameters_of(il.iid("zone", sd=1, df=5))
    logs = np.linspace(-1, 1, 5)
    assert student.log_prior(logs) == pytest.approx((stats.gamma(2.5, scale=0.4).logpdf(np.exp(logs)) + logs).sum())
    adaptive, rho = parameters_of(il.adaptive_leroux("zone", sd=1, rho=Beta(2, 3))), special.expit(logs)
    assert adaptive.log_prior(logs) == pytest.approx((stats.beta(2, 3).logpdf(rho) + np.log(rho * (1 - rho))).sum())


def test_the_units_of_the_coordinates_change_nothing():
    data = CONTEXT.data
    one, two = (
        il.matern("x", "y").bind(dense.context(data.assign(x=data.x * k, y=data.y * k))).field for k in (1, 1e6)
    )
    assert_allclose(one.weights(one.parameters.start + 0.2), two.weights(two.parameters.start + 0.2), atol=1e-9)
    assert one.parameters.log_prior(one.parameters.start) == pytest.approx(
        two.parameters.log_prior(two.parameters.start)
    )


def test_a_number_fixes_a_value():
    parameters = parameters_of(il.ar1("year", precision=4, rho=0.3))
    assert not parameters.size and not parameters.names
    assert pd.Series(parameters.values(np.zeros(0))).astype(float).to_dict() == {"sd": 0.5, "rho": 0.3}


@pytest.mark.parametrize(
    "build",
    [
        lambda: PC(1, 1),
        lambda: Gamma(0, 1),
        lambda: Normal(0, np.nan),
        lambda: Uniform(1, 1),
        lambda: Wishart(2, [[1, 2], [2, 1]]),
        lambda: Scale(sd=1, precision=1),
        lambda: scalar("sd", -1, POSITIVE, 1),
        lambda: scalar("sd", "wide", POSITIVE, 1),
        lambda: scalar("sd", Uniform(-2, -1), POSITIVE, 1),
    ],
)
def test_impossible_priors_are_refused(build):
    with pytest.raises(il.InputError):
        build()
