"""Slopes on calendar years, on a simulated table."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    own = pd.DataFrame([(a, t) for a in range(20) for t in range(2010, 2018)], columns=["area", "year"])
    own = own.assign(t=own.year - 2013.5, g=own.area % 3, x=rng.normal(size=160), dose=rng.uniform(50, 100, 160))
    eta = 0.3 * rng.normal(size=20)[own.area] + (0.03 + 0.06 * rng.normal(size=20))[own.area] * own.t
    return own.assign(flag=1 * (own.index > 1), y=rng.poisson(40 * np.exp(eta)), z=eta + 0.1 * rng.normal(size=160))


@pytest.mark.parametrize(
    ("terms", "options", "advice"),
    [
        ("iid(area) + iid(area, slope=year, name='s')", {}, r"data\['year_c'\] = data\['year'\] - 2014"),
        ("multivariate(iid(area), slopes=[1, 'year'])", {}, r"data\['year'\] - 2014"),
        ("multivariate(iid(area), slopes=[1, 'year'], correlation=0)", {"method": "reml"}, "year_c"),
        ("rw1(area, slope=year)", {}, "year_c"),
        ("C(g):year", {}, r"Add C\(g\) to the formula"),
        ("x:year", {}, r"x:I\(year - 2014\)"),
        ("iid(area)", {"fixed_prior": il.priors.Normal(0, 10)}, "prior of 'Intercept' applies where 'year' is zero"),
    ],
)
def test_a_far_origin_is_pointed_out(data, terms, options, advice):
    with pytest.warns(il.FitWarning) as seen:
        fit = il.fit(f"y ~ year + {terms}", data, "poisson", **options)
    assert pd.Series([str(own.message) for own in seen]).str.contains(advice).any()
    assert "Origin" in [own.topic for own in fit.check().findings if not own.ok]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("column", ["t", "x", "flag", "dose"])
def test_ordinary_columns_raise_no_alarm(data, column):
    fit = il.fit(f"y ~ {column} + g:{column} + iid(area) + iid(area, slope={column}, name='s')", data, "poisson")
    assert "Origin" not in [own.topic for own in fit.check().findings]


@pytest.mark.filterwarnings("error")
def test_priors_that_were_chosen_for_the_origin_raise_no_alarm(data):
    priors = {"Intercept": il.priors.Normal(-4, 0.5), "size": il.priors.Normal(1, 0.1)}
    fit = il.fit("y ~ size + iid(area)", data.assign(size=7.7 + 0.02 * data.x), "poisson", fixed_prior=priors)
    assert "Origin" not in [own.topic for own in fit.check().findings]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", ["@", "x * @", "C(g) + C(g):@"])
def test_fixed_effects_give_the_centred_answer(data, terms):
    near, far = (il.fit(f"y ~ {terms.replace('@', name)} + iid(area)", data, "poisson") for name in ("t", "year"))
    np.testing.assert_allclose(far.linear_predictor, near.linear_predictor, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(("response", "family"), [("y", "poisson"), ("z", "gaussian")])
def test_likelihood_methods_do_not_depend_on_the_origin(data, response, family, method):
    formula = response + " ~ {0} + multivariate(iid(area), slopes=[1, '{0}'])"
    near, far = (il.fit(formula.format(name), data, family, method=method) for name in ("t", "year"))
    np.testing.assert_allclose(far.fixed.loc["year"], near.fixed.loc["t"], atol=1e-5)
    np.testing.assert_allclose(far.criteria, near.criteria, atol=1e-4)
    level, slope, correlation = near.hyper["mean"].iloc[:3]
    at_zero = np.sqrt(level**2 - 2 * 2013.5 * correlation * level * slope + (2013.5 * slope) ** 2)
    np.testing.assert_allclose(far.hyper["mean"].iloc[:2], [at_zero, slope], rtol=1e-3)
    new = data.head(2).assign(area=[0, 99])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(far)).predict(new), near.predict(new), atol=1e-3, rtol=1e-3)
