import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model import merging
from tests.engine.models import lattice, panel

Flat, Normal = il.priors.Flat, il.priors.Normal


@pytest.fixture(scope="module")
def data():
    table = panel().dropna()
    return table.assign(group=np.array(list("xyz"))[table.year % 3], E=np.exp(table.b / 4))


def same(first, second, tolerance=1e-6):
    np.testing.assert_allclose(first.to_numpy(), second.to_numpy(), atol=tolerance)


def test_flat_priors_give_least_squares(data):
    fit = il.fit("np.log(time) ~ a * group + I(b**2)", data, il.Gaussian(sd=1.0), fixed_prior=Flat())
    y, z = data.group == "y", data.group == "z"
    design = np.column_stack([np.ones(len(data)), data.a, y, z, data.b**2, data.a * y, data.a * z])
    assert list(fit.fixed.index[:4]) == ["Intercept", "a", "group[T.y]", "group[T.z]"]
    np.testing.assert_allclose(fit.fixed["mean"], np.linalg.lstsq(design, np.log(data.time), rcond=None)[0])
    np.testing.assert_allclose(fit.fixed["sd"] ** 2, np.diag(np.linalg.inv(design.T @ design)))


def test_an_offset_equals_an_exposure(data):
    offset = il.fit("count ~ a + offset(np.log(E))", data, "poisson", fixed_prior=Normal(0, 5))
    exposure = il.fit("count ~ a", data, il.Poisson(exposure="E"), fixed_prior=Normal(0, 5))
    same(offset.fixed, exposure.fixed, 1e-4)
    same(offset.linear_predictor["mean"], exposure.linear_predictor["mean"] + np.log(data.E), 1e-4)


def test_effects_in_code_equal_terms(data):
    term = il.fit("count ~ a + icar(area, name='s', sd=PC(1, 0.01))", data, "poisson", graph=lattice(4))
    effect = il.icar("area", name="s", sd=il.priors.PC(1, 0.01))
    same(term.hyper, il.fit("count ~ a", data, "poisson", graph={"area": lattice(4)}, effects=[effect]).hyper)


def test_awkward_column_names(data):
    plain = il.fit("count ~ a + C(group) + np.log(E) + iid(area) + offset(b)", data, "poisson")
    renamed = data.rename(
        columns={"count": "my count", "a": "C", "group": "class", "E": "lambda", "area": "my col", "b": "in"}
    )
    renamed = renamed.rename(columns={"C": "scale"})
    fit = il.fit("`my count` ~ scale + C(class) + np.log(`lambda`) + iid(`my col`) + offset(in)", renamed, "poisson")
    same(fit.fixed, plain.fixed)
    assert list(fit.fixed.index[1:]) == ["scale", "C(class)[T.y]", "C(class)[T.z]", "np.log(lambda)"]
    assert list(fit.hyper.index) == ["my col.sd"]
    same(fit.predict(renamed.head(3), seed=1), plain.predict(data.head(3), seed=1))


def test_the_default_prior_ignores_units_centring_and_reference_levels(data):
    few = data.head(40)
    plain = il.fit("count ~ a + group", few, "poisson", method="laplace")
    other = il.fit("count ~ I(1e6 * a + 5e7) + C(group, contr.treatment('z'))", few, "poisson", method="laplace")
    same(plain.linear_predictor[["mean", "sd"]], other.linear_predictor[["mean", "sd"]], 1e-4)
    assert plain.criteria["log_marginal_likelihood"] == pytest.approx(
        other.criteria["log_marginal_likelihood"], abs=1e-4
    )


def test_a_prior_by_name_leaves_the_others_at_their_default(data):
    fit = il.fit("level ~ a + b", data, il.Gaussian(sd=1.0), fixed_prior={"b": Normal(0.1, 1e-4)})
    moved = il.fit("level ~ a + offset(0.1 * b)", data, il.Gaussian(sd=1.0))
    same(fit.fixed.loc[["Intercept", "a"]], moved.fixed, 1e-3)


def test_merged_rows_give_the_results_of_the_whole_table(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"g": rng.integers(8, size=3000), "x": rng.integers(3, size=3000), "w": rng.uniform(1, 2, 3000)}
    )
    table["y"] = np.where(np.arange(3000) % 50, rng.random(3000) < 0.2 + table.g / 20, np.nan)
    merged = il.fit("y ~ x + iid(g)", table, "binomial", weights="w")
    monkeypatch.setattr(merging, "FEW_ROWS", 10**9)
    whole = il.fit("y ~ x + iid(g)", table, "binomial", weights="w")
    assert len(merged._solution.model.parts[0].problem.rows.weights) < 100
    same(merged.linear_predictor, whole.linear_predictor, 2e-3)
    same(merged.criteria, whole.criteria, 0.05)


@pytest.mark.parametrize(
    "formula, arguments, message",
    [
        ("count ~ a + aera", {}, "no column 'aera'.*Did you mean 'area'"),
        ("count ~ ikar(area)", {}, "ikar.*Did you mean icar"),
        ("count ~ a + (1 | area)", {}, r"iid\(group\)"),
        ("count ~ a:iid(area)", {}, "slope="),
        ("~ a", {}, "no response"),
        ("count ~ 0", {}, "no term"),
        ("count ~ iid(area, sigma=1)", {}, "sigma"),
        ("count ~ iid(area, sd=1, precision=2)", {}, "keep only one"),
        ("count ~ rw1(year) + iid(year)", {}, "name="),
        ("count ~ icar(area)", {}, "graph="),
        ("count ~ np.log(a)", {}, r"np.log\(a\) is not finite in rows"),
        ("count ~ a + I(2 * a)", {}, "repeat other terms"),
        ("count ~ text", {}, "numbers as text"),
        ("group ~ a", {}, "holds text"),
        ("count ~ a", {"fixed_prior": {"z": Normal(0, 1)}}, "'z'.*'Intercept', 'a'"),
        ("count ~ a", {"fixed_prior": il.priors.Gamma(1, 1)}, "Normal"),
        ("count ~ a", {"method": "inla"}, "laplace"),
        ("count ~ a", {"defaults": "inla"}, "r-inla"),
        ("count ~ a", {"threads": 0}, "threads="),
        ("count ~ a", {"weights": "b"}, "negative"),
    ],
)
def test_faults_name_their_cause(data, formula, arguments, message):
    with pytest.raises(il.InputError, match=message):
        il.fit(formula, data.assign(text=data.a.round(2).astype(str)), "poisson", **arguments)


def test_later_changes_to_the_table_do_not_reach_the_fit(data):
    table = data.copy()
    fit = il.fit("count ~ a", table, il.Poisson(exposure="E"))
    table.loc[:, ["a", "E", "count"]] *= 3
    same(fit.fitted, il.fit("count ~ a", data, il.Poisson(exposure="E")).fitted)


def test_a_separated_reference_level_is_named_and_a_flat_prior_refused(data):
    table = data.assign(count=data["count"] * (data.group != "x"))
    with pytest.warns(il.InputWarning, match="reference level of group"):
        assert np.isfinite(il.fit("count ~ group", table, "poisson").fixed.to_numpy()).all()
    with pytest.raises(il.InputError, match="flat prior"):
        il.fit("count ~ group", table, "poisson", fixed_prior=Flat())
