"""The exact posterior of the Piemonte model, by a Kalman filter and importance sampling, without the library."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

NAMES = ["field.sd", "field.practical_range", "field.rho", "family.sd"]
DRAWS = 600


def _values(theta: np.ndarray) -> np.ndarray:
    return np.where([False, False, True, False], np.tanh(theta), np.exp(theta))


def posterior(table: pd.DataFrame, prior_sds: dict[str, float], tails: list[tuple[float, float]]) -> pd.Series:
    """The coefficients' means and the hyperparameters' medians. `tails` are the PC priors of sd, range and noise."""
    table = table.assign(Intercept=1.0, response=np.log(table["pm10"]))
    places, table["site"] = np.unique(table["x"] + 1j * table["y"], return_inverse=True)
    apart, precision = np.abs(places[:, None] - places), np.diag(np.array(list(prior_sds.values())) ** -2.0)
    seen = (own.dropna(subset="response") for _, own in table.groupby("day"))
    days = [(own["site"].to_numpy(), own[[*prior_sds, "response"]].to_numpy()) for own in seen]
    rates = [-np.log(alpha) * u**power for (u, alpha), power in zip(tails, (-1, 1, -1), strict=True)]

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior of theta, and the coefficients' mean there. Each column is filtered like the response."""
        sd, reach, rho, noise = _values(theta)
        h = np.maximum(np.sqrt(8) * apart / reach, 1e-12)
        prior = spread = sd**2 * h * special.k1(h)
        state, gram, log_det = np.zeros((len(places), len(prior_sds) + 1)), 0.0, 0.0
        for sites, columns in days:
            root = np.linalg.cholesky(spread[np.ix_(sites, sites)] + noise**2 * np.eye(len(sites)))
            both = linalg.solve_triangular(root, np.hstack([spread[sites], columns - state[sites]]), lower=True)
            gain, white = np.hsplit(both, [len(places)])
            gram, log_det = gram + white.T @ white, log_det + 2 * np.log(root.diagonal()).sum()
            state, spread = rho * (state + gain.T @ white), rho**2 * (spread - gain.T @ gain) + (1 - rho**2) * prior
        normal = gram[:-1, :-1] + precision
        beta = np.linalg.solve(normal, gram[:-1, -1])
        deviance = log_det + np.linalg.slogdet(normal)[1] + gram[-1, -1] - beta @ gram[:-1, -1]
        exponential = np.array([sd, 1 / reach, noise])
        return np.log(exponential).sum() - exponential @ rates + np.log1p(-(rho**2)) - deviance / 2, beta

    def slopes(theta: np.ndarray) -> np.ndarray:
        return optimize.approx_fprime(theta, lambda at: -evaluate(at)[0], 1e-5)

    start = np.array([0, np.log(250), 2, -1.7])
    mode = optimize.minimize(lambda at: -evaluate(at)[0], start, jac=slopes, method="L-BFGS-B").x
    curvature = optimize.approx_fprime(mode, slopes, 1e-2)
    proposal = stats.multivariate_t(mode, np.linalg.inv((curvature + curvature.T) / 2), df=6, seed=0)
    thetas = proposal.rvs(DRAWS)
    heights, betas = zip(*map(evaluate, thetas), strict=True)
    weights = special.softmax(heights - proposal.logpdf(thetas))
    order, values = np.argsort(thetas, axis=0), _values(thetas)
    medians = [np.interp(0.5, weights[order[:, k]].cumsum(), values[order[:, k], k]) for k in range(len(NAMES))]
    return pd.Series([*(weights @ betas), *medians], [*prior_sds, *NAMES])
