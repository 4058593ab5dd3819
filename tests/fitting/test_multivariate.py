"""Fits of the multivariate effects, against data simulated by dense algebra."""

from functools import cache

import pytest

import pyinla_lite as il
from validation.comparison import Comparison
from validation.multivariate_recovery import CASES, Experiment

AREAS = 60
BOTH_ENGINES = [name for name in CASES if name != "adaptive_leroux"]
# The chains are short, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")


@cache
def fitted(name: str, method: str) -> tuple[Experiment, il.Fit]:
    experiment = Experiment(name, AREAS)
    options = {"chains": 1, "draws": 700 if experiment.case.laplace else 250, "warmup": 100, "threads": 1}
    return experiment, experiment.fit(method, **(options if method == "mcmc" else {}))


def misses(rows: list[Comparison]) -> list[Comparison]:
    assert rows
    return [row for row in rows if not row.agrees]


@pytest.mark.parametrize("name", CASES)
def test_known_values_are_recovered(name):
    experiment, fit = fitted(name, "laplace" if name in BOTH_ENGINES else "mcmc")
    assert not misses(experiment.recovery(fit))
    # A posterior as wide as the prior would hold the truth too.
    errors = fit.effects["u"]["mean"] - experiment.case.effect
    assert errors.std() < 0.5 * experiment.case.effect.std()


@pytest.mark.parametrize("name", BOTH_ENGINES)
def test_the_engines_agree(name):
    experiment, laplace = fitted(name, "laplace")
    assert not misses(experiment.agreement(laplace, fitted(name, "mcmc")[1]))


@pytest.mark.parametrize("name", ["proper_mcar", "intrinsic_mcar"])
def test_the_order_of_diseases_does_not_change_an_mcar(name):
    experiment, fit = fitted(name, "laplace")
    assert not misses(experiment.reversal(fit))


def test_the_order_of_diseases_does_change_a_gmcar():
    experiment, fit = fitted("gmcar", "laplace")
    assert misses(experiment.reversal(fit))
