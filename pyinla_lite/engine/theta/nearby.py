"""The points of a large model near its mode, worked out from a few others without another factorisation.

A large table pins down the hyperparameters of its large effects, so everything is a short Taylor series in those. The
hyperparameters of a small effect, such as an AR(1) over years, stay vague and take dozens of points to map. But they
change the precision by a matrix D on a few nodes t only. With S the covariance and K = (I + D S_tt)^-1 D, that turns
S into S - S_t K S_t', and the mean m into m - S_t K m_t (Woodbury's identity).

The rows' curvatures are taken not to follow the small effects' priors. Real points test that, and the series.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.point import Evaluation, Point, Sites, compact
from pyinla_lite.engine.marginals import RMS_SCORE
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.engine.theta.corrections import overall_size
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.latent_density import REACH, LaplaceDensity
from pyinla_lite.engine.threads import in_threads

FEW_LEVELS = 50  # So few say little about an effect's sd and its correlation at once.
NARROW = 0.1  # An sd in theta, below which the series is tried.
SPAN, FARTHEST = 2.0, 3.5  # The series is read from points so many sds either side, and used to so many times as far.
MOST_DENSITY_ERROR, MOST_SHIFT = 0.1, 0.05  # At a real point: in the log density, and in latent quantiles, as sds.
LEAST_SHARE = 0.01  # A variance that owes less to the small effects is taken not to follow their priors.
AT_ONCE = 500_000  # Covariances. More would only take memory.
TINY = 1e-30  # Added to variances, which constraints may make zero.


def small_effects(problem: Problem) -> list[int]:
    return [k for k, field in enumerate(problem.fields) if field.parameters.size and field.size < FEW_LEVELS]


class SmallEffects:
    """What their hyperparameters, the coordinates `own` of theta, do to the Gaussian of one evaluation."""

    def __init__(self, problem: Problem, base: Evaluation) -> None:
        self.problem, self.base = problem, base.point
        self.fields = [(problem.fields[k], problem.theta_spans[k]) for k in small_effects(problem)]
        self.nodes = np.r_[*(problem.latent_spans[k] for k in small_effects(problem))]
        self.own = np.r_[*(span for _, span in self.fields)]
        units = np.zeros((problem.size, len(self.nodes)))
        units[self.nodes, np.arange(len(self.nodes))] = 1
        self.columns = base.factor.solve(units)
        values, vectors = np.linalg.eigh(self.columns[self.nodes])
        self.root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-10 * values.max()]
        self.before = self._prior(base.point.theta)
        self.levels = self._dependent(problem.readout, self.base.level_variance)
        self.rows = self._dependent(problem.rows.designs[0], self.base.row_variance[0, 0])

    def _dependent(self, design: Sparse, variance: Array) -> tuple[Array, Array]:
        """The combinations that owe these nodes a share of their variance, and their covariances with the nodes'
        principal components. No difference of those loses digits, so single precision will do."""
        columns, found = self.columns @ np.linalg.pinv(self.root).T, []
        for block in blocks(len(variance), len(self.nodes), AT_ONCE):
            loadings = design[block] @ columns
            own = np.flatnonzero(np.einsum("ij,ij->i", loadings, loadings) > LEAST_SHARE * variance[block] + TINY)
            found.append((own + block.start, loadings[own].astype(np.float32)))
        return np.concatenate([own for own, _ in found]), np.concatenate([own for _, own in found])

    def _prior(self, theta: Array) -> tuple[Array, float]:
        """The precision, and the log of the constants that go with it."""
        precision = linalg.block_diag(*(field.precision(theta[span]).toarray() for field, span in self.fields))
        logs = (field.log_det(theta[span]) / 2 + field.parameters.log_prior(theta[span]) for field, span in self.fields)
        return precision, float(sum(logs))

    def moved(self, point: Point, theta: Array) -> Point:
        """From a point at which they are as in the base."""
        (precision, log_scale), covariance = self._prior(theta), self.columns[self.nodes]
        change, mean = precision - self.before[0], point.mean[self.nodes]
        ratio = np.eye(len(change)) + change @ covariance
        (sign, log_det), gain = np.linalg.slogdet(ratio), np.linalg.solve(ratio, change)
        log_density = point.log_density + log_scale - self.before[1] - (log_det + mean @ gain @ mean) / 2
        if not (sign > 0 and np.isfinite(log_density)):
            raise DivergenceError("the posterior precision is singular to within rounding")
        move = self.columns @ (gain @ mean)
        mean = mean - move[self.nodes]
        squares, gradient = covariance - covariance @ gain @ covariance + np.outer(mean, mean), point.gradient.copy()
        for field, span in self.fields:
            moments, squares = field.terms.T @ squares[field.rows, field.cols], squares[field.size :, field.size :]
            gradient[span] = field.parameters.gradient(theta[span]) + field.score(theta[span], moments)
        gain = (self.root.T @ gain @ self.root).astype(np.float32)
        levels = _lessened(point.level_variance, self.base.level_variance, gain, *self.levels)
        rows = _lessened(point.row_variance[0, 0], self.base.row_variance[0, 0], gain, *self.rows)[None, None]
        return Point(theta, float(log_density), gradient, point.centre - move, point.mean - move, levels, rows)


def _lessened(variance: Array, base: Array, gain: Array, which: Array, loadings: Array) -> Array:
    """By as much as at the base; but where that is nearly all, what is left must stay in proportion."""
    lost, variance = np.empty(len(which)), variance.copy()
    for block in blocks(len(which), len(gain)):
        lost[block] = np.einsum("ij,ij->i", loadings[block] @ gain, loadings[block])
    variance[which] = np.maximum(variance[which] - lost, variance[which] * (1 - lost / base[which]).clip(0) / 2)
    return variance


class NearbyDensity:
    """The `at` of a `LogDensity`. Its series is read from real points either side of the mode, along each of the
    `narrow` coordinates; its own `mode` holds no others."""

    def __init__(self, exact: LaplaceDensity, mode: Mode[Point], narrow: Array, threads: int) -> None:
        self.exact, self.system, self.narrow, self.threads = exact, exact.system, narrow, threads
        self.small = SmallEffects(exact.system.problem, exact.in_full(mode.point))
        self.base = base = self.small.base
        self.mode = Mode(base, mode.hessian, (base,))
        self.third = mode.point.sites.third if mode.point.sites else None
        self.steps = SPAN * np.sqrt(np.linalg.inv(mode.hessian).diagonal())[narrow]
        moves = self.steps[:, None] * np.eye(len(base.theta))[narrow]
        ups = in_threads(lambda move: exact(base.theta + move, [base], np.ones(1)), moves, threads)
        mirror = np.array([2.0, -1.0])
        downs = in_threads(lambda up: exact(2 * base.theta - up.theta, [base, up], mirror), ups, threads)
        pairs = list(zip(ups, downs, strict=True))
        ends = np.array([[point.gradient[narrow] for point in pair] for pair in pairs]).reshape(
            len(narrow), 2, len(narrow)
        )
        hessian = (ends[:, 0] - ends[:, 1]) / (2 * self.steps[:, None])
        self.hessian = (hessian + hessian.T) / 2
        # The coefficients of d_j^2 d_k.
        thirds = (ends.sum(1) - 2 * self.base.gradient[narrow]) / self.steps[:, None] ** 2
        self.cubic = thirds / 2 - np.diag(thirds.diagonal()) / 3
        self.slopes = [
            [(high - low) / 2 for high, low in zip(_smooth(up), _smooth(down), strict=True)] for up, down in pairs
        ]
        self.start = _smooth(self.base)

    def __call__(self, theta: Array, neighbours: Sequence[Point], weights: Array) -> Point:
        base, d = self.base, (theta - self.base.theta)[self.narrow]
        out_of_range = np.abs(theta - self.small.problem.parameters.start).max() > REACH
        if out_of_range or (np.abs(d) > FARTHEST * self.steps).any():
            return self.exact(theta, neighbours, weights)
        log_density = base.log_density + d @ (base.gradient[self.narrow] + self.hessian @ d / 2) + d**2 @ self.cubic @ d
        gradient, arrays = base.gradient.copy(), self.start
        gradient[self.narrow] += self.hessian @ d + d**2 @ self.cubic + 2 * d * (self.cubic @ d)
        for share, slopes in zip((d / self.steps).tolist(), self.slopes, strict=True):
            arrays = [array + share * slope for array, slope in zip(arrays, slopes, strict=True)]
        centre, mean, levels, rows, *sites = arrays
        point = Point(theta, log_density, gradient, centre, mean, np.exp(levels), np.exp(rows))
        point = self.small.moved(point, theta)
        if self.third is None:
            return point
        slope = sites[0] - sites[1][0] * self.system.spread(point.centre - centre)
        return replace(point, sites=Sites(compact(slope), sites[1], self.third))

    def borne_out(self, points: Sequence[Point], weights: Array) -> bool:
        """By real points in place of two of a mixture's: for each kind of hyperparameter, that at which the fourth
        power of its distance weighs most."""
        gaps = np.array([point.theta for point in points]) - self.base.theta
        squares = gaps**2 / (weights @ gaps**2 + TINY)
        risks = (weights * squares[:, own].sum(1) ** 2 for own in (self.small.own, self.narrow))
        chosen = [points[k] for k in sorted({int(own.argmax()) for own in risks})]
        with suppress(DivergenceError):
            return all(in_threads(self._agrees, chosen, self.threads))
        return False

    def _agrees(self, point: Point) -> bool:
        real, problem = self.exact(point.theta, [point], np.ones(1)), self.small.problem
        move = real.mean - point.mean
        levels = problem.readout @ move, point.level_variance, real.level_variance
        tables = [[part[span] for part in levels] for span in problem.level_spans]
        tables.append([problem.rows.designs[0] @ move, point.row_variance[0, 0], real.row_variance[0, 0]])
        shift = overall_size(*(_in_sds(*table) for table in tables))
        return abs(real.log_density - point.log_density) < MOST_DENSITY_ERROR and shift < MOST_SHIFT


def _smooth(point: Point) -> list[Array]:
    """What is nearly linear in theta."""
    logs = (np.log(own + TINY) for own in (point.level_variance, point.row_variance))
    return [point.centre, point.mean, *logs, *((point.sites.slope, point.sites.curvature) if point.sites else ())]


def _in_sds(move: Array, said: Array, real: Array) -> Array:
    return np.hypot(move / np.sqrt(real + TINY), RMS_SCORE * (np.sqrt((said + TINY) / (real + TINY)) - 1))


def nearby_density(exact: LaplaceDensity, mode: Mode[Point], threads: int) -> NearbyDensity | None:
    """None unless there are small effects, and all the other hyperparameters are narrow."""
    problem, sds = exact.system.problem, np.sqrt(np.linalg.inv(mode.hessian).diagonal())
    if exact.system.predictors > 1 or not (chosen := small_effects(problem)):
        return None
    narrow = np.delete(np.arange(len(sds)), np.r_[*(problem.theta_spans[k] for k in chosen)])
    if (sds[narrow] > NARROW).any():
        return None
    try:
        return NearbyDensity(exact, mode, narrow, threads)
    except DivergenceError:
        return None
