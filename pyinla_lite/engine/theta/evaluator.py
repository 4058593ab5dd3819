"""Approximations at successive thetas, each started from what the earlier ones found."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.laplace import laplace
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.point import Evaluation, Point
from pyinla_lite.engine.latent.propagation import propagate, refine
from pyinla_lite.engine.latent.skewness import Skewness
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import Clusters
from pyinla_lite.engine.theta.chart import Chart
from pyinla_lite.engine.theta.search import Summit
from pyinla_lite.engine.threads import in_threads

# Beyond this, exp(theta) and its powers swamp double precision.
REACH = 25.0
# Below this cost, threads mostly wait for the interpreter.
WORTH_THREADS = 2_000_000
# Distances that differ by less than this share count as equal.
TIE = 1e-5

R = TypeVar("R")


class Evaluator:
    """Keeps the points so far. It starts with Laplace's method, and may be switched to expectation propagation.

    `metric` whitens theta, for judging which points are near. `failures` holds (theta, reason). Its thetas and
    gradients are in the coordinates of `chart`.
    """

    def __init__(self, system: System, tick: Callable[[], None] = lambda: None, threads: int = 1) -> None:
        self.threads = threads if system.cost > WORTH_THREADS else 1
        self.latest: Evaluation | None = None
        self.system, self.tick, self.start = system, tick, system.problem.parameters.start
        self.points: list[Point] = []
        self.failures: list[tuple[Array, str]] = []
        self.metric, self.count, self.tolerance = np.eye(len(self.start)), 0, 1.0
        self.propagating, self.chart = False, Chart(system.problem.parameters)
        self.clusters: Clusters | None = None
        self.skewness: Skewness | None = None

    def __call__(self, theta: Array) -> Point | None:
        """The point at theta, or None where the approximation breaks down."""
        self.latest = None
        try:
            evaluation = self.latest = self.evaluate(theta)
        except DivergenceError as error:
            self.failures.append((theta, str(error)))
            return None
        point = self.chart.enter(self.skewness.add_to(evaluation) if self.skewness else evaluation.point)
        self.points.append(point)
        return point

    def use(self, chart: Chart, summit: Summit[Point]) -> Summit[Point]:
        """Change the coordinates of all that is known, and of this summit."""
        old, self.chart, self.latest = self.chart, chart, None
        self.points = [chart.enter(old.leave(point)) for point in self.points]
        self.failures = [(chart.to_chart(old.to_theta(theta)), reason) for theta, reason in self.failures]
        point = chart.enter(old.leave(summit.point))
        change = np.linalg.solve(old.jacobian(summit.point.theta), chart.jacobian(point.theta))
        return Summit(point, change.T @ summit.hessian @ change)

    def together(self, jobs: Sequence[Callable[["Evaluator"], R]]) -> list[R]:
        """Run jobs side by side. Each sees only the earlier points and its own, so the order cannot matter."""
        self.latest, known = None, len(self.points)

        def run(job: Callable[[Evaluator], R]) -> tuple[R, Evaluator]:
            fork = copy.copy(self)
            fork.points, fork.failures, fork.count = self.points[:known], [], 0
            result, fork.latest = job(fork), None
            return result, fork

        done = in_threads(run, jobs, self.threads)
        for _, fork in done:
            self.points += fork.points[known:]
            self.failures += fork.failures
            self.count += fork.count
        return [result for result, _ in done]

    def many(self, thetas: Array) -> list[Point | None]:
        return self.together([partial(Evaluator.__call__, theta=theta) for theta in thetas])

    def evaluate(self, theta: Array) -> Evaluation:
        self.count += 1
        self.tick()
        if np.abs(theta - self.start).max(initial=0) > REACH:
            raise DivergenceError("a hyperparameter is at the end of its range")
        try:
            return self._from_neighbours(theta)
        except np.linalg.LinAlgError as error:
            raise DivergenceError("the prior precision of an effect is singular") from error

    def _from_neighbours(self, position: Array) -> Evaluation:
        system, theta = self.system, self.chart.to_theta(position)
        if not self.points:
            return laplace(system, theta, system.problem.start, None, self.tolerance)
        neighbours, weights = self._neighbours(position)
        centres = [
            system.problem.carried(point.centre, self.chart.to_theta(point.theta), theta) for point in neighbours
        ]
        nearest, x = neighbours[0], _blend(centres, weights)
        if not self.propagating:
            variance = nearest.row_variance[..., system.live]
            for start in (x, centres[0]):
                try:
                    return laplace(system, theta, start, variance, self.tolerance)
                except DivergenceError:
                    continue
            return laplace(system, theta, system.problem.start, variance, self.tolerance)
        sites = [point.sites for point in neighbours if point.sites]
        slope, curvature = _blend([s.slope for s in sites], weights), _blend([s.curvature for s in sites], weights)
        if system.predictors == 1:
            ends = sites[0].curvature / 3, sites[0].curvature * 3
            curvature = np.clip(curvature, np.minimum(*ends), np.maximum(*ends))
        try:
            return propagate(system, theta, x, slope, curvature, self.clusters, self.tolerance)
        except DivergenceError:
            return refine(system, laplace(system, theta, centres[0]), self.clusters, self.tolerance)

    def _neighbours(self, theta: Array) -> tuple[list[Point], Array]:
        """The nearest points, and the weights of a local linear regression through them, read at theta."""
        gaps = (np.array([point.theta for point in self.points]) - theta) @ self.metric.T
        distance = np.einsum("ij,ij->i", gaps, gaps)
        # Points on both sides of the mode are equally far. The earlier goes first, so that rounding does not decide.
        near = np.argsort(distance * (1 + TIE * np.arange(len(distance))))[: 2 * len(theta) + 2]
        design = np.column_stack([np.ones(len(near)), gaps[near]])
        weighted = design.T * ((distance[near[0]] + 1e-6) / (distance[near] + 1e-6)) ** 2
        ridge = np.diag(np.r_[0, np.full(len(theta), 1e-4 * distance[near[0]] + 1e-9)])
        weights = np.linalg.solve(weighted @ design + ridge, weighted)[0]
        reach = np.abs(weights).sum()
        if reach > 12:
            weights *= 12 / reach
            weights[0] += 1 - weights.sum()
        return [self.points[k] for k in near], weights

    def forget_far(self, top: float, drop: float) -> None:
        """Free the points that lie more than `drop` below the top."""
        self.points = [point for point in self.points if point.log_density > top - drop]


def _blend(arrays: list[Array], weights: Array) -> Array:
    """In double precision, so that weights that sum to one keep the constraints."""
    total = np.multiply(arrays[0], weights[0], dtype=float)
    for array, weight in zip(arrays[1:], weights[1:], strict=True):
        total += weight * array
    return total
