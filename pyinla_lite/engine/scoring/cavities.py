"""Cross-validation without refitting: the posterior with some rows' sites taken out.

At one theta the rows left out have a Gaussian cavity, against which their true likelihood is integrated. Theta is
then reweighted, since p(theta | the rest) is proportional to p(theta | all) / p(those left out | the rest, theta).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.latent.point import Point, Sites
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.quadrature import NUMBERS_AT_ONCE, blocks
from pyinla_lite.engine.scoring.predictive import Gaussians, expected_cdf, log_expected_density
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.threads import in_threads
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.bordered import BorderedFactor

LEAST_PRECISION = 1e-9  # A cavity that keeps less of the posterior's precision is lost in rounding, or improper.
ROUGH_LEVERAGE = 0.95  # Beyond it, or for a group, a cavity is too small a difference for single precision.
LEAST_OVERLAP, MOST_IMPROPER = 0.15, 0.01  # Shares of theta's posterior: that reweighting leaves, and with no cavity.
# Skewness is allowed for in the rows with this much influence, but in no more than keep them times all rows in budget.
LEAST_INFLUENCE, SKEWNESS_BUDGET = 0.002, 1_000_000
WIDEST_GROUP = 3_000  # A group's dense eigenproblem is solved at every point.


@dataclass(frozen=True)
class LeftOut:
    """For each row: its log predictive density, the two ends of its PIT (2, rows), and whether to trust them."""

    log_density: Array
    ends: Array
    reliable: Array


@dataclass(frozen=True)
class _Group:
    """Its predictors, laid out as (K, members), are `design` times the latent `nodes`."""

    members: Array
    nodes: Array
    design: Sparse


def leave_out(
    posterior: NestedPosterior, rows: Array, weights: Array, groups: Array | None, pit: bool, threads: int
) -> LeftOut:
    """`rows` are live rows of the problem, each with the part of its weight that is to go; a merged row may recur.

    Each is left out alone, or together with all that have its code in `groups`.
    """
    if posterior.system.solver.rough and (groups is not None or _leverage(posterior) > ROUGH_LEVERAGE):
        posterior = NestedPosterior(posterior.system.in_double_precision(), posterior.approximation)
    system, problem = posterior.system, posterior.problem
    live, whole = np.flatnonzero(problem.rows.weights).searchsorted(rows), problem.rows.weights[rows]
    likelihood, plan = problem.rows.likelihood.take(rows), None if groups is None else _plan(posterior, rows, groups)

    def at(point: Point) -> tuple[Array, Array, Array, Array]:
        factor, marginal, sites = _approximation(posterior, point)
        marginal, theta = marginal.take(live), point.theta[system.family]
        slope, curvature = sites.slope[:, live] / whole, sites.curvature[..., live] / whole
        site = slope * weights, curvature * weights
        alone, lift, proper = _without_own_site(marginal, *site)
        cavity = alone
        if plan is not None:
            cavity, group_lift, proper = _without_groups(factor, system.size, plan, marginal, *site)
        density = log_mass = log_expected_density(likelihood, theta, cavity, marginal.mean, (slope, curvature), 1.0)
        if plan is not None or (weights != 1).any():
            log_mass = log_expected_density(likelihood, theta, alone, marginal.mean, site, weights)
        if groups is None and system.predictors == 1 and not likelihood.quadratic:
            skew = _skewness_term(system, factor, sites.third[0, 0, 0], live, weights / whole, marginal, alone)
            density, log_mass = density + skew, log_mass + skew
        if groups is not None:
            # As in expectation propagation: the Gaussian sites' joint mass, corrected row by row.
            log_mass = np.bincount(groups, log_mass + lift)[groups] - group_lift
        ends = expected_cdf(likelihood, theta, cavity, curvature) if pit else np.zeros((2, len(rows)))
        return density, log_mass, ends, proper

    total, square, density = np.full((3, len(rows)), -np.inf)
    ends, improper = np.zeros((2, len(rows))), np.zeros(len(rows))
    for start in range(0, len(posterior.points), threads):
        found = in_threads(at, posterior.points[start : start + threads], threads)
        for weight, (own, log_mass, own_ends, proper) in zip(posterior.weights[start:], found, strict=False):
            share = np.log(weight) - log_mass
            total, density = np.logaddexp(total, share), np.logaddexp(density, share + own)
            square = np.logaddexp(square, share - log_mass)
            ends += (own_ends - ends) * np.exp(share - total)
            improper += weight * ~proper
    overlap = np.exp(2 * total - square)
    return LeftOut(density - total, ends, (overlap > LEAST_OVERLAP) & (improper < MOST_IMPROPER))


def _leverage(posterior: NestedPosterior) -> float:
    """The largest share of a row's posterior precision that is its own."""
    system, point = posterior.system, posterior.most_probable
    bend = system.derivatives(system.predictor(point.centre), point.theta, 2)[2]
    return float(-np.einsum("abn,abn->n", bend, point.row_variance[..., system.live]).min())


