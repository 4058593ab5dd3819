"""What goes wrong for users of similar libraries: one test for each situation, against an independent answer."""

import os
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import optimize, special, stats

import pyinla_lite as il
from pyinla_lite.engine.theta import mode

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning", "error::pyinla_lite.FitWarning")
Flat, Normal = il.priors.Flat, il.priors.Normal
IDS = [1001, 1003, 1005, 1007, 1009, 1011]
EDGES = [(1001, 1005), (1005, 1003), (1003, 1011), (1011, 1007), (1007, 1009), (1005, 1011)]
AREAS = pd.DataFrame({"area": IDS, "y": [1.3, -0.4, 2.2, 0.1, -1.7, 0.6]})
NOISE, ICAR = il.Gaussian(sd=1.0), "y ~ 0 + icar(area, sd=1, scale=False)"


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"area": np.repeat(IDS, 20), "x": rng.normal(size=120), "n": rng.uniform(1, 6, 120)})
    data["age"] = np.tile(["young", "middle", "old"], 40)
    return data.assign(y=rng.poisson(data.n * np.exp(0.3 * data.x + np.repeat(AREAS.y.to_numpy(), 20) / 3)) * 1.0)


def intrinsic_covariance(edges, ids):
    """The pseudo-inverse of D - W, which sums to zero in each connected part."""
    links = pd.DataFrame(0.0, ids, ids)
    for a, b in edges:
        links.loc[a, b] = links.loc[b, a] = 1
    return np.linalg.pinv(np.diag(links.sum()) - links.to_numpy())


def assert_gaussian_posterior(found, covariance, y):
    """Of a field with this prior covariance, seen with unit noise where y is not missing."""
    y = np.asarray(y)
    seen = ~np.isnan(y)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)] + np.eye(seen.sum()))
    assert_allclose(found["mean"], gain @ y[seen], atol=1e-5)
    assert_allclose(found["sd"] ** 2, np.diag(covariance - gain @ covariance[seen]), atol=1e-5)


def on_grid(grid, log_density):
    """The mean and sd of a density known up to a constant."""
    weights = special.softmax(log_density)
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)


def test_table_and_graph_differ_in_order_and_spelling():
    graph = il.Graph.from_edges([(f"{b:05d}", f"{a:05d}") for a, b in EDGES[::-1]])
    for table in (AREAS, AREAS.iloc[[3, 0, 5, 1, 4, 2]].astype(float)):
        fit = il.fit(ICAR, table, NOISE, graph=graph)
        assert_gaussian_posterior(fit.effects["area"].loc[IDS], intrinsic_covariance(EDGES, IDS), AREAS.y)
        assert_gaussian_posterior(fit.fitted.sort_index(), intrinsic_covariance(EDGES, IDS), AREAS.y)


def test_an_id_is_not_in_the_graph():
    with pytest.raises(il.InputError, match="not in the graph: 2001, 2003"):
        il.fit(ICAR, AREAS.assign(area=[*IDS[:4], 2001, 2003]), NOISE, graph=il.Graph.from_edges(EDGES))


def test_islands_and_a_graph_in_several_parts():
    edges = [(1001, 1003), (1003, 1005), (1007, 1009)]
    with pytest.warns(il.InputWarning, match="1011"):
        graph = il.Graph.from_edges(edges, areas=IDS)
    covariance = intrinsic_covariance(edges, IDS) + np.diag([0, 0, 0, 0, 0, 1])
    assert_gaussian_posterior(il.fit(ICAR, AREAS, NOISE, graph=graph).effects["area"], covariance, AREAS.y)


def test_areas_of_the_graph_have_no_data():
    fit = il.fit(ICAR, AREAS.drop([1, 4]), NOISE, graph=il.Graph.from_edges(EDGES))
    assert fit.effects["area"].index.tolist() == IDS
    assert_gaussian_posterior(
        fit.effects["area"], intrinsic_covariance(EDGES, IDS), AREAS.y.drop([1, 4]).reindex(range(6))
    )
    assert_allclose(fit.predict(AREAS[["area"]])["mean"], fit.effects["area"]["mean"], atol=0.04)


