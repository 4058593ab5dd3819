"""The sparse form of a field over sites, against the dense covariance that it stands for."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.effects.points.form import EXACT, Workload
from pyinla_lite.model.effects.points.neighbours import coarse_to_fine, nearest_earlier, untied
from tests.model.effects.matern import bind, correlation, distances, in_form, layout, row_covariance

KINDS = ["scattered", "clustered", "line", "lattice", "repeated"]


def posterior_error(covariance, exact, noise=0.1):
    """The root mean square error in the ends of the rows' intervals, in sds, for data drawn from the exact prior."""
    noisy = exact + noise * np.eye(len(exact))
    y = np.linalg.cholesky(noisy) @ np.random.default_rng(0).standard_normal((len(exact), 10))
    gains = [np.linalg.solve(own + noise * np.eye(len(own)), own) for own in (covariance, exact)]
    sds = [np.sqrt(noise * gain.diagonal())[:, None] for gain in gains]
    return np.sqrt(np.mean((((gains[0] - gains[1]) @ y) ** 2 + (1.96 * (sds[0] - sds[1])) ** 2) / sds[1] ** 2))


@pytest.mark.parametrize("kind", KINDS)
def test_the_order_runs_from_coarse_to_fine_and_finds_the_nearest_earlier(kind):
    points = untied(layout(kind, 400).to_numpy())
    order, scales = coarse_to_fine(points)
    apart = np.linalg.norm(points[order, None] - points[order], axis=2) + np.triu(np.full((400, 400), np.inf))
    assert sorted(order) == list(range(400))
    # No later point is much further from those before this one than it is itself.
    farthest = np.array([apart[k:, :k].min(1).max() for k in range(1, 400)])
    assert (apart.min(1)[1:] > 0.75 * farthest).all() and (scales[1:] >= apart.min(1)[1:] * (1 - 1e-9)).all()
    assert (nearest_earlier(points[order], 7, 7) == np.argsort(apart[7:], axis=1)[:, :7]).all()


@pytest.mark.parametrize("nu", [0.5, 1, 1.5, 0.8])
def test_with_every_earlier_site_as_a_neighbour_it_is_exact(nu):
    data = layout("scattered", 25)
    term = bind(il.matern("x", "y", nu=nu, range=3, sd=2, sparse=True), data)
    assert row_covariance(term) == pytest.approx(4 * correlation(data, data, nu, 3), abs=1e-6)


