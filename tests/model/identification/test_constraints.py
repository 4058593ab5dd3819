"""Terms that share a direction, on simulated tables, against dense algebra that uses no constraint."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import pyinla_lite as il
from pyinla_lite.errors import InputWarning
from pyinla_lite.linalg.dependence import dependences
from pyinla_lite.model.editions import FIRST, reading_by
from pyinla_lite.model.identification import constraints, directions
from pyinla_lite.storage import saving

COUNTS, NOISE, FLAT = il.Poisson(exposure="N"), il.Gaussian(sd=0.1), il.priors.Flat()
APC = "rw2(age) + rw2(year) + rw2(cohort)"


def table(step=5, periods=7):
    cells = [(30 + 5 * a, 1960 + step * p, sex) for a in range(6) for p in range(periods) for sex in "fm"]
    data, rng = pd.DataFrame(cells, columns=["age", "year", "sex"]), np.random.default_rng(0)
    data = data.assign(cohort=data.year - data.age, N=1e5, male=1.0 * (data.sex == "m"), x=rng.normal(size=len(data)))
    data["eta"] = -7 + 0.07 * (data.age - 30) + 0.2 * np.sin(data.cohort / 8) + 0.01 * (data.year - 1960)
    return data.assign(y=rng.poisson(data.N * np.exp(data.eta)), z=data.eta + 0.1 * rng.normal(size=len(data)))


def later(data, years):
    last = data[data.year == data.year.max()]
    return last.assign(year=last.year + years, cohort=last.cohort + years, z=np.nan)


def dense(data, columns):
    """The mean and sd of each row under second-order walks of sd 0.05, by the generalised inverse."""
    designs, priors = [np.ones((len(data), 1))], [np.zeros((1, 1))]
    for name in columns:
        levels = np.unique(data[name])
        steps = np.diff(np.eye(len(levels)), 2, axis=0)
        designs.append(1.0 * (data[[name]].to_numpy() == levels))
        priors.append(steps.T @ steps / 0.05**2)
    design, seen = np.hstack(designs), data.z.notna().to_numpy()
    covariance = np.linalg.pinv(linalg.block_diag(*priors) + design[seen].T @ design[seen] / 0.01, 1e-11, True)
    mean = design @ covariance @ design[seen].T @ data.z[seen].to_numpy() / 0.01
    return mean, np.sqrt(np.einsum("ij,jk,ik->i", design, covariance, design))


def walks(columns):
    return " + ".join(f"rw2({name}, sd=0.05, scale=False)" for name in columns)


@pytest.mark.parametrize("method", ["laplace", "reml"])
@pytest.mark.parametrize(
    ("columns", "fixed", "step"),
    [
        (["age", "year", "cohort"], "1", 5),
        (["cohort", "year", "age"], "1", 5),
        (["age", "year", "cohort"], "1", 1),
        (["age", "year"], "year", 5),
        (["age", "year", "cohort"], "year + age", 5),
    ],
)
def test_fitted_values_and_forecasts_do_not_depend_on_the_constraint(columns, fixed, step, method):
    data = table(step)
    new = pd.concat([later(data, step), later(data, 2 * step)])
    with pytest.warns(InputWarning, match="is constrained to have no linear trend"):
        fit = il.fit(f"z ~ {fixed} + {walks(columns)}", data, NOISE, fixed_prior=FLAT, method=method)
    mean, sd = dense(pd.concat([data, new]), columns)
    np.testing.assert_allclose(fit.linear_predictor[["mean", "sd"]].T, [mean[: len(data)], sd[: len(data)]], rtol=1e-6)
    found = pickle.loads(pickle.dumps(fit)).predict(new, draws=8000)
    assert (np.abs(found["mean"] - mean[len(data) :]) < 0.05 * sd[len(data) :]).all()
    np.testing.assert_allclose(found["sd"], sd[len(data) :], rtol=0.04)


@pytest.mark.parametrize("method", ["laplace", "eb", "reml", "ml", "mcmc"])
def test_age_period_and_cohort_fit_by_every_method_and_say_how(method):
    data = table()
    with pytest.warns(UserWarning) as seen:
        fit = il.fit(f"y ~ {APC}", data, COUNTS, method=method, chains=2, draws=400, threads=1)
    said = "the effect 'cohort' is constrained to have no linear trend"
    assert said in str(seen[0].message) and said in fit.summary().facts["Constraint"]
    findings = {own.topic: own for own in fit.check().findings}
    assert said in findings["Constraint"].evidence and findings.get("Maximum", findings["Constraint"]).ok
    assert np.abs(fit.linear_predictor["mean"] - data.eta).max() < 0.15
    cohorts = fit.effects["cohort"]["mean"]
    assert np.polyfit(cohorts.index.to_numpy(float), cohorts, 1)[0] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("formula", "family", "said"),
    [
        ("y ~ rw2(age) + year + rw2(year)", COUNTS, "from the coefficient 'year'"),
        ("y ~ C(age) + rw2(year) + rw2(cohort)", COUNTS, "'cohort' is constrained"),
        ("y ~ rw1(year, constrain=False)", COUNTS, "to sum to zero"),
        ("y ~ x * center(year) + rw2(year, slope=x)", COUNTS, "coefficient 'x:center"),
        ("y ~ sex + rw2(age, by=sex) + rw2(year, by=sex) + rw2(cohort, by=sex)", COUNTS, "in the groups"),
        ("y ~ rw2(age)", il.ZeroInflated(exposure="N", zero="~ year + rw2(year)"), "'zero.year' is constrained"),
    ],
)
def test_any_terms_may_share_a_direction(formula, family, said):
    data = table()
    with pytest.warns(InputWarning, match=said):
        fit = il.fit(formula, data.assign(y=data.y * (data.x < 0.5 if "Zero" in repr(family) else 1)), family)
    assert max(effect["sd"].max() for effect in fit.effects.values()) < 1


@pytest.mark.filterwarnings("error")
def test_trends_by_group_average_zero_around_the_main_trend():
    data, formula = table(), "z ~ rw2(age, sd=0.1) + rw2(year, sd=0.1) + rw2(year, by=sex, sd=0.1, name='own')"
    fit = il.fit(formula, data, NOISE)
    assert "average zero" in fit.summary().facts["Constraint"] and fit.effects["year"]["sd"].max() < 0.2
    with pytest.warns(InputWarning, match="A new group gets that average"):
        fit.predict(data.head(1).assign(sex="other"))
    # The main trend is flat, so the constraint loses nothing.
    with reading_by(FIRST):
        np.testing.assert_allclose(il.fit(formula, data, NOISE).linear_predictor, fit.linear_predictor, rtol=1e-6)


def test_the_marginal_likelihood_allows_for_a_constraint_on_vague_trends():
    data = table(periods=6).assign(t=lambda own: (own.year - 1972.5) / 5)
    prior, formula = il.priors.Normal(0, 100), "z ~ t + rw2(t, by=sex, sd=0.05, scale=False)"
    fit = il.fit(formula, data, NOISE, fixed_prior=prior)
    steps, times = np.diff(np.eye(6), 2, axis=0), np.arange(6)
    place, same = (data.t + 2.5).to_numpy(int), data[["sex"]].to_numpy() == data.sex.to_numpy()
    line = np.outer(data.t, data.t)
    unit = fit._solution.outcome.response.predictors[0].unit
    covariance = 0.01 * np.eye(len(data)) + 100**2 * (1 + line) + (same - 0.5) * line * (10 * unit) ** 2 / times.var()
    covariance += same * 0.05**2 * np.linalg.pinv(steps.T @ steps)[np.ix_(place, place)]
    expected = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(np.linalg.cholesky(covariance)))
    assert fit.criteria["log_marginal_likelihood"] == pytest.approx(expected.logpdf(data.z), abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "terms",
    ["rw2(age) + rw2(year) + rw1(cohort)", "x + C(age) + rw2(year, by=sex)", "age + year + rw1(year) + iid(cohort)"],
)
def test_identified_models_are_left_alone(terms):
    assert "Constraint" not in il.fit(f"y ~ {terms}", table(), COUNTS, method="eb").summary().facts


def test_a_prior_that_holds_the_direction_is_left_to_do_so():
    with pytest.warns(InputWarning, match="only the priors decide"):
        fit = il.fit("z ~ age + rw2(age)", table(), NOISE, fixed_prior={"age": il.priors.Normal(0.02, 0.001)})
    np.testing.assert_allclose(fit.fixed.loc["age", ["mean", "sd"]], [0.02, 0.001], rtol=1e-3)


def test_too_many_vague_directions_are_left_to_their_priors(monkeypatch):
    for module in (constraints, directions):
        monkeypatch.setattr(module, "MOST_CONSTRAINTS", 1)
    with pytest.warns(InputWarning, match="only the priors decide"):
        fit = il.fit("z ~ sex * center(year) + rw2(year, by=sex, sd=0.1)", table(), NOISE)
    assert "Constraint" not in fit.summary().facts


@pytest.mark.parametrize(
    ("terms", "method", "named"), [(APC, "auto", "effects 'age', 'year', 'cohort'"), ("year", "reml", "'year'")]
)
def test_rows_that_the_data_do_not_determine_are_refused(terms, method, named):
    data = table()
    with pytest.raises(il.InputError, match=f"do not determine .*{named}.* cannot be predicted"):
        il.fit(f"y ~ {terms}", data.assign(y=data.y.where(data.year == 1965)), COUNTS, method=method)


def test_the_zeros_of_a_hurdle_do_not_identify_its_counts():
    data = table()
    family = il.Hurdle(exposure="N", nonzero="~ linked(iid(sex))")
    with pytest.raises(il.InputError, match="do not determine the effect 'year'"):
        il.fit("y ~ rw2(year) + linked(iid(sex))", data.assign(y=data.y * (data.year == 1965)), family)


@pytest.mark.parametrize("method", ["eb", "reml"])
def test_a_prediction_that_depends_on_the_constraint_is_refused(method):
    data = table()
    with pytest.warns(InputWarning):
        fit = il.fit(f"z ~ {walks(['age', 'year', 'cohort'])}", data, NOISE, method=method)
    with pytest.raises(il.InputError, match="rows 1 depends on a constraint"):
        fit.predict(data.head(2).assign(year=1995, cohort=[1965, 1930]))


def test_a_fit_that_was_saved_without_constraints_opens_without_them(tmp_path):
    data = table()
    with reading_by(FIRST):
        fit = il.fit("z ~ year + rw2(year, sd=0.1)", data, NOISE)
    saving.write_file(replace(fit._contents(), edition=FIRST), tmp_path / "old.fit")
    pd.testing.assert_frame_equal(il.load(tmp_path / "old.fit").sample(5).fixed, fit.sample(5).fixed)


@pytest.mark.parametrize("count", [0, 1, 20])
def test_dependences_among_many_columns(count):
    rng = np.random.default_rng(0)
    effects = sparse.csr_array(sparse.kron(sparse.eye_array(400), np.array([[-1.0], [0.0], [1.0]])))
    covariates = sparse.csr_array(np.c_[rng.normal(size=1200), 2000 + effects @ rng.normal(size=(400, count))])
    covariates = sparse.hstack([covariates, sparse.csr_array(np.ones((1200, 1)))], format="csr")
    u, b = dependences(effects, covariates, 50)
    assert u.shape[1] == np.linalg.matrix_rank(u) == count if count else not u.size
    np.testing.assert_allclose(effects @ u + covariates @ b, 0, atol=1e-6)
