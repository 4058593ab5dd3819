"""Careless but honest input: it gives the right answer, or is told what to change."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning", "error::pyinla_lite.FitWarning")
POISSON, GRAPH = il.Poisson(exposure="n"), il.Graph.from_edges([(1001 + k, 1002 + k) for k in range(5)])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([range(1001, 1007), range(2001, 2006), list("abc")], names=["a", "t", "age"])
    table = table.to_frame(index=False).assign(x=rng.normal(size=90), n=rng.integers(500, 4000, 90))
    return table.assign(y=rng.poisson(table.n * 2e-3 * np.exp(0.3 * table.x)))


@pytest.mark.parametrize(
    "term",
    ["I(x - x.mean())", "I(x / np.max(x))", "I(x - x.min())", "I(x / x.std())", "C(x > np.median(x))", "I(t - t[0])"]
    + ["offset(np.log(n / n.sum()))"],
)
def test_a_summary_of_a_column_is_not_recomputed_on_new_rows(data, term):
    fit = il.fit(f"y ~ {term}", data, "poisson")
    with pytest.raises(il.InputError, match=r"whole column.*center\(x\)"):
        fit.predict(data.iloc[[50, 7]])
    assert_allclose(fit.predict(data), fit.fitted)


@pytest.mark.parametrize(
    "term", ["center(x)", "poly(t, 2)", "bs(x, df=4)", "C(x > 0)", "C(age):np.log(n)", "cr(x, df=3)"]
)
def test_terms_that_remember_the_table_predict_its_rows(data, term):
    fit = il.fit(f"y ~ {'0 + ' * term.startswith('cr')}{term}", data, POISSON)
    few, whole = (fit.predict(new, scale="linear_predictor")["mean"] for new in (data.iloc[[50, 7]], data))
    assert_allclose(few, whole.iloc[[50, 7]], atol=1e-4)


def test_a_factor_takes_any_spelling_of_an_id(data):
    padded = data.a.map("{:05d}".format)
    plain = il.fit("y ~ C(a)", data, POISSON)
    mixed = il.fit("y ~ C(a)", data.assign(a=data.a.astype(object).where(data.t < 2003, padded)), POISSON)
    assert_allclose(mixed.fixed, plain.fixed)
    assert_allclose(plain.predict(data.assign(a=padded)[40:50]), plain.predict(data[40:50]))


@pytest.mark.parametrize(
    "terms",
    ["rw1(t) + iid(t)", "icar(a) + iid(a) + icar(a, slope=x)", "interaction(icar(a), rw1(t)) + iid(a, t)"]
    + ["iid(a, name='u') + iid(t, name='u')", "iid(a, name='family')"],
)
def test_effects_of_one_name_are_told_what_to_write(data, terms):
    with pytest.raises(il.InputError, match="is taken") as caught:
        il.fit(f"y ~ {terms}", data, POISSON, graph=GRAPH)
    for new, old in re.findall(r"write (.*?) in place of (.*?\))[;.]", str(caught.value)):
        terms = terms.replace(old, new)
    assert len(il.fit(f"y ~ {terms}", data, POISSON, graph=GRAPH, method="eb").effects) == terms.count("+") + 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formula": "y ~ C(age, levels=['a', 'b'])"}, "no coefficient: {'c'}"),
        ({"formula": "y ~ offset(n)", "family": "poisson"}, r"offset\(np.log\(n\)\)"),
        ({"formula": "y ~ t + I(t**2) + I(t**3)"}, r"poly\(year, 2\)"),
        *(({"formula": f"y ~ x + {term}"}, r"I\(x\*\*2\)") for term in ("x**2", "x^2", "I(t^2)", "np.log(n) ** 2")),
        ({"formula": "y ~ x + y"}, "explain itself"),
        ({"formula": "y ~ iid(a, precision=Flat())"}, "no posterior"),
        ({"formula": "y ~ ."}, "Name each"),
        ({"formula": "I(0 * y + 3) ~ x", "family": "gaussian"}, "is 3 in every row"),
        ({"formula": "I(x > 0) ~ x", "family": "binomial", "fixed_prior": il.priors.Flat()}, "no posterior"),
        ({"formula": "y ~ icar(a)", "graph": {1001: [1002], 1002: [1001]}}, "from_edges"),
        ({"formula": "y ~ rw1(t)", "effects": [il.iid("t")]}, "add name='t_iid' to item 1 of effects="),
    ],
)
def test_a_slip_is_refused_with_its_way_out(data, change, message):
    with pytest.raises(il.InputError, match=message):
        il.fit(**{"data": data, "family": POISSON, **change})


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [("y ~ offset(np.log(n))", POISSON, "counts twice"), ("I(x > 0) ~ x", "binomial", "threshold in 'x' separates")],
)
def test_a_doubtful_model_is_announced(data, formula, family, message):
    with pytest.warns(il.InputWarning, match=message):
        il.fit(formula, data, family, effects=None)


def test_an_effect_that_repeats_the_noise_is_announced(data):
    with pytest.warns(il.InputWarning, match="'a:t:age' has one row for each level"):
        il.fit("x ~ iid(a, t, age)", data, "gaussian", method="eb")
    il.fit("x ~ iid(a, t, age)", data, il.Gaussian(sd=0.5))
    il.fit("x ~ iid(a, t)", data, "gaussian")


def test_true_powers_and_crossings_are_let_through(data):
    fit = il.fit("y ~ (x + age)**2 + I(x**2) + {x**3}", data, POISSON)
    assert len(fit.fixed) == 8


def test_a_blank_is_a_missing_covariate(data):
    with pytest.raises(il.InputError, match="'age' is blank in row 14"):
        il.fit("y ~ C(age)", data.assign(age=data.age.mask(data.index == 14, " "))[10:], POISSON)


def test_a_column_in_the_index_is_pointed_out(data):
    with pytest.raises(il.InputError, match="reset_index"):
        il.fit("y ~ iid(a)", data.set_index(["a", "t"]), POISSON)


@pytest.mark.parametrize("mean", [2, 100, 10_000])
def test_the_default_negative_binomial_is_harmless_on_poisson_counts(mean):
    table = pd.DataFrame({"y": np.random.default_rng(1).poisson(mean, 400)})
    fit = il.fit("y ~ 1", table, "negative_binomial")
    assert fit.fixed["sd"].item() == pytest.approx(table.y.sum() ** -0.5, rel=0.08)
    size = fit.hyper.loc["family.size"]
    assert size["q0.025"] > 2 * mean and size["mean"] < size["q0.975"]


def test_a_negative_p_dic_is_said():
    times = np.random.default_rng(0).weibull(1.3, 300)
    table = pd.DataFrame({"time": np.minimum(times, 1.5), "event": times < 1.5})
    with pytest.warns(il.FitWarning) as caught:
        fit = il.fit("time ~ 1", table, il.LogNormal(event="event", cure="~ 1", cure_model="promotion"))
        assert fit.criteria["p_dic"] < 0
    assert any("p_dic is negative" in str(warning.message) for warning in caught) and "p_dic is negative" in repr(fit)
