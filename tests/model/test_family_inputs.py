"""What the families refuse, what they leave out, and where they start."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import pyinla_lite as il
from pyinla_lite.errors import InputError, InputWarning

NAN = np.nan


def bind(family, defaults="weak", **columns):
    data = pd.DataFrame(columns)
    data.index += 100
    return family.bind(data["y"].astype(float), data, defaults)


REFUSED = [
    (lambda: il.Poisson(), {"y": [1, -9]}, "negative in row 101"),
    (lambda: il.Poisson(), {"y": [1, 2.5]}, "not a whole number in row 101.*exposure="),
    (lambda: il.Poisson(exposure="e"), {"y": [1, 2], "e": [0, 1]}, "is zero although 'y' is above zero in row 100"),
    (lambda: il.Poisson(exposure="e"), {"y": [1, 2], "e": [-1, 1]}, "not its logarithm"),
    (lambda: il.Poisson(exposure="e"), {"y": [1, 2], "e": [NAN, 1]}, "missing in row 100"),
    (lambda: il.Poisson(exposure="e", censored=(1, 9)), {"y": [NAN, 2], "e": [0, 1]}, "is zero although"),
    (lambda: il.Poisson(censored="low"), {"y": [1, 2]}, "two ends"),
    (lambda: il.Poisson(censored=(9, 1)), {"y": [NAN, 2]}, "ends below its start"),
    (lambda: il.Poisson(censored=(1, 9.5)), {"y": [NAN, 2]}, "not a whole number"),
    (lambda: il.Poisson(censored=("a", 9)), {"y": [NAN, 2], "a": NAN}, "Write 0"),
    (lambda: il.Poisson(censored=(1, 10**7)), {"y": [NAN, 2]}, "wider than"),
    (lambda: il.TruncatedPoisson(), {"y": [0, 2]}, "il.Hurdle"),
    (lambda: il.Binomial(), {"y": [1, 2]}, "subtract 1"),
    (lambda: il.Binomial(trials="n"), {"y": [1, 7], "n": [3, 6]}, "above the number of trials in row 101"),
    (lambda: il.Binomial(trials=9), {"y": [0.2, 0.4]}, "not a proportion"),
    (lambda: il.Binomial(trials=2.5), {"y": [1, 0]}, "person-time"),
    (lambda: il.Binomial(link="identity"), {"y": [1]}, "'logit', 'cloglog'"),
    (lambda: il.Hurdle(), {"y": [1]}, "needs nonzero="),
    (lambda: il.Hurdle(nonzero="y ~ x"), {"y": [1]}, "without a response"),
    (lambda: il.Hurdle(nonzero="~ 1", size=3), {"y": [1]}, "negative_binomial"),
    (lambda: il.ZeroInflated(count="geometric"), {"y": [1]}, "count='geometric'"),
    (lambda: il.NegativeBinomial(size=0), {"y": [1]}, "out of range"),
    (lambda: il.Gaussian(sd=1, variance=1), {"y": [1]}, "keep only one"),
    (lambda: il.Gaussian(variance="v"), {"y": [1, 2], "v": [1, 0]}, "zero or negative in row 101"),
    (lambda: il.Gaussian(sd="v"), {"y": [1, 2], "v": [NAN, 1]}, "missing in row 100"),
    (lambda: il.Weibull(event=1), {"y": [1, -2]}, "negative in row 101"),
    (lambda: il.Weibull(event=1), {"y": [0, 2]}, "zero for an event in row 100"),
    (lambda: il.Weibull(event="d"), {"y": [1, 2], "d": [1, 2]}, "holds 2 in row 101.*subtract 1"),
    (lambda: il.Weibull(event="d"), {"y": [1, 2], "d": [1, NAN]}, "missing in row 101"),
    (lambda: il.Weibull(event=0), {"y": [1, 2]}, "No subject has had the event"),
    (lambda: il.Weibull(event=1, upper="y"), {"y": [1, 2]}, "keep one"),
    (lambda: il.LogNormal(upper="u"), {"y": [1, 2], "u": [3, 1]}, "below the lower end in row 101"),
    (lambda: il.LogLogistic(upper="u"), {"y": [NAN, 2], "u": [3, 4]}, "Write 0 for left censoring"),
    (lambda: il.Weibull(event=1, entry="a"), {"y": [1, 2], "a": [0, 3]}, "later than 'y' in row 101"),
    (lambda: il.Weibull(event=1, cure_model="promotion"), {"y": [1]}, "needs cure="),
    (lambda: il.Weibull(event=1, cure=1.5), {"y": [1]}, "out of range"),
    (lambda: il.Cox(event=1), {"y": [1, 1, 2, 2]}, "too few distinct times"),
    (lambda: il.Cox(event=1, knots=[1, 2, 3]), {"y": [1]}, "knots= takes a whole number, from 3 to 100"),
]


@pytest.mark.parametrize(("family", "columns", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_bad_input_is_refused_with_its_cause(family, columns, message):
    with pytest.raises(InputError, match=message):
        bind(family(), **columns)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "family",
    [
        il.Poisson(exposure="e"),
        il.TruncatedPoisson(exposure="e"),
        il.NegativeBinomial(exposure="e"),
        il.Binomial(trials="e"),
        il.ZeroInflated(exposure="e"),
        il.Hurdle(nonzero="~ 1", exposure="e"),
        il.Hurdle(nonzero="~ 1", exposure="e", count="negative_binomial"),
    ],
)
def test_a_row_with_nobody_at_risk_says_nothing_and_expects_nothing(family):
    likelihood = bind(family, y=[0, 2, NAN], e=[0, 5, 5]).likelihood
    eta, theta = np.zeros((likelihood.predictors, 3)), likelihood.parameters.start
    for stage in likelihood.stages():
        assert stage.likelihood.observed().tolist() == [False, True, False]
        assert np.isfinite(stage.likelihood.start()).all()
    assert likelihood.mean(eta, theta)[0] == likelihood.simulate(eta, theta, np.random.default_rng(0))[0] == 0
    assert np.isfinite(likelihood.rate(eta, theta)).all()


def test_ranges_that_are_a_point_or_everything():
    columns = {"y": [NAN, NAN, NAN, 12], "a": [3, 0, NAN, 1], "b": [3, NAN, NAN, 9]}
    np.testing.assert_array_equal(
        bind(il.Poisson(censored=("a", "b")), **columns).likelihood.columns["y"], [3, NAN, NAN, 12]
    )


def test_new_rows_never_reuse_an_array_of_exposures():
    with pytest.raises(InputError, match="Put it in a column"):
        bind(il.Poisson(exposure=np.array([1.0, 2])), y=[1, 2]).replay(pd.DataFrame({"x": [0, 1]}))


def test_a_known_variance_may_be_missing_where_the_response_is():
    response = bind(il.Gaussian(variance="v"), y=[1e6, 1e6 + 4, NAN], v=[1, 2, NAN])
    assert response.likelihood.observed().tolist() == [True, True, False]
    assert (response.predictors[0].unit, response.predictors[0].free_level) == (2, True)
    assert response.replay(pd.DataFrame({"x": [0]})).mean(np.array([[3.0]]), np.zeros(0)) == 3


def test_a_pc_prior_on_the_size_bounds_the_extra_variation():
    density = bind(il.NegativeBinomial(size=il.priors.PC(0.5, 0.1)), y=[1]).likelihood.parameters.densities["size"]
    assert integrate.quad(lambda x: np.exp(density(np.array(x))), 0, 4)[0] == pytest.approx(0.1)


@pytest.mark.parametrize("upper", ["u", np.array([np.inf, 3, NAN]), [np.inf, 3, NAN]])
def test_an_infinite_upper_end_is_right_censoring_and_no_follow_up_says_nothing(upper):
    likelihood = bind(il.Weibull(upper=upper), y=[1, 2, 0], u=[np.inf, 3, NAN]).likelihood
    assert likelihood.observed().tolist() == [True, True, False]
    assert likelihood.one_sided().tolist() == [[-1, 0, 0]]


def test_doubtful_survival_models_are_announced():
    with pytest.warns(InputWarning, match="event=1"):
        bind(il.Weibull(), y=[1, 2])
    with pytest.warns(InputWarning, match="typical time"):
        bind(il.Weibull(event=1, shape="~ x"), y=[1000, 2000])


@pytest.mark.parametrize("kind", [il.Weibull, il.LogLogistic, il.LogNormal])
@pytest.mark.parametrize("shape", [0.3, 6])
def test_starting_values_fit_in_any_unit_of_time(kind, shape):
    rng = np.random.default_rng(4)
    times, limits = rng.weibull(shape, (2, 3000))
    starts = []
    for unit in (1, 3e7):
        likelihood = bind(kind(event="d"), y=np.minimum(times, limits) * unit, d=times < limits).likelihood
        eta = np.tile(likelihood.start()[:, None], 3000)
        _, slope, bend = likelihood.derivatives(eta, likelihood.parameters.start, 2)
        assert abs(slope.sum()) / np.sqrt(-bend.sum()) < 1
        starts.append(likelihood.parameters.start)
    np.testing.assert_allclose(*starts, atol=1e-3)


def test_a_cox_model_with_a_straight_baseline_is_a_weibull():
    rng = np.random.default_rng(7)
    y = rng.weibull(1.5, 60) * (rng.random(60) > 0.1)
    columns = {
        "y": y,
        "u": np.where(y > 1.2, NAN, y + 0.5 * (y < 0.6)),
        "a": y * rng.choice([0, 0.5], 60, p=[0.8, 0.2]),
    }
    cox = bind(il.Cox(upper="u", entry="a"), **columns)
    baseline, level = cox.baseline, rng.normal(size=60)
    line = np.log(baseline.labels.to_numpy())
    eta = np.array([level, *(baseline.designs[k] @ (0.8 * line) for k in (1, 2, 3))])
    weibull = bind(il.Weibull(upper="u", entry="a", shape=0.8), **columns).likelihood
    for method in ("log_density", "cdf"):
        ours, theirs = getattr(cox.likelihood, method)(eta, np.zeros(0)), getattr(weibull, method)(eta[:1], np.zeros(0))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(baseline.field.precision(np.zeros(1)) @ line, 0, atol=1e-7)
    assert abs(baseline.field.constraints @ baseline.mean) < 1e-12
    assert max(np.diff(design.indptr).max() for design in baseline.designs.values()) <= 6


def test_cox_times_invert_its_survival_function_and_its_hazard_is_the_slope():
    rng = np.random.default_rng(8)
    cox = bind(il.Cox(event=1), y=rng.weibull(1.5, 50))
    coefficients = np.cumsum(np.diff(cox.baseline.mean, prepend=0) * rng.uniform(0.5, 2, (4, 13)), axis=1)
    times, eta = np.geomspace(0.01, 5, 30), np.zeros((3, 4, 30))
    new, rest = cox.replay(pd.DataFrame(index=range(30))), (eta, np.zeros(0), coefficients)
    np.testing.assert_allclose(new.time_at(new.log_survival(times, *rest), *rest), np.tile(times, (4, 1)), rtol=1e-9)
    slope = (new.log_survival(times - 1e-7, *rest) - new.log_survival(times + 1e-7, *rest)) / 2e-7
    np.testing.assert_allclose(np.exp(new.log_hazard(times, *rest)), slope, rtol=1e-5)
