"""Mass that lies far from the mode: where no one is cured, and where another effect does the work."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyinla_lite as il
from tests.engine.models import error_in_sds, grid_quantiles


@pytest.mark.parametrize("seed", [0, 9])
def test_a_cured_share_that_may_be_none_keeps_its_long_tail(seed):
    rng = np.random.default_rng(seed)
    time = np.where(rng.random(60) < 0.3, np.inf, rng.weibull(1.5, 60))
    limit = rng.uniform(0.5, 2.5, 60)
    data = pd.DataFrame({"t": np.minimum(time, limit), "event": (time < limit).astype(int)})
    family = il.Weibull(event="event", shape=il.priors.LogNormal(0, 1), cure="~ 1")
    fit = il.fit("t ~ 1", data, family, fixed_prior=il.priors.Normal(0, 3))

    level, log_shape, cure = np.linspace(-2, 2, 41), np.linspace(-0.6, 1.4, 31), np.linspace(-14, 2, 161)
    shape, logs = np.exp(log_shape)[:, None], np.log(data["t"].to_numpy())
    z, share = level[:, None, None] + shape * logs, special.expit(cure)[:, None, None, None]
    alive = np.exp(-np.exp(z))
    rows = np.where(data["event"], (1 - share) * shape * np.exp(z - logs) * alive, share + (1 - share) * alive)
    mass = rows.prod(3) @ stats.norm.pdf(log_shape) @ stats.norm.pdf(level, 0, 3) * stats.norm.pdf(cure, 0, 3)
    assert error_in_sds(fit.fixed.loc["cure.Intercept"], grid_quantiles(cure, mass)) < 0.15


@pytest.mark.parametrize("seed", [4, 5, 9])
def test_either_of_two_effects_may_be_the_one_that_is_switched_off(seed):
    rng = np.random.default_rng(seed)
    y = 0.5 * (np.cumsum(rng.normal(size=12)) / 2 + rng.normal(size=12))
    y -= y.mean()
    prior = "precision=Gamma(1, 0.00005)"
    formula = f"y ~ 0 + rw1(t, scale=False, {prior}) + iid(t, name='own', {prior})"
    fit = il.fit(formula, pd.DataFrame({"y": y, "t": range(12)}), il.Gaussian(sd=0.05))

    steps = np.diff(np.eye(12), axis=0)
    values, vectors = np.linalg.eigh(np.linalg.pinv(steps.T @ steps))
    sd = np.exp(np.linspace(-7, 1.5, 400))
    variance = sd[:, None, None] ** 2 * values.clip(0) + sd[:, None] ** 2 + 0.05**2
    log_prior = -2 * np.log(sd) - 0.00005 / sd**2
    logs = -0.5 * (np.log(variance) + (y @ vectors) ** 2 / variance).sum(2) + log_prior[:, None] + log_prior
    mass = special.softmax(logs)
    assert 0.05 < mass[:, sd > 0.1].sum() < 0.95
    assert error_in_sds(fit.hyper.loc["t.sd"], grid_quantiles(sd, mass.sum(1))) < 0.1
    assert error_in_sds(fit.hyper.loc["own.sd"], grid_quantiles(sd, mass.sum(0))) < 0.1


@pytest.mark.parametrize("seed", [2, 11, 23])
def test_an_sd_that_seems_well_above_zero_may_vanish_where_a_walk_takes_over(seed):
    """Its density falls like a Gaussian's at first, and then levels off."""
    rng = np.random.default_rng(seed)
    steps = np.diff(np.eye(16), axis=0)
    values, vectors = np.linalg.eigh(np.linalg.pinv(steps.T @ steps))
    y = rng.normal(size=16) + 0.2 * np.cumsum(rng.normal(size=16))
    data = pd.DataFrame({"y": y - y.mean(), "t": range(16)})
    fit = il.fit(
        "y ~ 0 + rw1(t, scale=False, sd=HalfNormal(2)) + iid(t, name='own', sd=HalfNormal(2))",
        data,
        il.Gaussian(sd=0.3),
    )

    sd = np.linspace(0.004, 4, 500)
    variance = sd[:, None, None] ** 2 * values.clip(0) + sd[:, None] ** 2 + 0.3**2
    logs = -0.5 * (np.log(variance) + (data["y"].to_numpy() @ vectors) ** 2 / variance).sum(2)
    mass = special.softmax(logs - (sd[:, None] ** 2 + sd**2) / 8)
    assert error_in_sds(fit.hyper.loc["own.sd"], grid_quantiles(sd, mass.sum(0))) < 0.07
