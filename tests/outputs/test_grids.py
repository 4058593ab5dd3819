"""Predictions on grids, against dense kriging. With its hyperparameters fixed, a Gaussian model has a closed form."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.effects.points import new_sites
from pyinla_lite.posterior.joint import JointDraws
from tests.model.effects.matern import correlation, distances, in_form, layout

NOISE, DRAWS = 0.3, 1500


@pytest.fixture(autouse=True)
def few_knots(monkeypatch):
    """So that most pixels of a small grid are interpolated."""
    monkeypatch.setattr(new_sites, "FEWEST_KNOTS", 400)


def grid(side=40):
    """It reaches beyond the sites on every side."""
    i, j = np.indices((side, side)).reshape(2, -1)
    district = i // 8 * side + j // 8
    return pd.DataFrame({"x": 14 * i / side - 2, "y": 14 * j / side - 2, "district": district, "people": 1.0 + i % 3})


def observed(data, covariance):
    root = np.linalg.cholesky(covariance(data, data) + NOISE**2 * np.eye(len(data)))
    return data.assign(z=root @ np.random.default_rng(2).standard_normal(len(data)))


def assert_kriged(fit, data, new, covariance, allowed=0.08):
    cross = covariance(data, new)
    gain = np.linalg.solve(covariance(data, data) + NOISE**2 * np.eye(len(data)), cross).T
    mean, spread = gain @ data["z"], covariance(new, new) - gain @ cross
    shares = pd.get_dummies(new["district"]).to_numpy().T * new["people"].to_numpy()
    shares /= shares.sum(1, keepdims=True)
    pixels, districts = fit.predict(new, draws=DRAWS), fit.poststratify(new, "people", "district", draws=DRAWS)
    whole = fit.poststratify(new, "people", draws=2 * DRAWS)
    for found, weights in (
        (pixels, np.eye(len(new))),
        (districts, shares),
        (whole, new["people"].to_numpy()[None] / new["people"].sum()),
    ):
        sd = np.sqrt(np.einsum("ij,ij->i", weights @ spread, weights))
        assert np.sqrt(np.mean(((found["mean"] - weights @ mean) / sd) ** 2)) < allowed
        assert np.sqrt(np.mean(np.log(found["sd"] / sd) ** 2)) < 0.6 * allowed


@pytest.mark.parametrize(
    ("kind", "nu", "reach", "sparse"),
    [
        ("scattered", 1, 2, False),
        ("clustered", 1.5, 2, False),
        ("line", 0.5, 3, True),
        ("clustered", 1, 1, True),
        ("scattered", 0.5, 0.4, False),  # The range is shorter than the distance between knots.
    ],
)
def test_pixels_and_districts_agree_with_dense_kriging(kind, nu, reach, sparse):
    def covariance(first, second):
        return correlation(first, second, nu, reach)

    data = observed(layout(kind, 120), covariance)
    fit = il.fit(f"z ~ 0 + matern(x, y, nu={nu}, range={reach}, sd=1, sparse={sparse})", data, il.Gaussian(sd=NOISE))
    assert_kriged(
        fit, data, pd.concat([grid(), data[:5].assign(district=0, people=1.0)], ignore_index=True), covariance
    )


@pytest.mark.parametrize(("flipped", "form"), [(False, (0, 0)), (False, (20, 200)), (True, (12, 160))])
def test_fitted_and_future_years_of_a_grid_are_joint(flipped, form):
    def covariance(first, second):
        return correlation(first, second, 1.5, 3) * 0.8 ** np.abs(
            np.subtract.outer(*(t.to_numpy() for t in (first.t, second.t)))
        )

    data = observed(layout("scattered", 200).assign(t=np.arange(200) % 4), covariance)
    parts = [il.matern("x", "y", range=3), il.ar1("t", rho=0.8)][:: -1 if flipped else 1]
    with in_form(form):
        fit = il.fit("z ~ 0", data, il.Gaussian(sd=NOISE), effects=[il.interaction(*parts, sd=1)])
    sites = data[:30].assign(district=0, people=1.0, t=np.arange(30) % 6)
    new = pd.concat([grid(24).assign(t=1), grid(24).assign(t=5), sites], ignore_index=True)
    assert_kriged(fit, data, new, covariance)


def test_groups_with_slopes_on_the_globe():
    def covariance(first, second):
        same = np.equal.outer(first["g"].to_numpy(), second["g"].to_numpy())
        return correlation(first, second, 1, 250, lonlat=True) * same * np.outer(first["w"], second["w"])

    def moved(table):
        return table.assign(x=(table["x"] + 355) % 360 - 180, w=1 + table["y"] / 10)

    data = observed(moved(layout("scattered", 100)).assign(g=["a", "b"] * 50), covariance)
    formula = "z ~ 0 + matern(x, y, nu=1, range=250, sd=1, lonlat=True, by=g, slope=w, sparse=True)"
    new = pd.concat([moved(grid(24)).assign(g=name) for name in ("b", "unseen")], ignore_index=True)
    assert_kriged(il.fit(formula, data, il.Gaussian(sd=NOISE)), data, new, covariance)


@pytest.fixture(scope="module")
def survey():
    data = observed(layout("scattered", 80), lambda first, second: correlation(first, second, 1, 2))
    data = data.assign(n=30, hits=np.random.default_rng(0).binomial(30, 1 / (1 + np.exp(-data["z"]))))
    return data, il.fit("hits ~ matern(x, y, nu=1)", data, il.Binomial(trials="n"))


def test_a_grid_needs_no_trials_and_agrees_with_its_rows_fitted_as_missing(survey):
    (data, fit), pixels = survey, grid()
    rates, some = fit.predict(pixels, scale="rate"), pixels.sample(40, random_state=0)
    formula = f"hits ~ matern(x, y, nu=1, range=PC({distances(data, data).max() / 10}, 0.5))"
    missing = il.fit(formula, pd.concat([data, some.assign(n=1)], ignore_index=True), il.Binomial(trials="n"))
    expected = missing.fitted[len(data) :].to_numpy()
    assert np.sqrt(np.mean(((rates.loc[some.index].to_numpy() - expected) / expected[:, [1]]) ** 2)) < 0.06
    assert fit.predict(some, scale="linear_predictor").notna().all().all()
    with pytest.raises(il.InputError, match="'n'"):
        fit.predict(pixels)


def test_a_rate_asks_for_the_exposure_only_if_it_depends_on_it():
    data = pd.DataFrame({"y": [0, 3, 1, 0, 7, 2, 4, 0], "E": [1.0, 2, 1, 1, 4, 2, 3, 2], "u": np.arange(8) / 8})
    plain = il.fit("y ~ u", data, il.Poisson(exposure="E"))
    pd.testing.assert_frame_equal(plain.predict(data[["u"]], scale="rate"), plain.predict(scale="rate"))
    hurdle = il.Hurdle(exposure="E", nonzero="~ 1")
    for formula, family in (("y ~ u", hurdle), ("y ~ np.log(E)", il.Poisson(exposure="E"))):
        with pytest.raises(il.InputError, match="'E'"):
            il.fit(formula, data, family).predict(data[["u"]], scale="rate")


def test_any_rows_in_any_order_belong_to_one_draw(survey):
    rng = np.random.default_rng(0)
    draws = JointDraws.of(survey[1]._solution, 20, rng).on(grid().assign(n=1), rng)
    rows = rng.permutation(1600)[:50]
    assert (draws.eta(rows) == draws.eta(slice(None))[..., rows]).all()


def test_memory_does_not_hold_pixels_times_draws(survey, monkeypatch):
    monkeypatch.setattr(new_sites, "MOST_KNOTS", 400)
    pixels = grid(170)
    tracemalloc.start()
    survey[1].predict(pixels, scale="rate", draws=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(pixels) * 1000


def test_the_bar_counts_the_pixels(survey, capsys):
    survey[1].predict(grid(), scale="rate", progress=True)
    assert "1600/1600" in capsys.readouterr().err


def test_a_samplers_draws_share_the_work_and_give_the_same_map(survey):
    options = {"method": "mcmc", "chains": 1, "draws": 1500, "warmup": 100, "threads": 1}
    fits = [il.fit("z ~ matern(x, y, nu=1)", survey[0][:30], il.Gaussian(sd=NOISE), **own) for own in (options, {})]
    ours, nested = (fit.predict(grid(), scale="linear_predictor").to_numpy() for fit in fits)
    assert np.sqrt(np.mean(((ours - nested) / nested[:, [1]]) ** 2)) < 0.15