@pytest.mark.parametrize("nu", [0.5, 1, 1.5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_posterior_is_close_to_the_exact_one(kind, nu):
    data = layout(kind, 400)
    term = bind(il.matern("x", "y", nu=nu, range=1.5, sd=1, sparse=True), data)
    covariance = row_covariance(term)
    assert len(term.field.rows) < term.field.size**2 / 2
    assert posterior_error(covariance, correlation(data, data, nu, 1.5)) < 0.06
    assert covariance.diagonal() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("nu", [0.5, 1.5])
@pytest.mark.parametrize(("west", "south", "span"), [(175, -20, 10), (-20, -35, 70), (0, 0, 360)])
def test_on_the_globe_across_the_date_line_a_continent_and_a_pole(west, south, span, nu):
    data = layout("scattered", 400) * span / 10 + [west, south]
    data = data.assign(x=(data["x"] + 180) % 360 - 180, y=data["y"] if span < 360 else 90 - data["y"] / 36)
    reach = distances(data, data, True).max() / 8
    term = bind(il.matern("x", "y", nu=nu, range=reach, sd=1, lonlat=True, sparse=True), data)
    assert posterior_error(row_covariance(term), correlation(data, data, nu, reach, True)) < 0.06


def surveys(count=300, again=20):
    data = layout("scattered", count)
    data = pd.concat([data, data[:again]], ignore_index=True)
    rng = np.random.default_rng(1)
    return data.assign(t=rng.integers(3, size=len(data)), z=rng.normal(size=len(data)))


def test_by_and_slope():
    data = surveys(200)
    term = bind(il.exponential("x", "y", range=2, sd=1, by="t", slope="z", sparse=True), data)
    t, z = data["t"].to_numpy(), data["z"].to_numpy()
    assert row_covariance(term) == pytest.approx(
        correlation(data, data, 0.5, 2) * np.outer(z, z) * (t == t[:, None]), abs=0.05
    )


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("form", "allowed"), [((20, 300), 0.06), ((10, 180), 0.2)])
def test_an_interaction_keeps_the_variance_between_its_knots(form, allowed, flipped):
    data = surveys()
    parts = [il.matern("x", "y", nu=1, range=2.5), il.ar1("t", rho=0.7)]
    with in_form(form):
        term = bind(il.interaction(*parts[:: -1 if flipped else 1], sd=1), data)
    t, covariance = data["t"].to_numpy(), row_covariance(term)
    assert covariance.diagonal() == pytest.approx(1, abs=0.1)
    assert posterior_error(covariance, correlation(data, data, 1, 2.5) * 0.7 ** np.abs(t - t[:, None])) < allowed
    listed = term.labels.to_frame(index=False)
    assert (len(listed) < 900) == (form[1] < 300) and term.labels.is_monotonic_increasing
    pd.testing.assert_frame_equal(listed.iloc[term.incidence.indices].reset_index(drop=True), data[list(listed)])
    again = term.extend(data[::-1])
    assert again.simulate is None and abs(again.design - (term.incidence @ term.readout)[::-1]).max() == 0


@pytest.mark.parametrize(
    "effect",
    [
        il.matern("x", "y", nu=1),
        il.matern("x", "y", nu=il.priors.Uniform(0.3, 2), practical_range=il.priors.PC(1, 0.05)),
        il.powered_exponential("x", "y", range=2, power=il.priors.Uniform(0.5, 2)),
        il.interaction(il.matern("x", "y"), il.ar1("t")),
        il.interaction(il.ar1("t"), il.exponential("x", "y")),
    ],
)
def test_the_determinant_and_the_gradient_are_those_of_the_precision(effect):
    with in_form((8, 60)):
        field = bind(effect, surveys(120)).field
    theta, x = field.parameters.start + 0.2, np.random.default_rng(0).standard_normal(field.size)

    def log_density(at):
        precision = field.precision(at).toarray()
        return (np.linalg.slogdet(precision)[1] - x @ precision @ x) / 2

    assert field.log_det(theta) == pytest.approx(np.linalg.slogdet(field.precision(theta).toarray())[1])
    slopes = [(log_density(theta + step) - log_density(theta - step)) / 2e-4 for step in 1e-4 * np.eye(len(theta))]
    assert field.score(theta, field.terms.T @ (x[field.rows] * x[field.cols])) == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize("nu", [0.3, 1, 2.5])
def test_the_table_of_correlations_is_right_to_far_below_the_nugget(nu):
    kernel = bind(il.matern("x", "y", nu=nu, sparse=True), layout("scattered", 5)).resolutions[0].kernel
    apart, theta, effect = np.append(0, np.geomspace(1e-7, 1e4, 30_000)), np.zeros(1), il.matern("x", "y")
    assert kernel.correlation(apart, theta) == pytest.approx(effect.correlation(apart, nu), abs=1e-10)
    assert kernel.slopes(apart, theta)[0] == pytest.approx(effect.stretch(apart, nu), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_both_forms_have_the_same_default_prior(kind):
    fields = [bind(il.matern("x", "y", sparse=sparse), layout(kind, 100)).field for sparse in (True, False)]
    assert fields[0].parameters.log_prior(np.ones(2)) == pytest.approx(fields[1].parameters.log_prior(np.ones(2)))


def test_the_form_follows_the_size_unless_it_is_forced():
    assert Workload(447).usual(None) == Workload(24, times=182).usual(None) == Workload(2500).usual(False) == EXACT
    assert Workload(65).usual(True) == (30, 65) and Workload(200_000).usual(None) == (10, 200_000)
    assert 1_000 < Workload(20_000, times=10).usual(None).knots < 5_000
    assert bind(il.matern("x", "y"), layout("scattered", 3001)).resolutions


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"range": 1, "practical_range": 2}, "keep only one"),
        ({"sparse": "yes"}, "sparse= takes True or False"),
        ({"practical_range": -1}, "practical_range=-1 is out of range"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(il.InputError, match=message):
        bind(il.matern("x", "y", **keywords), layout("scattered", 5))


@pytest.mark.parametrize("nu", [0.5, 1, 1.5])
def test_many_fine_sites_do_not_make_an_intercept_too_certain(nu):
    data = layout("scattered", 1200)
    with in_form((10, 1200)):
        field = bind(il.matern("x", "y", nu=nu, range=2, sd=1), data).field
    exact = np.linalg.solve(correlation(data, data, nu, 2) + 1e-8 * np.eye(1200), np.ones(1200)).sum()
    assert field.precision(np.zeros(0)).sum() == pytest.approx(exact, rel=0.05)