def test_neighbours_are_asymmetric_looped_or_repeated(tmp_path):
    lists = {area: [b for a, b in EDGES + [edge[::-1] for edge in EDGES] if a == area] for area in IDS}
    lists[1001] += [1001, 1005]
    lists[1011].remove(1003)
    lines = [f"{area} {len(own)}\n{' '.join(map(str, own))}\n" for area, own in lists.items()]
    (tmp_path / "map.gal").write_text("6\n" + "".join(lines))
    with pytest.warns(il.InputWarning, match="not symmetric.*1003 -> 1011"):
        fit = il.fit(ICAR, AREAS, NOISE, graph=tmp_path / "map.gal")
    assert_gaussian_posterior(fit.effects["area"], intrinsic_covariance(EDGES, IDS), AREAS.y)


def test_a_covariate_is_missing(counts):
    for name in ("x", "age", "area", "n"):
        data = counts.assign(**{name: counts[name].mask(counts.index.isin([7, 31]))})
        with pytest.raises(il.InputError, match=f"'{name}'.* missing in rows 7, 31"):
            il.fit("y ~ x + C(age) + iid(area)", data, il.Poisson(exposure="n"))


def test_a_response_is_missing(counts):
    data = counts.assign(y=counts.y.mask(counts.index == 3))
    fit = il.fit("y ~ 1", data, il.Poisson(exposure="n"), fixed_prior=Flat())
    exact = stats.gamma(data.y.sum(), scale=data.n[3] / data.n.drop(3).sum())
    assert_allclose(fit.fitted.loc[3], [exact.mean(), exact.std(), *exact.ppf([0.025, 0.5, 0.975])], rtol=0.003)


def test_years_have_a_gap():
    data = pd.DataFrame({"year": [2001, 2002, 2005], "y": [1.0, 2.0, -1.5]})
    lags = np.abs(np.subtract.outer(data.year.to_numpy(), data.year.to_numpy()))
    assert_gaussian_posterior(il.fit("y ~ 0 + ar1(year, sd=1, rho=0.7)", data, NOISE).fitted, 0.7**lags, data.y)
    # Under a flat level, only the walk's increments matter: their variance is the number of years between.
    walk = il.fit("y ~ rw1(year, sd=1, scale=False)", data, NOISE, fixed_prior=Flat())
    steps = np.diff(np.eye(3), axis=0)
    covariance = np.linalg.inv(steps.T @ np.diag([1, 1 / 3]) @ steps + np.eye(3))
    assert_allclose(walk.fitted["mean"], covariance @ data.y, atol=1e-5)
    assert_allclose(walk.fitted["sd"] ** 2, np.diag(covariance), atol=1e-5)


def test_a_population_is_zero(counts):
    empty = counts.index < 5
    data = counts.assign(n=counts.n.mask(empty, 0), y=counts.y.mask(empty, 0))
    hurdle = il.Hurdle(nonzero="~ np.log(n)", exposure="n")
    for family in (il.Poisson(exposure="n"), hurdle):
        kept, dropped = (il.fit("y ~ x", own, family) for own in (data, data[~empty]))
        assert_frame_equal(kept.fixed, dropped.fixed, atol=1e-5)
        assert_series_equal(kept.criteria, dropped.criteria, atol=1e-3)
        with pytest.raises(il.InputError, match="'n'.* is zero although 'y' is above zero in row 2"):
            il.fit("y ~ x", data.assign(y=data.y.mask(data.index == 2, 1)), family)


