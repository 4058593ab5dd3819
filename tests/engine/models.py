"""Small simulated models, and dense algebra on the problems that they become."""

import numpy as np
import pandas as pd
from scipy import linalg

import pyinla_lite as il
from pyinla_lite.engine.latent.system import System
from pyinla_lite.model.building import build_joint_model
from pyinla_lite.model.specification import Specification


def build_model(specification, data, find_graph=None):
    return build_joint_model({"": (specification, data)}, find_graph)


def lattice(side):
    """A square grid, a separate pair, and an island."""
    cells = np.arange(side * side).reshape(side, side)
    pairs = [
        *zip(cells[1:].flat, cells[:-1].flat, strict=True),
        *zip(cells[:, 1:].flat, cells[:, :-1].flat, strict=True),
    ]
    return il.Graph.from_sparse(
        _adjacency([*pairs, (side * side, side * side + 1)], side * side + 3), range(side * side + 3)
    )


def _adjacency(pairs, size):
    matrix = np.zeros((size, size))
    matrix[tuple(np.array(pairs).T)] = 1
    return matrix + matrix.T


def panel(side=4, years=5, copies=2, seed=0):
    rng, areas = np.random.default_rng(seed), side * side + 3
    data = pd.MultiIndex.from_product([range(areas), range(years), range(copies)], names=["area", "year", "copy"])
    data = data.to_frame(index=False)
    for name in "abcde":
        data[name] = rng.normal(size=len(data))
    eta = 0.3 + 0.3 * data.a + 0.4 * rng.normal(size=areas)[data.area] + 0.2 * np.sin(data.year)
    data["count"] = rng.poisson(np.exp(eta + 0.3 * rng.normal(size=len(data)))) * (rng.random(len(data)) < 0.85)
    data["level"] = eta + 0.5 * rng.normal(size=len(data))
    data["time"] = (rng.exponential(size=len(data)) / np.exp(eta)) ** 0.8
    data["event"] = 1 * (rng.random(len(data)) < 0.8)
    data["w"] = rng.uniform(0.5, 2, len(data))
    data.loc[[3, 11], ["count", "level"]] = np.nan
    return data


def system_of(formula, data, family, graph=None, **arguments):
    model = build_model(Specification(formula, family, {}, **arguments), data, lambda column: graph)
    return System(model.parts[-1].problem)


def dense_laplace(problem, theta):
    """The log density, the mode, the covariance and the first-order mean, by Newton's method in a dense basis."""
    fields = list(zip(problem.fields, problem.theta_spans, strict=False))
    basis = linalg.block_diag(
        *(np.eye(f.size) if f.constraints is None else linalg.null_space(f.constraints.toarray()) for f, _ in fields)
    )
    prior = basis.T @ linalg.block_diag(*(f.precision(theta[span]).toarray() for f, span in fields)) @ basis
    live = problem.rows.weights > 0
    design = np.array([matrix.toarray()[live] @ basis for matrix in problem.rows.designs])
    likelihood, family = problem.rows.likelihood.take(live), theta[problem.theta_spans[-1]]
    x = basis.T @ problem.start
    for step in range(60):
        parts = likelihood.derivatives(design @ x + problem.rows.offsets[:, live], family, 3)
        value, slope, bend, third = (part * problem.rows.weights[live] for part in parts)
        hessian = prior - sum(design[a].T * bend[a, b] @ design[b] for a, b in np.ndindex(bend.shape[:2]))
        move = np.linalg.solve(
            hessian + 20 * (step < 5) * np.eye(len(x)), np.einsum("anj,an->j", design, slope) - prior @ x
        )
        x = x + move
        if step > 5 and abs(move).max() < 1e-11:
            break
    covariance, values = np.linalg.inv(hessian), np.linalg.eigvalsh(prior)
    proper = values[values > 1e-9]
    log_density = problem.parameters.log_prior(theta) + value.sum() - x @ prior @ x / 2
    log_density += (
        np.log(proper).sum() + (len(x) - len(proper)) * np.log(2 * np.pi) - np.linalg.slogdet(hessian)[1]
    ) / 2
    variance = np.einsum("anj,bnj->abn", design @ covariance, design)
    shift = covariance @ np.einsum("anj,an->j", design, np.einsum("abcn,bcn->an", third, variance)) / 2
    return log_density, basis @ x, basis @ covariance @ basis.T, basis @ (x + shift)


def grid_quantiles(values, weights, levels=(0.025, 0.5, 0.975)):
    """Of a density given on an increasing grid."""
    return np.interp(levels, (np.cumsum(weights) - weights / 2) / weights.sum(), values)


def error_in_sds(summary, exact):
    found = np.asarray(summary[["q0.025", "q0.5", "q0.975"]], dtype=float)
    return np.sqrt(np.mean((found - exact) ** 2)) / ((exact[2] - exact[0]) / 3.92)


def clustered(groups, size, sd, intercept, seed):
    """Binary rows in groups, and the exact posterior on a grid under a N(0, 5^2) intercept and a PC(3, 0.05) sd."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat(np.arange(groups), size)})
    data["y"] = 1 * (rng.random(len(data)) < 1 / (1 + np.exp(-intercept - sd * rng.normal(size=groups)[data.g])))
    totals = np.bincount(data.groupby("g").y.sum(), minlength=size + 1)
    mu, sds, z = np.linspace(-9, 3, 241), np.arange(0.01, 8, 0.02), np.linspace(-7, 7, 71)
    eta, normal = mu[:, None, None] + sds[:, None] * z, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    softplus = np.logaddexp(0, eta)
    log = sum(count * np.log(np.exp(k * eta - size * softplus) @ normal) for k, count in enumerate(totals))
    rate = -np.log(0.05) / 3
    log = log - mu[:, None] ** 2 / 50 - np.log(5 * np.sqrt(2 * np.pi)) + np.log(rate) - rate * sds
    weights = np.exp(log - log.max())
    exact = {"Intercept": grid_quantiles(mu, weights.sum(1)), "g.sd": grid_quantiles(sds, weights.sum(0))}
    return data, exact, log.max() + np.log(weights.sum() * 0.05 * 0.02)


def fit_clustered(data, **arguments):
    return il.fit("y ~ 1 + iid(g, sd=PC(3, 0.05))", data, "binomial", fixed_prior=il.priors.Normal(0, 5), **arguments)