def _approximation(posterior: NestedPosterior, point: Point) -> tuple[BorderedFactor, Gaussians, Sites]:
    """The factor, the live rows' marginals, and their sites, with the slopes at the means.

    A cavity is a small difference of large precisions, so the means and variances are made anew from these very sites.
    """
    system, (factor, sites) = posterior.system, posterior.restore(point)
    variance, slope = system.variances(factor.covariance()), sites.slope.astype(float)
    if point.sites is None and (moved := point.mean - point.centre).any():
        # This slope moves the mode to the first-order mean, or as far towards it as the fit went.
        push = 0.5 * np.einsum("abcn,bcn->an", sites.third, variance)
        full = factor.solve(system.gather(push))
        slope += push * np.clip(moved @ full / (full @ full + 1e-300), 0, 1)
    step = factor.solve(system.gather(slope) - system.prior.at(point.theta).matrix @ point.centre)
    slope -= np.einsum("abn,bn->an", sites.curvature, system.spread(step))
    return factor, Gaussians(system.predictor(point.centre + step), variance), replace(sites, slope=slope)


def _without_own_site(marginal: Gaussians, slope: Array, curvature: Array) -> tuple[Gaussians, Array, Array]:
    """The cavities, log E(1 / site) under the marginals, and which cavities are proper."""
    cavity, log_ratio, least = marginal.times(-slope, -curvature, LEAST_PRECISION)
    return cavity, log_ratio, least > LEAST_PRECISION


def _skewness_term(
    system: System, factor: BorderedFactor, third: Array, live: Array, share: Array, full: Gaussians, cavity: Gaussians
) -> Array:
    """What the other rows' third derivatives add to a row's log CPO, to first order.

    They bend the log cavity by t (d^3 - 3 v d) / 6, where d is the distance from the posterior mean and
    t = sum_j l'''_j (cov_ij / v)^3. That averages zero under the posterior, but not under the cavity.
    """
    shift, variance = (cavity.mean - full.mean)[0], full.variance[0, 0]
    cubic = shift * (shift * shift + 3 * (cavity.variance[0, 0] - variance)) / 6
    reach, term = np.abs(cubic) / variance**1.5, np.zeros(len(live))
    chosen = np.argsort(-reach)[: min((reach > LEAST_INFLUENCE).sum(), SKEWNESS_BUDGET // max(len(third), system.size))]
    if len(chosen):
        rows = np.flatnonzero(system.problem.rows.weights)[live[chosen]]
        ratios = system.spread(factor.solve(system.problem.rows.designs[0][rows].T.toarray()))[0] / variance[chosen]
        term[chosen] = -cubic[chosen] * (third @ (ratios * ratios * ratios) - (share * third[live])[chosen])
    # A large term is beyond what a first-order expansion can vouch for.
    return term / (1 + np.abs(term))


def _plan(posterior: NestedPosterior, rows: Array, groups: Array) -> list[_Group]:
    order, plan = np.argsort(groups, kind="stable"), []
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        design = sparse.vstack([own[rows[members]] for own in posterior.problem.rows.designs], format="csr")
        nodes = np.unique(design.indices)
        if min(len(nodes), design.shape[0]) > WIDEST_GROUP:
            raise InputError(
                f"A group has {len(members):,} rows on {len(nodes):,} latent values; one of the two must be at most "
                f"{WIDEST_GROUP:,}. Use smaller groups, or fit again with that group's responses missing and predict."
            )
        plan.append(_Group(members, nodes, design[:, nodes]))
    return plan


def _root(covariance: Array) -> Array:
    """Of a covariance that constraints or repeated rows make singular. Its scales may differ widely."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _loadings(factor: BorderedFactor, size: int, group: _Group) -> Array:
    """T, such that T T' is the covariance of the group's predictors; by way of its rows or its nodes, the fewer."""
    by_rows = group.design.shape[0] < len(group.nodes)
    basis = group.design.T.toarray() if by_rows else np.eye(len(group.nodes))
    solved = np.empty(basis.shape)
    for block in blocks(basis.shape[1], size, NUMBERS_AT_ONCE):
        sides = np.zeros((size, block.stop - block.start))
        sides[group.nodes] = basis[:, block]
        solved[:, block] = factor.solve(sides)[group.nodes]
    return _root(basis.T @ solved) if by_rows else group.design @ _root(solved)


def _without_groups(
    factor: BorderedFactor, size: int, plan: list[_Group], marginal: Gaussians, slope: Array, curvature: Array
) -> tuple[Gaussians, Array, Array]:
    """As `_without_own_site`, with all the sites of each row's group taken out."""
    mean, variance = marginal.mean.copy(), marginal.variance.copy()
    lift, proper = np.zeros(mean.shape[1]), np.ones(mean.shape[1], dtype=bool)
    for group in (group for group in plan if len(group.nodes)):
        rows = group.members
        flat = _loadings(factor, size, group)
        weighted = np.einsum("abn,bnr->anr", curvature[..., rows], flat.reshape(len(mean), len(rows), -1))
        taken, axes = np.linalg.eigh(flat.T @ weighted.reshape(flat.shape))
        kept = np.maximum(1 - taken, LEAST_PRECISION)
        root = (flat @ (axes / np.sqrt(kept))).reshape(weighted.shape)
        pull = np.einsum("anr,an->r", root, slope[:, rows])
        mean[:, rows] -= root @ pull
        variance[..., rows] = np.einsum("anr,bnr->abn", root, root)
        lift[rows], proper[rows] = 0.5 * (pull @ pull - np.log(kept).sum()), kept.min() > LEAST_PRECISION
    return Gaussians(mean, variance), lift, proper