def test_an_age_group_has_only_ones_or_no_zeros():
    data = pd.DataFrame({"age": np.repeat(["young", "old"], 40), "y": [0, 0, 0, 1] * 10 + [3, 5, 4, 8] * 10})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = il.fit("y ~ 0 + C(age)", data, il.Hurdle(nonzero="~ 0 + C(age)"))
    said = " ".join(str(warning.message) for warning in caught if issubclass(warning.category, il.InputWarning))
    assert "'C(age)[young]'" in said and "'nonzero.C(age)[old]'" in said
    assert np.isfinite(fit.fixed).all(axis=None) and np.isfinite(fit.criteria).all()
    assert_allclose(fit.fitted["mean"].groupby(data.age).mean(), data.groupby("age").y.mean(), rtol=0.06)


def test_times_are_in_seconds_and_a_covariate_in_millions(counts):
    times = np.random.default_rng(1).weibull(1.5, len(counts)) * np.exp(-0.5 * counts.x)
    years = counts.assign(time=times.clip(upper=1.5), event=times < 1.5)
    seconds = years.assign(time=years.time * 31_557_600, x=1e6 * years.x + 5e6)
    one, other = (il.fit("time ~ x + iid(area)", own, il.Weibull(event="event")) for own in (years, seconds))
    assert_allclose(other.fixed.loc["x"] * 1e6, one.fixed.loc["x"], rtol=0.005)
    assert_allclose(other.hyper, one.hyper, rtol=0.02, atol=0.002)
    assert_allclose(other.fitted["q0.5"] / 31_557_600, one.fitted["q0.5"], rtol=0.01)
    assert one.fixed.loc["x", "q0.025"] < 0.75 < one.fixed.loc["x", "q0.975"]


