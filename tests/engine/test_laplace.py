import numpy as np
import pytest

import pyinla_lite as il
from pyinla_lite.engine.latent import system as system_module
from pyinla_lite.engine.latent.laplace import laplace
from pyinla_lite.engine.latent.propagation import propagate
from pyinla_lite.engine.threads import computing
from tests.engine.models import dense_laplace, lattice, panel, system_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = {
    "main": ("count ~ a + C(copy) + icar(area) + ar1(year) + iid(area, year)", il.Poisson(), 4, {}),
    "sparse map": ("count ~ a + bym2(area) + rw2(year)", il.Poisson(), 14, {}),
    "type IV": ("count ~ 1 + icar(area) + rw1(year) + interaction(icar(area), rw1(year))", il.Poisson(), 4, {}),
    "family theta": ("count ~ a + leroux(area)", il.NegativeBinomial(), 4, {"weights": "w"}),
    "gaussian": ("level ~ a + bym(area)", il.Gaussian(), 4, {"defaults": "r-inla"}),
    "survival": ("time ~ a + b + c + d + e + iid(area)", il.Weibull(event="event"), 4, {}),
    "two predictors": ("count ~ a + b + c + d + icar(area)", il.ZeroInflated(zero="~ a + b + iid(year)"), 4, {}),
    "truncated stage": ("count ~ C(copy) + iid(area, year)", il.Hurdle(nonzero="~ 1"), 4, {}),
    "no coefficients": ("count ~ 0 + iid(area)", il.Poisson(), 4, {}),
}


@pytest.fixture(
    params=[(name, layout) for name in MODELS for layout in ("usual", "full columns", "no border")], ids=str
)
def system(request, monkeypatch):
    name, layout = request.param
    if layout != "usual":
        monkeypatch.setattr(system_module, "FEW_PAIRS" if layout == "full columns" else "WIDEST_BORDER", 0)
    formula, family, side, arguments = MODELS[name]
    with computing():
        yield system_of(formula, panel(side, copies=1 + (side < 10)), family, lattice(side), **arguments)


def theta_of(system):
    start = system.problem.parameters.start
    return start + 0.3 * np.random.default_rng(0).normal(size=len(start))


def test_the_sparse_engine_matches_a_dense_one(system):
    problem, theta = system.problem, theta_of(system)
    point = laplace(system, theta, problem.start, tolerance=1e-5).point
    log_density, mode, covariance, mean = dense_laplace(problem, theta)
    assert point.log_density == pytest.approx(log_density, abs=1e-6)
    np.testing.assert_allclose(point.centre, mode, atol=1e-7)
    np.testing.assert_allclose(point.mean, mean, atol=1e-6)
    readout, designs = problem.readout.toarray(), np.array([design.toarray() for design in problem.rows.designs])
    np.testing.assert_allclose(point.level_variance, np.diag(readout @ covariance @ readout.T), rtol=1e-5)
    np.testing.assert_allclose(
        point.row_variance, np.einsum("anj,bnj->abn", designs @ covariance, designs), rtol=1e-5, atol=1e-7
    )


def differences(function, theta, step):
    return [(function(theta + h) - function(theta - h)) / (2 * step) for h in step * np.eye(len(theta))]


def test_the_gradient_matches_finite_differences(system):
    def at(theta):
        return laplace(system, theta, system.problem.start, tolerance=1e-5).point

    theta = theta_of(system)
    np.testing.assert_allclose(
        at(theta).gradient, differences(lambda t: at(t).log_density, theta, 1e-4), rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize("name", ["main", "family theta", "two predictors"])
def test_the_gradient_of_expectation_propagation_matches_finite_differences(name):
    formula, family, side, arguments = MODELS[name]
    system = system_of(formula, panel(side), family, lattice(side), **arguments)

    @computing()
    def at(theta):
        plain = laplace(system, theta, system.problem.start)
        return propagate(system, theta, plain.point.centre, plain.sites.slope, plain.sites.curvature, None, 1e-4).point

    theta = theta_of(system)
    np.testing.assert_allclose(at(theta).gradient, differences(lambda t: at(t).log_density, theta, 1e-3), atol=2e-3)
