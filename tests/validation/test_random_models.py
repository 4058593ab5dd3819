"""The study of random models: its reference against a closed form, and a few of its draws."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from validation.random_models import families
from validation.random_models.effects import Effects
from validation.random_models.hyperpriors import pc_sd
from validation.random_models.judging import judge
from validation.random_models.models import coefficients, random_model
from validation.random_models.reference import exact_posterior


def test_the_reference_agrees_with_quadrature_on_sparse_counts():
    """Nine counts with an effect each and an intercept: given those two, the rows are independent."""
    model = random_model(0)
    family = families.poisson(np.linspace(-2, 2, 9), 1.0, np.random.default_rng(1))
    effects = {"space": Effects(model.data, model.adjacency, pc_sd).iid("area")}
    exact = exact_posterior(
        replace(model, family=family, effects=effects, coefficients=coefficients(model.data, family, []))
    )

    sd, level, z = np.linspace(0.01, 8, 160), np.linspace(-9, 5, 141), np.linspace(-6, 6, 121)
    means = family.columns["E"] * np.exp(level[:, None, None] + sd[:, None, None, None] * z[:, None])
    rows = np.exp(special.xlogy(family.columns["y"], means) - means)
    density = np.einsum("slzn,z->sln", rows, stats.norm.pdf(z)).prod(2)
    density *= 0.05 ** (sd[:, None] / 3) * stats.norm.pdf(level, family.levels[0], 10)
    for key, grid, mass in (("hyper", "space.sd"), sd, density.sum(1)), (("fixed", "Intercept"), level, density.sum(0)):
        wanted = np.interp([0.025, 0.5, 0.975], (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
        np.testing.assert_allclose(exact.loc[key].iloc[:3], wanted, atol=0.1 * np.ptp(wanted) / 3.92)


def test_the_reference_does_not_import_the_library():
    code = "import sys, validation.random_models.reference; sys.exit('pyinla_lite' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


SEEDS = {
    "plain": 1304,
    "a rarer effect": 1351,
    "a Cox model's range, with no sign of trouble": 2119,
    "a level beside a CAR, which few draws would pass": 2012,
    "a cure fraction, whose Laplace approximation has a false peak": 1096,
}


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_a_default_fit_is_right_and_silent(seed):
    found = judge(seed)
    assert found["noise"] < 0.05 and found["error"] < 0.1 and not found["warnings"]