def test_the_search_stops_early_or_meets_the_wrong_curvature(monkeypatch):
    # The search starts near sd = 1, where this log posterior is convex, and far from its mode.
    data = pd.DataFrame({"level": range(40), "y": np.random.default_rng(2).normal(0, 300, 40)})
    arguments = "y ~ 0 + iid(level, sd=LogNormal(0, 3))", data, il.Gaussian(sd=100.0)
    grid = np.linspace(-12, 9, 4000)
    spread = np.hypot(np.exp(grid), 100)[:, None]
    mean, sd = on_grid(np.exp(grid), stats.norm.logpdf(grid, 0, 3) + stats.norm.logpdf(data.y, 0, spread).sum(1))
    assert_allclose(il.fit(*arguments).hyper.loc["level.sd", ["mean", "sd"]], [mean, sd], atol=0.05 * sd)

    monkeypatch.setattr(mode, "LONGEST_STEP", 1e-4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hobbled = il.fit(*arguments)
    recovered = abs(hobbled.hyper.loc["level.sd", "mean"] - mean) < 0.1 * sd
    assert recovered or (not hobbled.check().ok and any(own.category is il.FitWarning for own in caught))


def test_a_likelihood_is_not_log_concave():
    rng, size = np.random.default_rng(3), 1500
    y = rng.poisson(30, size) * (rng.random(size) < 0.1)
    fit = il.fit("y ~ 1", pd.DataFrame({"y": y}), "zero_inflated", fixed_prior=Flat())
    # A count of mean 30 is never zero, so the two parts have closed forms.
    expected = [special.digamma(y.sum()) - np.log((y > 0).sum()), special.logit((y == 0).mean())]
    assert (np.abs(fit.fixed["mean"] - expected) < 0.1 * fit.fixed["sd"]).all()

    times = np.where(rng.random(size) < 0.6, np.inf, rng.weibull(2, size))
    data = pd.DataFrame({"time": np.minimum(times, 2.0), "event": times < 2})

    def deviance(p):
        cured, lifetime = special.expit(p[1]), stats.weibull_min(np.exp(p[2]), scale=np.exp(-p[0] / np.exp(p[2])))
        terms = np.where(data.event, (1 - cured) * lifetime.pdf(data.time), cured + (1 - cured) * lifetime.sf(2.0))
        return -np.log(terms).sum()

    best = optimize.minimize(deviance, [0, 0.4, 0.7]).x
    fixed = il.fit("time ~ 1", data, il.Weibull(event="event", cure="~ 1")).fixed
    assert (np.abs(fixed["mean"] - best[:2]) < 0.25 * fixed["sd"]).all()


def test_each_level_has_few_binary_outcomes():
    rng, levels = np.random.default_rng(4), 250
    y = rng.random((levels, 3)) < special.expit(rng.normal(0, 2, (levels, 1)))
    data = pd.DataFrame({"level": np.repeat(range(levels), 3), "y": y.ravel()})
    fit = il.fit("y ~ 0 + iid(level, sd=HalfNormal(5))", data, "binomial")
    grid, z = np.linspace(0.3, 5, 300), np.linspace(-7, 7, 401)
    risks = special.expit(grid[:, None] * z)
    chances = np.array([stats.binom.pmf(k, 3, risks) @ stats.norm.pdf(z) for k in range(4)])
    mean, sd = on_grid(grid, np.bincount(y.sum(1)) @ np.log(chances) + stats.norm.logpdf(grid, 0, 5))
    assert_allclose(fit.hyper.loc["level.sd", ["mean", "sd"]], [mean, sd], atol=0.15 * sd)


def test_new_rows_are_predicted(counts):
    fit = il.fit("y ~ scale(x) + C(age) + iid(area, sd=0.5)", counts, il.Poisson(exposure="n"))
    new = counts.iloc[[50, 2]].drop(columns="y")
    assert_allclose(fit.predict(new.assign(n=10 * new.n)), 10 * fit.fitted.loc[new.index], rtol=1e-6)
    unseen = pd.DataFrame({"x": [counts.x.mean()], "age": "middle", "area": 9999, "n": 1.0})
    found, intercept = fit.predict(unseen, scale="linear_predictor").iloc[0], fit.fixed.loc["Intercept"]
    assert_allclose(found[["mean", "sd"]], [intercept["mean"], np.hypot(intercept["sd"], 0.5)], atol=0.025)
    with pytest.raises(il.InputError, match="'age' has the new values 'infant'"):
        fit.predict(unseen.assign(age="infant"))


def test_a_reference_level_or_an_order_is_chosen(counts):
    means = counts.groupby("age").y.mean()
    chosen = il.fit("y ~ C(age, contr.treatment('old'))", counts, NOISE, fixed_prior=Flat()).fixed["mean"]
    assert_allclose(chosen, [means["old"], *(means[["middle", "young"]] - means["old"])])
    order = ["young", "middle", "old"]
    data = counts.assign(age=pd.Categorical(counts.age, ["unused", *order], ordered=True))
    ordered = il.fit("y ~ age", data, NOISE, fixed_prior=Flat()).fixed["mean"]
    assert ordered.index.tolist() == ["Intercept", "age[T.middle]", "age[T.old]"]
    assert_allclose(ordered, [means["young"], *(means[order[1:]] - means["young"])])
    data = data[:3].assign(age=data.age.cat.remove_unused_categories())
    walk = il.fit("y ~ 0 + rw1(age, sd=1, scale=False)", data, NOISE).effects["age"]
    assert walk.index.tolist() == order
    assert_gaussian_posterior(walk, intrinsic_covariance([order[:2], order[1:]], order), data.y)


def test_two_runs_with_different_threads(counts):
    family, graph = il.Hurdle(nonzero="~ np.log(n) + iid(area)", exposure="n"), il.Graph.from_edges(EDGES)
    one, other = (il.fit("y ~ x + bym2(area)", counts, family, graph=graph, threads=k) for k in (1, 3))
    assert_series_equal(one.criteria, other.criteria, check_exact=True)
    assert_frame_equal(one.rates("area", age=None), other.rates("area", age=None), check_exact=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.FitWarning)  # The chains are short.
        options = {"method": "mcmc", "chains": 2, "draws": 40, "warmup": 40, "seed": 5}
        one, other = (il.fit("y ~ iid(area)", counts, "poisson", threads=k, **options) for k in (1, 2))
    assert_series_equal(one.criteria, other.criteria, check_exact=True)


def test_one_row_is_extreme():
    y = np.append(np.random.default_rng(5).normal(size=999), 60.0)
    fit = il.fit("y ~ 1", pd.DataFrame({"y": y}), NOISE, fixed_prior=Flat())
    gaps, variance = y - y.mean(), 1 / len(y)
    densities = stats.norm.logpdf(gaps, 0, np.sqrt(1 + variance))
    assert np.exp(densities[-1]) == 0
    waic = -2 * (densities - gaps**2 * variance - variance**2 / 2).sum()
    assert fit.criteria["waic"] == pytest.approx(waic, abs=0.1)


def test_hundreds_of_constrained_walks():
    groups, years = 600, 20
    data = pd.MultiIndex.from_product([range(groups), range(years)], names=["group", "year"]).to_frame(index=False)
    data["y"] = np.random.default_rng(6).normal(size=len(data))
    tracemalloc.start()
    try:
        fitted = il.fit("y ~ 0 + rw1(year, by=group, sd=1, scale=False)", data, NOISE).linear_predictor
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * groups * len(data), "as much as one dense matrix of the constraints"
    covariance = intrinsic_covariance([(year, year + 1) for year in range(years - 1)], range(years))
    for rows in (slice(years), slice(-years, None)):
        assert_gaussian_posterior(fitted[rows], covariance, data.y[rows])


def test_marginal_likelihoods_of_intrinsic_models_are_compared():
    data = AREAS.assign(year=range(6))
    spatial, trend = intrinsic_covariance(EDGES, IDS), intrinsic_covariance([(k, k + 1) for k in range(5)], range(6))
    covariances = {
        "icar(area, sd=2, scale=False)": spatial,
        "icar(area, sd=2)": spatial / stats.gmean(np.diag(spatial)),
        "rw1(year, sd=2, scale=False)": trend,
        "iid(area, sd=2)": np.eye(6),
    }
    for term, covariance in covariances.items():
        fit = il.fit(f"y ~ {term}", data, NOISE, graph=il.Graph.from_edges(EDGES), fixed_prior=Normal(0, 3))
        exact = stats.multivariate_normal(cov=9 + 4 * covariance + np.eye(6)).logpdf(data.y)
        assert fit.criteria["log_marginal_likelihood"] == pytest.approx(exact, abs=1e-5), term


WITHOUT_CHOLMOD = """
import sys
sys.modules["sksparse"] = sys.modules["sksparse.cholmod"] = None
import numpy as np, pandas as pd, pyinla_lite as il
data = pd.DataFrame({"year": range(400), "y": np.sin(np.arange(400))})
for _ in range(2):
    fit = il.fit("y ~ 0 + ar1(year, sd=1, rho=0.7)", data, il.Gaussian(sd=1.0))
fit.fitted.to_csv(sys.stdout)
"""


def test_cholmod_is_missing(tmp_path):
    settings = {name: value for name, value in os.environ.items() if name != "PYINLA_LITE_SOLVER"}
    with (tmp_path / "fitted.csv").open("w") as out:
        command = [sys.executable, "-W", "always", "-c", WITHOUT_CHOLMOD]
        said = subprocess.run(command, env=settings, stdout=out, stderr=subprocess.PIPE, text=True, check=True).stderr
    assert said.count("pip install scikit-sparse") == 1
    years = np.arange(400)
    covariance = 0.7 ** np.abs(np.subtract.outer(years, years))
    assert_gaussian_posterior(pd.read_csv(tmp_path / "fitted.csv"), covariance, np.sin(years))


def test_something_fails_inside_the_engine(counts):
    with pytest.raises(il.FitError, match="could not start: the likelihood is zero.*extreme values"):
        il.fit("y ~ x + offset(3000 * x)", counts, "poisson")
