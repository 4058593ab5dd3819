"""The maxima of the survival likelihoods, against lifelines."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import pyinla_lite as il

lifelines = pytest.importorskip("lifelines")

# lifelines' fitter, and its two parameters from our intercept and shape (or sd).
FITTERS = {
    il.Weibull: (lifelines.WeibullFitter, lambda level, shape: [np.exp(-level / shape), shape]),
    il.LogLogistic: (lifelines.LogLogisticFitter, lambda level, shape: [np.exp(-level / shape), shape]),
    il.LogNormal: (lifelines.LogNormalFitter, lambda level, sd: [level, sd]),
}


def maximum(likelihood, designs, start, penalty=0.0, offsets=0.0):
    """The coefficients that maximise the log-likelihood less a quadratic penalty, and that maximum."""
    stacked = np.array(designs)
    penalty = penalty * np.ones((len(start),) * 2)

    def parts(x, order):
        with np.errstate(all="ignore"):
            return likelihood.derivatives(stacked @ x + offsets, np.zeros(0), order)

    result = optimize.minimize(
        lambda x: x @ penalty @ x / 2 - parts(x, 0)[0].sum(),
        start,
        jac=lambda x: penalty @ x - np.einsum("kn,knp->p", parts(x, 1)[1], stacked),
        hess=lambda x: penalty - np.einsum("kln,knp,lnq->pq", parts(x, 2)[2], stacked, stacked, optimize=True),
        method="trust-exact",
    )
    assert np.abs(result.jac).max() < 1e-3
    return result.x, -result.fun


def constant_maximum(family, data):
    likelihood = family.bind(data["t"], data, "weak").likelihood
    designs = [np.tile(row, (len(data), 1)) for row in np.eye(likelihood.predictors)]
    return maximum(likelihood, designs, likelihood.start())


@pytest.mark.parametrize("kind", FITTERS)
@pytest.mark.parametrize("censoring", ["right", "late", "left", "interval"])
def test_maxima_match_lifelines(kind, censoring):
    rng = np.random.default_rng(11)
    times, limits = 2 * rng.weibull(1.4, 300), rng.uniform(0.5, 4, 300)
    fitter, convert = FITTERS[kind]
    if censoring == "left":
        data = pd.DataFrame({"t": np.where(times < limits, 0, times), "u": np.maximum(times, limits)})
        theirs = fitter().fit_left_censoring(data["u"], times >= limits)
    elif censoring == "interval":
        data = pd.DataFrame({"t": times * rng.uniform(0.5, 1, 300), "u": times + limits / 4})
        theirs = fitter().fit_interval_censoring(data["t"], data["u"])
    else:
        data = pd.DataFrame({"t": np.minimum(times, limits), "u": np.where(times < limits, times, np.nan)})
        data["entry"] = (censoring == "late") * np.minimum(0.3, data["t"] / 2)
        theirs = fitter().fit(data["t"], times < limits, entry=data["entry"])
    spread = {"sd" if kind is il.LogNormal else "shape": "~ 1"}
    (level, log_spread), height = constant_maximum(kind(upper="u", entry=data.get("entry"), **spread), data)
    np.testing.assert_allclose(convert(level, np.exp(log_spread)), theirs.params_, rtol=1e-3)
    assert height == pytest.approx(theirs.log_likelihood_, abs=1e-4)


def test_the_mixture_cure_maximum_matches_lifelines():
    rng = np.random.default_rng(12)
    times, limits = np.where(rng.random(400) < 0.4, np.inf, rng.weibull(1.5, 400)), rng.uniform(1, 5, 400)
    data = pd.DataFrame({"t": np.minimum(times, limits), "d": times < limits})
    theirs = lifelines.MixtureCureFitter(lifelines.WeibullFitter()).fit(data["t"], data["d"])
    (_, log_shape, cure), height = constant_maximum(il.Weibull(event="d", shape="~ 1", cure="~ 1"), data)
    assert [1 / (1 + np.exp(-cure)), np.exp(log_shape)] == pytest.approx(
        [theirs.cured_fraction_, theirs.rho_], rel=1e-3
    )
    assert height == pytest.approx(theirs.log_likelihood_, abs=1e-4)


@pytest.mark.parametrize("late", [False, True])
def test_cox_matches_the_partial_likelihood_under_a_bathtub_hazard(late):
    rng = np.random.default_rng(13)
    x = rng.normal(size=1500)
    draws = rng.exponential(size=(2, 1500)) * np.exp(-0.7 * x)
    times, limits = np.minimum((3 * draws[0]) ** 2.5, draws[1] ** 0.2), rng.uniform(0.2, 2, 1500)
    data = pd.DataFrame({"t": np.minimum(times, limits), "d": times < limits, "x": x})
    data["entry"] = late * rng.choice([0, 0.1, 0.5], 1500)
    data = data[data["t"] > data["entry"]]
    theirs = lifelines.CoxPHFitter().fit(data, "t", "d", entry_col="entry")
    estimates = []
    for unit in (1, 3e7):
        response = il.Cox(event="d", entry=data["entry"] * unit).bind(data["t"] * unit, data, "weak")
        baseline = response.baseline
        free = linalg.null_space(baseline.field.constraints.toarray())
        designs = [np.pad(np.c_[np.ones(len(data)), data["x"]], ((0, 0), (0, free.shape[1])))]
        designs += [np.pad(design @ free, ((0, 0), (2, 0))) for design in baseline.designs.values()]
        penalty = np.pad(free.T @ baseline.field.precision(np.log([3.0])) @ free, (2, 0))
        start = np.r_[response.likelihood.start()[0], 0, np.zeros(free.shape[1])]
        offsets = np.array([np.zeros(len(data)), *(design @ baseline.mean for design in baseline.designs.values())])
        estimates.append(maximum(response.likelihood, designs, start, penalty, offsets)[0])
    assert abs(estimates[0][1] - theirs.params_["x"]) < 0.25 * theirs.standard_errors_["x"]
    np.testing.assert_allclose(*estimates, atol=1e-4)
