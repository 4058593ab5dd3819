"""Odd but legal input gives finite results or one of our own errors, and absurd results are remarked on."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyinla_lite as il
from pyinla_lite.engine.theta.corrections import Correction
from pyinla_lite.engine.theta.mode import _update
from pyinla_lite.fitting import methods
from pyinla_lite.outputs import predictions

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=60), "t": np.arange(60) % 6, "y": RNG.poisson(4, 60), "E": 1.0})
DATA["g"] = np.arange(60) // 20
COUNTS = il.Poisson(exposure="E")
ODD = {
    "one row": ("y ~ iid(g)", DATA.head(1), COUNTS),
    "all zeros": ("y ~ x + iid(g)", DATA.assign(y=0), COUNTS),
    "huge counts": ("y ~ x + rw1(t)", DATA.assign(y=DATA.y * 1e9), COUNTS),
    "constant": ("y ~ x + iid(g)", DATA.assign(y=5), il.Gaussian(sd=1)),
    "far level": ("y ~ 0 + iid(t)", DATA.assign(y=1e12 + DATA.x), "gaussian"),
    "huge units": ("y ~ x + ar1(t)", DATA.assign(y=DATA.y * 1e100), "gaussian"),
    "extreme exposures": ("y ~ x + iid(g)", DATA.head(4).assign(E=[1e-100, 1e100, 1, 1]), COUNTS),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["auto", "reml"])
@pytest.mark.parametrize("case", ODD)
def test_odd_models_give_finite_tables_or_say_why_not(case, method):
    with suppress(il.FitError, il.InputError):
        fit = il.fit(*ODD[case], method=method)
        for name in ("fixed", "hyper", "linear_predictor", "fitted", "criteria"):
            with suppress(il.FitError), warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                whole = np.isfinite(getattr(fit, name).to_numpy()).all()
                assert whole != any("cannot be given" in str(own.message) for own in seen)
        assert not any("nan" in own.evidence.split() for own in fit.check().findings)


def test_the_curvature_survives_gradients_of_any_size():
    hessian = _update(np.eye(2), np.array([1.0, 1.0]), np.array([1e24, 1e24]))
    assert np.linalg.eigvalsh(hessian)[0] > 0.1


def raising(error):
    def work(*arguments, **options):
        raise error

    return work


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (ZeroDivisionError("division by zero"), "broke down: division by zero"),
        (np.linalg.LinAlgError("Singular matrix"), "broke down: Singular matrix"),
        (MemoryError(), "not enough memory"),
    ],
)
def test_raw_failures_become_fit_errors(error, said, monkeypatch):
    fit = il.fit("y ~ x", DATA, COUNTS)
    monkeypatch.setattr(methods, "nested_laplace", raising(error))
    monkeypatch.setattr(predictions, "predict", raising(error))
    for call in (lambda: il.fit("y ~ x", DATA, COUNTS), lambda: fit.fitted, fit.predict):
        with pytest.raises(il.FitError, match=said) as caught:
            call()
        assert caught.value.__cause__ is error


def test_predictions_far_from_the_data_are_remarked_on():
    fit = il.fit("y ~ x", DATA, COUNTS)
    with pytest.warns(il.FitWarning, match="next to nothing about the predictions of 0") as seen:
        fit.predict(DATA.head(1).assign(x=150))
    assert seen[0].filename == __file__
    with pytest.warns(il.FitWarning, match="Predictions cannot be given for 0"):
        fit.predict(DATA.head(1).assign(x=1e5))


def test_one_ratio_that_overflows_leaves_the_others():
    rng = np.random.default_rng(1)
    data = DATA.assign(time=rng.weibull(1.5, 60) * np.exp(-DATA.x), died=1)
    usual, tiny = (
        il.fit("time ~ x + g", own, il.Weibull(event="died")) for own in (data, data.assign(x=data.x * 1e-6))
    )
    with pytest.warns(il.FitWarning, match="Ratios cannot be given for 'x':") as seen:
        ratios = tiny.hazard_ratios()
    assert len(seen) == 1
    np.testing.assert_allclose(ratios.loc["g"], usual.hazard_ratios().loc["g"], rtol=1e-4)
    with pytest.warns(il.FitWarning, match="Sums cannot be given for 'x':"):
        sums = tiny.linear_combinations({name: {name: 1} for name in "xg"}, exp=True)
    assert sums.loc["g", "q0.5"] == pytest.approx(ratios.loc["g", "q0.5"], rel=0.02)
    with pytest.warns(il.FitWarning, match="Hazards cannot be given"):
        usual.hazard(data.head(2).assign(x=[0, 1e4]), times=[1])


@pytest.mark.parametrize(
    "table", [lambda fit: fit.fitted, lambda fit: fit.predict(fit.data), lambda fit: fit.relative_risks()]
)
def test_one_row_that_overflows_leaves_the_others(table):
    data = pd.concat([DATA, DATA.head(1).assign(x=1e5, y=np.nan)], ignore_index=True)
    with pytest.warns(il.FitWarning, match="Precision"):
        fit = il.fit("y ~ x", data, COUNTS)
    with pytest.warns(il.FitWarning, match="cannot be given for 60:"):
        found = table(fit)
    assert found["mean"].iloc[:60].mean() == pytest.approx(DATA.y.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("formula", "data", "said"),
    [
        ("y ~ x + twin", DATA.assign(twin=DATA.x + 1e-3 * RNG.normal(size=60)), "about 'x', 'twin'"),
        ("y ~ rw2(t, by=g)", DATA.assign(y=DATA.y.where(DATA.g < 2)), "about rows 40"),
    ],
)
def test_absurd_intervals_are_a_finding(formula, data, said):
    with pytest.warns(il.FitWarning, match=f"Precision: .*{said}"):
        assert not il.fit(formula, data, COUNTS).check().ok


@pytest.mark.filterwarnings("error")
def test_a_main_effect_beside_its_interactions_may_be_wide():
    fit = il.fit("y ~ a * b * C(t > 2)", DATA.assign(a=50 + 8 * DATA.x, b=20 + 3 * np.sin(DATA.index)), COUNTS)
    assert fit.fixed["sd"].iloc[1:].max() > 4


@pytest.mark.filterwarnings("ignore:Convergence")
def test_extreme_units_are_a_finding():
    with pytest.warns(il.FitWarning, match="Units"):
        il.fit("y ~ x", DATA.assign(y=DATA.y * 1e-20), "gaussian", method="eb")
    with pytest.raises(il.FitError, match="Multiply it by a power of ten"):
        il.fit("y ~ x", DATA.assign(y=DATA.y * 1e-20), "gaussian")


@pytest.mark.parametrize(
    "change",
    [
        {"correction": Correction("propagation", 0.5, 166339.21)},
        {"correction": Correction("first-order", np.nan, 0.0)},
        {"mode_distance": np.nan},
        {"failures": 3},
    ],
)
def test_a_breakdown_is_never_ok_and_is_not_sent_to_the_sampler(change):
    fit = il.fit("y ~ x + iid(t)", DATA, COUNTS)
    posterior = fit._solution.posteriors[0]
    posterior.approximation = replace(
        posterior.approximation, diagnostics=replace(posterior.approximation.diagnostics, exact_test=None, **change)
    )
    problems = [own for own in fit.check().findings if not own.ok]
    assert problems[0].topic in ("Corrections", "Convergence") and "mcmc" not in problems[0].advice


def test_an_estimate_at_the_end_of_its_range_gets_a_likelihood_ratio_bound():
    data = pd.DataFrame({"y": np.tile([3, 4, 5, 4], 10)})
    with warnings.catch_warnings(action="ignore"):
        size = il.fit("y ~ 1", data, il.NegativeBinomial(), method="ml").hyper.loc["family.size"]
    low = size["q0.025"]
    fall = (stats.poisson.logpmf(data.y, 4) - stats.nbinom.logpmf(data.y, low, low / (low + 4))).sum()
    assert np.isfinite(size).all() and fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.01)
