"""Poststratification against closed forms, and against sums over the fit's own draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pyinla_lite as il
from pyinla_lite.outputs.surveys import poststratification

AGES = ["20-39", "40-59", "60+"]


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [range(6), ["a", "b"], AGES, ["low", "high"]], names=["area", "town", "age", "educ"]
    )
    data = table.to_frame(index=False).assign(people=rng.integers(50, 900, 72), trials=20)
    eta = -1.5 + 0.6 * data.age.map(AGES.index) - 0.7 * (data.educ == "high") + rng.normal(0, 0.5, 6)[data.area]
    return data.assign(y=rng.binomial(20, special.expit(eta)))


@pytest.fixture(scope="module")
def fit(cells):
    return il.fit("y ~ age + educ + iid(area)", cells, il.Binomial(trials="trials"))


@pytest.fixture(scope="module")
def risks(fit):
    return special.expit(fit.sample(30_000, seed=1).linear_predictor.to_numpy())


def assert_summarises(found, draws):
    sd = draws.std(0)
    expected = np.column_stack([draws.mean(0), sd, *np.quantile(draws, [0.025, 0.5, 0.975], axis=0)])
    assert (np.abs(found.iloc[:, :5].to_numpy() - expected) < 0.12 * sd[:, None]).all()


def test_means_totals_ratios_and_exceedance(fit, cells, risks):
    bare, members = cells.drop(columns=["y", "trials"]), pd.get_dummies(cells.area).mul(cells.people, axis=0).to_numpy()
    means = risks @ members / members.sum(0)
    assert_summarises(fit.poststratify(bare, count="people", by="area"), means)
    assert_summarises(fit.poststratify(bare, "people", "area", quantity="total"), risks @ members)
    ratios = means / np.average(risks, axis=1, weights=cells.people)[:, None]
    found = fit.poststratify(bare, "people", "area", quantity="ratio", above=1)
    assert_summarises(found, ratios)
    np.testing.assert_allclose(found["exceedance"], (ratios > 1).mean(0), atol=0.02)


def test_age_standardisation(fit, cells, risks):
    standard = dict(zip(AGES, [0.5, 0.3, 0.2], strict=True))
    weights = cells.people / cells.groupby(["area", "age"]).people.transform("sum") * cells.age.map(standard)
    found = fit.poststratify(cells, "people", "area", age="age", standard=standard)
    assert_summarises(found, risks @ pd.get_dummies(cells.area).mul(weights, axis=0).to_numpy())


def test_a_margin_equals_the_expanded_table(fit, cells):
    coarse = cells.groupby(["area", "town", "age"], as_index=False).people.sum()
    margin = cells.groupby(["area", "educ"], as_index=False).people.sum()
    shares = margin.assign(share=margin.people / margin.groupby("area").people.transform("sum")).drop(columns="people")
    expanded = coarse.merge(shares).assign(people=lambda table: table.people * table.share)
    shuffled = margin.sample(frac=1, random_state=0).assign(area=lambda table: "0" + table.area.astype(str))
    found = fit.poststratify(coarse, "people", ["area", "town"], margins=shuffled, draws=500)
    pd.testing.assert_frame_equal(found, fit.poststratify(expanded, "people", ["area", "town"], draws=500))
    with pytest.raises(il.InputError, match="has nobody"):
        fit.poststratify(coarse, "people", margins=margin[margin.area > 0])


def test_benchmarks_are_met_in_every_draw(fit, cells):
    known = pd.Series({"b": 5000.0, "a": 4000.0}).rename_axis("town")
    found = fit.poststratify(cells, "people", "town", quantity="total", benchmark=known)
    np.testing.assert_allclose(found[["q0.025", "q0.975"]], [[4000, 4000], [5000, 5000]])
    by_area = fit.poststratify(cells, "people", "area", quantity="total", benchmark=9000)
    assert by_area["mean"].sum() == pytest.approx(9000)
    with pytest.warns(il.InputWarning, match="not a prevalence"):
        fit.poststratify(cells, "people", benchmark=0.25)


def test_blocks_and_order_change_nothing(fit, cells, monkeypatch):
    whole = fit.poststratify(cells, "people", ["area", "age"], draws=300)
    monkeypatch.setattr(poststratification, "MOST_KEPT", 0)
    monkeypatch.setattr(poststratification, "NUMBERS_AT_ONCE", 1500)
    shuffled = cells.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fit.poststratify(shuffled, "people", ["area", "age"], draws=300), whole)


def test_an_unsampled_area_is_less_certain(fit, cells):
    with pytest.warns(il.InputWarning, match="lack 5, which were"):
        found = fit.poststratify(cells.assign(area=cells.area.replace(5, 99)), "people", "area")
    assert found.loc[99, "sd"] > 2 * found["sd"].iloc[:5].max()


def test_a_poisson_needs_no_exposure_but_a_hurdle_does(cells):
    bare = cells[["people"]]
    poisson = il.fit("y ~ 1", cells, il.Poisson(exposure=cells.trials.to_numpy()), method="ml")
    assert poisson.poststratify(bare, "people")["q0.5"].item() == pytest.approx(cells.y.mean() / 20, rel=0.005)
    hurdle = il.fit("y ~ 1", cells, il.Hurdle(nonzero="~ 1", exposure="trials"))
    with pytest.raises(il.InputError, match="no column 'trials'"):
        hurdle.poststratify(bare, "people")
    offset = il.fit("y ~ offset(np.log(people))", cells, "poisson")
    with pytest.raises(il.InputError, match="twice"):
        offset.poststratify(bare, "people")


def test_a_group_without_people_is_empty(fit, cells):
    with pytest.warns(il.InputWarning, match="groups 0 have no people"):
        found = fit.poststratify(cells.assign(people=cells.people * (cells.area > 0)), "people", "area")
    assert found["mean"].isna().tolist() == [True] + [False] * 5


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.assign(people=-table.people), {}, "negative"),
        (lambda table: table.drop(columns="educ"), {}, "no column 'educ'"),
        (lambda table: table.assign(educ=table.educ.mask(table.index == 40)), {}, "missing in row 40"),
        (lambda table: table.replace("high", "college"), {}, "college"),
        (lambda table: table, {"age": "age"}, "both age= and standard="),
        (lambda table: table, {"benchmark": pd.Series({"a": 1.0}).rename_axis("town")}, "no total"),
    ],
)
def test_faulty_cells_are_refused(fit, cells, change, options, message):
    with pytest.raises(il.InputError, match=message):
        fit.poststratify(change(cells), "people", **options)
