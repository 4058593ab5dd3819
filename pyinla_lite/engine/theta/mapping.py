"""Mapping the posterior of theta around its mode, with as few latent approximations as will do."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.theta.chart import Chart, first_chart, refitted
from pyinla_lite.engine.theta.design import next_points
from pyinla_lite.engine.theta.evaluator import Evaluator
from pyinla_lite.engine.theta.profiles import Knot, Profile, walk
from pyinla_lite.engine.theta.search import Summit, axes_of, climb, measure
from pyinla_lite.engine.theta.surrogate import MOST_EQUATIONS, Cloud, Surrogate
from pyinla_lite.engine.theta.weighting import Weighting

# Points are added until a batch changes the surrogate's log density by less than the first figure, times the
# root of the dimension, and until the latent quantiles are reproduced to the second, in sds.
SETTLED, WELL_FITTED = 0.045, 0.025
# Nor may the batch move any hyperparameter's interval by more than this many sds.
TAILS_SETTLED = 0.25
# A change of the log density by this much everywhere does not count.
HARMLESS_SHIFT = 0.2
# Costs below which more points are taken, and above which fewer.
CHEAP, FEW_POINTS_ABOVE = 50_000, 150_000
# Points times marginals below which dropping points would lose accuracy and save next to no time.
SMALL_MIXTURE = 6_000
# A posterior sd of theta below which it is likely to be nearly Gaussian.
NARROW = 0.3


@dataclass(frozen=True)
class Integration:
    """All in the coordinates of `chart`.

    change: what the last batch of points did to the surrogate's log density, as an sd over the posterior.
    """

    chart: Chart
    summit: Summit[Point]
    surrogate: Surrogate
    cloud: Cloud
    points: list[Point]
    weights: Array
    change: float


def settle(evaluator: Evaluator, summit: Summit[Point], within: float) -> Summit[Point]:
    """Climb and measure the curvature until the measured curvature agrees that the mode is near."""
    for _ in range(4):
        evaluator.metric = np.linalg.cholesky(summit.hessian).T
        summit = measure(evaluator.many, climb(evaluator, summit.point, summit.hessian, within / 2))
        if summit.distance < within:
            break
    evaluator.metric = np.linalg.cholesky(summit.hessian).T
    return summit


def _most_points(evaluator: Evaluator) -> int:
    """More where they are cheap."""
    size = len(evaluator.start)
    cost = evaluator.system.cost * (4**evaluator.system.predictors if evaluator.propagating else 1)
    wanted = np.clip(2e7 / cost, 12 * size + 10, 30 * size + 10)
    return int(min(wanted, MOST_EQUATIONS / (size + 1) - 10))


def _profiles(evaluator: Evaluator, centre: Point, axes: Array, which: range, across: list[Profile]) -> list[Profile]:
    jobs = [
        partial(walk, centre=centre, axes=axes, index=j, side=side, across=across) for j in which for side in (-1, 1)
    ]
    walks, slopes = evaluator.together(jobs), centre.gradient @ axes
    return [Profile([Knot(0, 0, slopes[j], 0 * slopes), *walks[2 * k], *walks[2 * k + 1]]) for k, j in enumerate(which)]


def _sketch(evaluator: Evaluator, summit: Summit[Point]) -> Surrogate:
    """The surrogate from the profiles alone."""
    axes = axes_of(summit.hessian)
    profiles = _profiles(evaluator, summit.point, axes, range(1, len(axes)), [])
    profiles = _profiles(evaluator, summit.point, axes, range(1), profiles) + profiles
    return Surrogate(summit.point, axes, profiles, evaluator.points)


def survey(evaluator: Evaluator, summit: Summit[Point]) -> Integration:
    """From a rough mode and curvature. Where points are dear and theta is narrow, the profiles may confirm them."""
    if evaluator.system.cost > FEW_POINTS_ABOVE and np.linalg.inv(summit.hessian).diagonal().max() < NARROW**2:
        summit = climb(evaluator, summit.point, summit.hessian, 0.3)
        evaluator.metric = np.linalg.cholesky(summit.hessian).T
        sketch = _sketch(evaluator, summit)
        if sketch.unexplained < 0.3 and not any(profile.bent for profile in sketch.profiles):
            return map_out(evaluator, summit, sketch=sketch)
    return map_out(evaluator, _straighten(evaluator, settle(evaluator, summit, 0.5)))


def _straighten(evaluator: Evaluator, summit: Summit[Point]) -> Summit[Point]:
    """Where variances compete, move to a chart in which their ridge is straight, improving it from trial points."""
    chart = first_chart(evaluator.system.problem, summit.point.theta, summit.hessian)
    if not chart.components:
        return summit
    stiffness = chart.direction @ summit.hessian @ chart.direction
    for _ in range(1 + any(own.others for own in chart.components)):
        summit = settle(evaluator, evaluator.use(chart, summit), 0.5)
        surrogate = _sketch(evaluator, summit)
        cloud = surrogate.cloud(1024)
        evaluator.many(cloud.thetas[next_points(cloud, surrogate.scores, 2 * surrogate.size)])
        chart = refitted(chart, [chart.leave(point) for point in evaluator.points], stiffness)
        summit = Summit(max(evaluator.points, key=lambda point: point.log_density), summit.hessian)
    return settle(evaluator, evaluator.use(chart, summit), 0.5)


def map_out(
    evaluator: Evaluator, summit: Summit[Point], restarts: int = 3, sketch: Surrogate | None = None
) -> Integration:
    """Profile the axes, then add points where the surrogate is least sure. A higher peak starts it over."""
    surrogate = sketch or _sketch(evaluator, summit)
    size, axes, profiles = surrogate.size, surrogate.axes, surrogate.profiles
    cloud, change, done = surrogate.cloud(2048, surrogate.cloud(512)), np.inf, False
    first, count, settled = evaluator.count, 2 * size + 2, SETTLED * size**0.5
    if evaluator.system.cost < CHEAP:
        settled *= 0.75
    if evaluator.system.cost > FEW_POINTS_ABOVE:
        # Where the profiles say nearly everything, a few points only confirm it.
        count = 2 if surrogate.unexplained < 0.2 else size + 1 if surrogate.unexplained < 0.5 else count
    while True:
        best = max(evaluator.points, key=lambda point: point.log_density)
        if restarts and best.log_density > summit.point.log_density + 1.5:
            return map_out(evaluator, settle(evaluator, Summit(best, summit.hessian), 0.5), restarts - 1)
        if done or evaluator.count - first >= _most_points(evaluator):
            break
        evaluator.many(cloud.thetas[next_points(cloud, surrogate.scores, count)])
        earlier, surrogate = surrogate, Surrogate(summit.point, axes, profiles, evaluator.points, surrogate)
        cloud = surrogate.cloud(2048 if size < 5 else 4096, cloud)
        difference = earlier.log_density(cloud.thetas) - cloud.log_density
        change = _change(cloud, difference)
        done = change < settled and _tail_change(evaluator.chart, cloud, difference) < TAILS_SETTLED
        done |= change < settled and evaluator.count - first >= 6 * size
        used = evaluator.count - first
        count = min(max(2 * size + 2, used // 2), max(_most_points(evaluator) - used, size))

    # Values that disagree with their gradients, or a shape that cannot be fitted, leave the surrogate off its points.
    seen = np.array([point.log_density for point in evaluator.points]) - surrogate.top
    said = surrogate.log_density(np.array([point.theta for point in evaluator.points])) - surrogate.top
    misses = (said - seen)[np.maximum(seen, said) > -2 - size / 2].clip(-5, 5)
    change = max(change, float(np.sqrt(np.mean(misses**2))))
    misfit = np.inf
    for attempt in range(4):
        points = [point for point in evaluator.points if point.log_density > surrogate.top - 10 - size]
        scores = surrogate.locate(np.array([point.theta for point in points]))[0]
        weighting = Weighting(evaluator.system.problem, evaluator.chart, points, scores, cloud)
        if not WELL_FITTED < weighting.misfit < 0.8 * misfit or attempt == 3:
            break
        misfit = weighting.misfit
        evaluator.many(weighting.helpful_thetas(size + 2))
    marginals = len(evaluator.system.weights) + evaluator.system.problem.readout.shape[0]
    weights = weighting.pruned(max(6 * size + 6, SMALL_MIXTURE // marginals), WELL_FITTED)
    return Integration(
        evaluator.chart,
        summit,
        surrogate,
        surrogate.cloud(4096 if size == 1 else 16_384, cloud),
        points,
        weights,
        change,
    )


def _change(cloud: Cloud, difference: Array) -> float:
    """A robust sd over the cloud: a large change where there is little mass counts for little.

    A peak that the surrogate has just invented draws the whole cloud to it, and so looks like a shift of the level.
    """
    difference = difference.clip(-2, 2)
    shift = np.clip(cloud.weights @ difference, -HARMLESS_SHIFT, HARMLESS_SHIFT)
    return 1.25 * float(cloud.weights @ np.abs(difference - shift))


def _tail_change(chart: Chart, cloud: Cloud, difference: Array) -> float:
    """On their own scales, where a long tail makes a little mass move the end of an interval far."""
    values = np.column_stack(list(chart.values(cloud.thetas).values()))
    other = cloud.weights * np.exp(difference.clip(-9, 2))
    now, before = (
        Sample(values, weights / weights.sum()).quantiles((0.025, 0.975)) for weights in (cloud.weights, other)
    )
    return float((3.92 * np.abs(now - before) / (now[1] - now[0] + 1e-300)).max())
