"""Effects written in a formula, against the closed-form posterior of a Gaussian model with known variances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyinla_lite as il
from tests.model.effects import dense

TREND = (dense.YEARS - dense.YEARS.mean()) / np.linalg.norm(dense.YEARS - dense.YEARS.mean())
LINKS = {"eta0": 0.4, "eta1": 0.1}
GMCAR = {f"{name}[{pair}]": value for name, value in LINKS.items() for pair in ("c,a", "c,b", "a,b")}
GMCAR |= {f"{name}[{group}]": value for name, value in (("sd", 1), ("rho", 0.5)) for group in dense.GROUPS}
CASES = {
    "bym2(area, sd=1, phi=0.7": 0.7 * dense.icar() + 0.3 * np.eye(15),
    "icar(area, by=group, sd=1": np.kron(dense.icar(), np.eye(3)),
    "rw2(year, sd=1": dense.walk(2) + 1e6 * np.outer(TREND, TREND),
    "interaction(icar(area), rw2(year), sd=1": np.kron(dense.icar(), dense.walk(2)),
    "interaction(rw1(year), bym2(area, phi=0.7), sd=1": np.kron(dense.walk(1), 0.7 * dense.icar() + 0.3 * np.eye(15)),
    "gmcar(area, group, order=['c', 'a', 'b'], sd=1, rho=0.5, eta0=0.4, eta1=0.1": dense.gmcar(GMCAR, ["c", "a", "b"]),
    "multivariate(ar1(year, rho=0.6), group, sd=1, correlation=0.5": np.kron(dense.ar1(0.6), (1 + np.eye(3)) / 2),
    "exponential(x, y, sd=1, range=10": np.exp(-dense.distances() / 10),
}


@pytest.mark.parametrize("term", CASES)
def test_posterior_of_the_levels(term):
    data, prior = dense.table().assign(noise=2.0), CASES[term]
    family, fixed = il.Gaussian(sd="noise"), il.priors.Normal(0, 1)
    found = il.fit(f"z ~ 1 + {term}, name='u')", data, family, graph=dense.GRAPH, fixed_prior=fixed).effects["u"]
    level = data.merge(found.assign(level=range(len(found))).reset_index(), how="left")["level"]
    gain = np.linalg.solve(prior[np.ix_(level, level)] + 1 + 4 * np.eye(len(data)), prior[level]).T
    assert_allclose(found["mean"], gain @ data["z"], atol=1e-5)
    assert_allclose(found["sd"], np.sqrt(np.diag(prior - gain @ prior[level])), atol=1e-5)
