"""The posterior that the nested Laplace approximation gives."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.cluster_nodes import cluster_nodes
from pyinla_lite.engine.latent.drawing import LOWEST_GAP, SkewedGaussian, barely_bounded, draw_thetas
from pyinla_lite.engine.latent.newton import safe_factor
from pyinla_lite.engine.latent.point import Evaluation, Point, Sites
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.marginals import SkewedMixture, lognormal_shape, skewed
from pyinla_lite.engine.quadrature import NUMBERS_AT_ONCE, at_nodes, blocks, normal_rule, row_roots
from pyinla_lite.engine.result import Draws, RowScores
from pyinla_lite.engine.scores import density_moments
from pyinla_lite.engine.theta.corrections import overall_size
from pyinla_lite.engine.theta.integration import WORTH_THREADS, Approximation
from pyinla_lite.engine.threads import in_threads
from pyinla_lite.linalg.bordered import BorderedFactor
from pyinla_lite.linalg.branches import on_each

NOTICEABLE_SKEWNESS = 0.06  # Less moves a quantile by 0.03 sd, which is not worth a solve for each draw.
# Numbers in the draws: more are kept in single precision; and so many are made at once, on which a seed's draws depend.
DOUBLE_PRECISION, DRAWN_AT_ONCE = 10_000_000, 1_000_000
DRAWN_IF_HEAVY = 4_000_000  # Each block of draws reads the whole factor.
# For DIC and WAIC. Over so many rows times points, one Gaussian stands for the mixture: WAIC moves by under 1, in a
# sixth of the time. Over so many rows, the second number of nodes on each predictor's axis will do.
FEW_NUMBERS, FEW_ROWS, NODES = 20_000, 5_000, {1: (15, 7), 2: (9, 5), 3: (5, 3)}
NARROW = 0.5  # So it will where no predictor has a larger sd.


class NestedPosterior:
    def __init__(self, system: System, approximation: Approximation) -> None:
        self.system, self.problem, self.approximation = system, system.problem, approximation
        self.points, self.weights = approximation.points, approximation.weights
        self.log_evidence, self.width = approximation.log_evidence, len(self.points)
        self.most_probable = self.points[int(self.weights.argmax())]
        self.anchors = np.array([point.theta for point in self.points]).T

    def with_diagnostics(self, **found: Any) -> "NestedPosterior":
        diagnostics = replace(self.approximation.diagnostics, **found)
        return NestedPosterior(self.system, replace(self.approximation, diagnostics=diagnostics))

    def with_theta_weights(self, weights: Array) -> "NestedPosterior":
        return NestedPosterior(self.system, replace(self.approximation, theta_weights=weights))

    @cached_property
    def means(self) -> Array:
        return np.column_stack([point.mean for point in self.points])

    def thetas(self) -> tuple[Array, Array]:
        return self.approximation.thetas, self.approximation.theta_weights

    def levels(self, which: slice | Array) -> SkewedMixture:
        mean = (self.problem.readout[which] @ self.means).T
        variance = [point.level_variance[which] for point in self.points]
        return self._mixture(mean, variance, [point.level_skewness for point in self.points], which)

    def predictor(self, k: int, rows: slice | Array) -> SkewedMixture:
        mean = (self.problem.rows.designs[k][rows] @ self.means).T + self.problem.rows.offsets[k, rows]
        variance = [point.row_variance[k, k, rows] for point in self.points]
        return self._mixture(mean, variance, [point.row_skewness for point in self.points], (k, rows))

    def _mixture(self, mean: Array, variance: list[Array], skewness: list, where: object) -> SkewedMixture:
        distinct = skewness[:1] if all(own is skewness[0] for own in skewness) else skewness
        found = np.array([np.zeros(mean.shape[1]) if own is None else own[where] for own in distinct], float)
        return SkewedMixture(self.weights, np.ascontiguousarray(mean), np.array(variance, float), found)

    def restore(self, point: Point, system: System | None = None) -> tuple[BorderedFactor, Sites]:
        """The factorisation and the sites at a point, which were too bulky to keep."""
        system, sites = system or self.system, point.sites
        if sites is None:
            _, slope, bend, third = system.derivatives(system.predictor(point.centre), point.theta, 3)
            sites = Sites(slope, -bend, third)
        factor, curvature = safe_factor(system, system.prior.at(point.theta), sites.curvature.astype(float))
        return factor, Sites(sites.slope, curvature, sites.third)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        system = self.system
        evenly = rng.permutation((np.arange(count) + rng.random()) / count)
        groups = np.searchsorted(np.cumsum(self.weights)[:-1], evenly)
        single, order = system.size * count > DOUBLE_PRECISION, np.argsort(groups, kind="stable")
        x = np.empty((system.size, count), dtype=np.float32 if single else float)

        def fill(k: int, rng: np.random.Generator, system: System = system) -> bool:
            point, own = self.points[k], x[:, slice(*groups[order].searchsorted([k, k + 1]))]
            law = SkewedGaussian(system, point, *self.restore(point, system), self._is_skewed(point), single)
            for block in blocks(own.shape[1], law.width, DRAWN_IF_HEAVY if system.solver.heavy else DRAWN_AT_ONCE):
                own[:, block] = law.draw(block.stop - block.start, rng)
            return law.factor.rough

        if system.solver.heavy or system.work > WORTH_THREADS:
            # With a stream for each, the points can go side by side; the likeliest first, so that both end together.
            used = [k for k in np.argsort(-self.weights, kind="stable") if k in groups]
            jobs = list(zip(used, rng.spawn(len(used)), strict=True))
            # Where single precision fails at the likeliest point, it is not tried at the others.
            failed = system.solver.rough and not fill(*jobs.pop(0))
            on_each(lambda job: fill(job[0], job[1], system.in_double_precision() if failed else system), jobs)
        else:
            for k in np.unique(groups):
                fill(k, rng)
        # Each point's draws were put side by side, which is several times as fast as scattering them.
        places = np.argsort(order)
        for rows in blocks(system.size, count, NUMBERS_AT_ONCE):
            x[rows] = x[rows].take(places, 1, mode="clip")
        return Draws(draw_thetas(*self.thetas(), self.anchors, self.weights, groups, rng), x, groups, self.anchors)

    def _is_skewed(self, point: Point) -> bool:
        if point.row_skewness is None or np.isnan(self.approximation.diagnostics.correction.second_order):
            return False
        return overall_size(point.row_skewness[:, self.system.live]) > NOTICEABLE_SKEWNESS

    def row_scores(self, threads: int) -> RowScores:
        """By quadrature: over each point where the family has hyperparameters or the table is small, and otherwise
        over one skewed Gaussian with the mixture's moments, or the shape that quadrature over each level gives."""
        system, live = self.system, np.flatnonzero(self.problem.rows.weights)
        small = len(live) * self.width < FEW_NUMBERS
        each = small or system.likelihood.parameters.size > 0 or system.predictors > 1
        theta, gain = (self.anchors @ self.weights)[system.family], self.problem.ridge_gap(self.anchors, self.weights)
        narrow = (self.most_probable.row_variance[..., live] < (NARROW * system.likelihood.unit(theta)) ** 2).all()
        fewer = len(live) >= FEW_ROWS or bool(narrow)
        rule = normal_rule(NODES[min(system.predictors, len(NODES))][fewer], system.predictors)
        floor = np.where(barely_bounded(system, self.most_probable), LOWEST_GAP, -np.inf)
        result = np.zeros((len(fields(RowScores)), len(self.problem.rows.weights)))

        shaped = self._cluster_nodes()

        def score(block: slice) -> None:
            rows = block if system.all_live else live[block]
            mixtures = [self.predictor(k, rows) for k in range(system.predictors)]
            if shaped is not None:
                parts = self._shaped(mixtures[0], shaped[0][:, block], shaped[1], each)
            else:
                parts = self._by_point(mixtures, rows, *rule) if each else _as_one(mixtures[0], *rule)
            centre = np.array([self.weights @ mixture.mean for mixture in mixtures])
            centre[0] += gain[rows]
            result[:, rows] = density_moments(system.likelihood.take(block), parts, centre, theta, floor[block])

        in_threads(score, blocks(len(live), max(len(rule[1]), self.width // 2)), threads)
        return RowScores(*result)

    def _cluster_nodes(self) -> tuple[Array, Array] | None:
        if self.approximation.diagnostics.correction.applied != "clusters":
            return None
        factor, sites = self.restore(point := self.most_probable)
        return cluster_nodes(self.system, Evaluation(point, factor, factor.covariance(), sites, sites.curvature))

    def _shaped(
        self, mixture: SkewedMixture, nodes: Array, weights: Array, each: bool
    ) -> Iterator[tuple[Array, Array, Array]]:
        if not each:
            yield (mixture.cumulants[0] + mixture.cumulants[1] * nodes)[None], np.zeros(0), weights
        for j, point in enumerate(self.points if each else ()):
            eta = mixture.mean[j] + np.sqrt(mixture.variance[j]) * nodes
            yield eta[None], point.theta[self.system.family], self.weights[j] * weights

    def _by_point(
        self, mixtures: list[SkewedMixture], rows: slice | Array, nodes: Array, weights: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        c, a = (np.broadcast_to(part, mixtures[0].mean.shape) for part in lognormal_shape(mixtures[0].skewness))
        for j, point in enumerate(self.points):
            mean = np.array([mixture.mean[j] for mixture in mixtures])
            if len(mixtures) == 1:
                eta = (mean + np.sqrt(mixtures[0].variance[j]) * skewed(nodes.T, c[j], a[j]))[None]
            else:
                eta = at_nodes(mean, row_roots(point.row_variance[..., rows].astype(float)), nodes)
            yield eta, point.theta[self.system.family], self.weights[j] * weights


def _as_one(mixture: SkewedMixture, nodes: Array, weights: Array) -> Iterator[tuple[Array, Array, Array]]:
    mean, sd, skewness, _ = mixture.cumulants
    yield (mean + sd * skewed(nodes.T, *lognormal_shape(skewness)))[None], np.zeros(0), weights
