"""Each step of the integration over theta, on densities whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pyinla_lite.checks.approximation import IRREGULAR
from pyinla_lite.contracts.parameters import Role
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.marginals import LEVELS, Sample, SkewedMixture
from pyinla_lite.engine.quadrature import quasi_normals
from pyinla_lite.engine.theta.density import LogDensity, Mode, WarmStarts
from pyinla_lite.engine.theta.importance import importance_sample
from pyinla_lite.engine.theta.mode import find_mode, other_modes, refine_mode
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation, reparameterise
from pyinla_lite.engine.theta.second_mode import EXPLORED
from pyinla_lite.engine.theta.surrogate import profile_axes
from pyinla_lite.engine.theta.weighting import weigh_points
from tests.engine.densities import (
    CENTRE,
    COVARIANCE,
    answer_of,
    banana,
    density_of,
    exact,
    gaussian,
    heavy_tail,
    integrated,
    log_sds,
    mode_of,
    on_grid,
    plain,
    point_of,
    summed_variances,
    two_modes,
)

SPANS = [slice(0, 1), slice(1, 2)]
NEAR_PAIR = two_modes(4)
SHAPES = pytest.mark.parametrize("function", [gaussian, banana, heavy_tail, NEAR_PAIR])


def refined(function, start=(0.3, 0.2)):
    return refine_mode(density_of(function), mode_of(function, start), 0.01)


@pytest.mark.parametrize("start", [(0.3, 0.2), (-9, 4)])
@pytest.mark.parametrize(
    "function, centre", [(gaussian, CENTRE), (banana, [0, 0]), (heavy_tail, [0, np.log(3)]), (two_modes(8), [0, 0])]
)
def test_the_mode_is_found_from_near_and_far(function, centre, start):
    assert_allclose(mode_of(function, start, within=1e-4).point.theta, centre, atol=1e-3)


def test_the_curvature_of_a_gaussian_gives_its_covariance_and_its_mass():
    mode = refined(gaussian)
    assert_allclose(np.linalg.inv(mode.hessian), COVARIANCE, rtol=1e-9)
    assert mode.log_mass == pytest.approx(np.log(2 * np.pi * np.sqrt(np.linalg.det(COVARIANCE))), abs=1e-4)


def test_the_search_goes_round_where_the_density_breaks_down():
    def at(theta, neighbours, weights):
        if theta[0] > 1.2:
            raise DivergenceError
        return point_of(gaussian, theta)

    mode = refine_mode(LogDensity(at), find_mode(LogDensity(at), [point_of(gaussian, np.zeros(2))], None, 0.2), 0.01)
    assert mode.failures and all(theta[0] > 1.2 for theta in mode.failures)
    assert_allclose(mode.point.theta, CENTRE, atol=0.01)
    assert_allclose(np.linalg.inv(mode.hessian), COVARIANCE, rtol=1e-9)


def test_a_warm_start_interpolates_its_neighbours():
    mode, seen = refined(banana), []

    def at(theta, neighbours, weights):
        seen.append(weights @ [point.theta for point in neighbours])
        return point_of(banana, theta)

    WarmStarts(LogDensity(at), mode)(np.array([0.3, 0.1]))
    assert_allclose(seen, [[0.3, 0.1]], atol=0.01)


def test_the_profiles_of_a_gaussian_leave_nothing_unexplained():
    mode, surrogate = profile_axes(density_of(gaussian), refined(gaussian))
    thetas = np.random.default_rng(0).multivariate_normal(CENTRE, COVARIANCE, 50)
    assert_allclose(surrogate.log_density(thetas), gaussian(*thetas.T), atol=1e-3)
    assert surrogate.unexplained < 1e-3 and not surrogate.profiles[0].curved


def test_the_longest_profile_follows_a_banana():
    _, surrogate = profile_axes(density_of(banana), refined(banana))
    a = np.linspace(-2, 2, 9)
    assert surrogate.profiles[0].curved
    assert_allclose(surrogate.log_density(np.column_stack([a, 0.2 * a**2])), -(a**2) / 2, atol=0.15)


def test_a_profile_goes_further_into_a_heavy_tail():
    _, surrogate = profile_axes(density_of(heavy_tail), refined(heavy_tail))
    thetas = np.column_stack([np.linspace(-3, 3, 13), np.full(13, np.log(3))])
    assert_allclose(surrogate.log_density(thetas), heavy_tail(*thetas.T), atol=0.1)
    assert not any(profile.open for profile in surrogate.profiles)


def test_a_tail_that_never_falls_off_is_reported():
    def improper(a, b):
        return np.log(0.5 + np.exp(-a * a / 2)) - b * b / 2

    assert integrated(improper)[1].open_tails == (0,)


@SHAPES
def test_without_variances_nothing_is_reparameterised(function):
    mode = refined(function)
    coordinates, after = reparameterise(density_of(function), mode, plain(2), SPANS)
    assert not coordinates.components and after is mode


def test_reparameterising_straightens_a_sum_of_variances_and_keeps_volumes():
    density = density_of(summed_variances)
    coordinates, mode = reparameterise(density, refined(summed_variances), log_sds(), SPANS)
    shares = np.linspace(0.02, 0.98, 9)
    ridge = 0.5 * np.log(np.column_stack([shares, 1 - shares]))
    positions = coordinates.to_position(ridge)
    assert np.ptp(ridge.sum(1)) > 1 and np.ptp(positions.sum(1)) < 0.05
    assert_allclose(coordinates.to_theta(positions), ridge, atol=1e-12)
    assert_allclose([np.linalg.det(coordinates.jacobian(own)) for own in positions], 1, atol=1e-6)
    point = coordinates.of_density(density).at(positions[1], mode.points[:1], np.ones(1))
    up, down = (summed_variances(*coordinates.to_theta(positions[1] + side * np.eye(2)).T) for side in (1e-6, -1e-6))
    assert_allclose(point.gradient, (up - down) / 2e-6, atol=1e-5)


def test_a_thin_bent_ridge_is_right_given_the_roles_and_reported_without_them():
    answer, diagnostics, _ = integrated(summed_variances, parameters=log_sds())
    assert answer.error(exact(summed_variances)) < 0.05 and diagnostics.surrogate_error < 0.05
    _, diagnostics, _ = integrated(summed_variances, parameters=log_sds(Role.OTHER))
    assert diagnostics.lost_ridge and diagnostics.surrogate_error > IRREGULAR


def test_quadrature_agrees_with_the_closed_forms():
    levels = np.array(LEVELS)
    right = np.column_stack([stats.t.ppf(levels, 4, scale=0.5), np.log(stats.gamma.ppf(levels, 3))])
    assert_allclose(exact(heavy_tail).quantiles, right, atol=1e-3)
    assert exact(banana).log_evidence == pytest.approx(np.log(2 * np.pi * 0.3), abs=1e-4)


@SHAPES
def test_the_points_give_the_quantiles_and_the_evidence(function):
    answer, diagnostics, _ = integrated(function)
    assert answer.error(exact(function)) < 0.08
    assert answer.log_evidence == pytest.approx(exact(function).log_evidence, abs=0.05)
    assert diagnostics.evaluations < 40 and diagnostics.surrogate_error < 0.1
    assert not (diagnostics.open_tails or diagnostics.lost_ridge or diagnostics.failures)


@pytest.mark.parametrize("expensive", [False, True])
def test_a_narrow_banana_is_right_or_reported_from_any_start(expensive):
    """From a few starts the surrogate invents a peak. The far end of the bend is the least exact of the quantiles."""

    def narrow(a, b):
        return banana(5 * a, 5 * b)

    starts = 0.2 * np.random.default_rng(0).normal(size=(120, 2))[60:]
    runs = [integrated(narrow, start, expensive=expensive) for start in starts]
    errors = [answer.error(exact(narrow)) for answer, found, _ in runs if found.surrogate_error < IRREGULAR]
    assert len(errors) > 55 and np.median(errors) < 0.08 and max(errors) < 0.4


@pytest.mark.parametrize("function", [gaussian, heavy_tail])
def test_importance_sampling_from_the_profiles_alone_is_right_for_a_product(function):
    _, surrogate = profile_axes(density_of(function), refined(function))
    sample = importance_sample(surrogate, 4096, importance_sample(surrogate, 512))
    assert answer_of(sample).error(exact(function)) < 0.05
    assert 1 / (sample.weights @ sample.weights) > 0.6 * 4096


@pytest.mark.parametrize("size", [1, 2, 3])
def test_quasi_random_normals_have_the_right_moments(size):
    normals = quasi_normals(16_384, size)
    assert_allclose(normals.mean(0), 0, atol=1e-12)
    assert_allclose(normals.T @ normals / len(normals), np.eye(size), atol=0.005)


@SHAPES
def test_the_weighted_points_give_the_quantiles_of_a_latent_quantity(function):
    def moments(a, b):
        return a + 0 * b, np.exp(b / 2 + 0 * a)

    def probes(points, shares):
        own = moments(*np.array([point.theta for point in points]).T[..., None])
        return [own], [own]

    mixture = weigh_points(density_of(function), integrated(function)[2], Reparameterisation(plain(2)), probes)
    mean, variance = probes(mixture.points, None)[0][0]
    found = SkewedMixture(mixture.weights, mean, variance, 0 * mean).quantiles(LEVELS)[:, 0]
    axis, weights, _ = on_grid(function)
    mean, variance = moments(axis[:, None], axis)
    below = [(weights * special.ndtr((end - mean) / np.sqrt(variance))).sum() for end in found]
    assert_allclose(special.ndtri(below), special.ndtri(LEVELS), atol=0.05)
    assert mixture.weights.min() > 0 and mixture.weights.sum() == pytest.approx(1)


def test_a_higher_mode_that_a_profile_meets_becomes_the_centre():
    function = two_modes(5, share=0.9)
    answer, _, laid = integrated(function, start=(-0.2, 0.1))
    assert mode_of(function, (-0.2, 0.1)).point.theta[0] < 0.2
    assert laid.mode.point.theta[0] == pytest.approx(2.5, abs=0.1) and answer.error(exact(function)) < 0.05


@pytest.mark.parametrize("share", [0.3, 0.5, 0.9])
@pytest.mark.parametrize("gap, across", [(3, 0), (5, 0), (6, 0), (8, 0), (14, 0), (0, 5), (0, 12), (3, 3), (4, 4)])
def test_two_modes_are_right_or_reported(gap, across, share):
    function = two_modes(gap, share, across)
    answer, diagnostics, laid = integrated(function, start=(-0.2, 0.1))
    # In the valley a quantile is ill defined, so it is judged by the mass below it.
    axis, weights, _ = on_grid(function)
    below = [np.interp(answer.quantiles[:, j], axis, (own := weights.sum(1 - j)).cumsum() - own / 2) for j in (0, 1)]
    right = np.abs(np.array(below) - LEVELS).max() < 0.06
    explored = Sample(laid.pilot.thetas, laid.pilot.weights).quantiles(EXPLORED)
    missed = list(other_modes(density_of(function), laid.mode, *explored))
    assert right or missed or diagnostics.surrogate_error > IRREGULAR
    for other in missed:
        assert np.exp(other.log_mass) / (2 * np.pi * 0.5 * 0.3) == pytest.approx(share, rel=0.1)


@pytest.mark.parametrize("function", [gaussian, banana, heavy_tail, summed_variances])
def test_no_second_mode_is_invented(function):
    point = refined(function).point
    quantiles = exact(function).quantiles
    assert not list(other_modes(density_of(function), Mode(point, np.eye(2), (point,)), quantiles[0], quantiles[2]))
