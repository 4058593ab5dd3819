import threading

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import pyinla_lite as il
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc import planning, sampler, workers
from pyinla_lite.engine.mcmc.convergence import convergence, interval_error
from tests.engine.models import clustered, error_in_sds, fit_clustered, grid_quantiles, lattice, panel


@pytest.mark.parametrize("most_proposed_whole", [8, 0], ids=["independence", "hmc"])
def test_the_sampler_matches_exact_quadrature(most_proposed_whole, monkeypatch):
    monkeypatch.setattr(planning, "MOST_PROPOSED_WHOLE", most_proposed_whole)
    data, exact, _ = clustered(60, 3, 2.0, -1.5, seed=2)
    fit = fit_clustered(data, method="mcmc", threads=1, chains=2, draws=1500)
    assert error_in_sds(fit.fixed.loc["Intercept"], exact["Intercept"]) < 0.2
    assert error_in_sds(fit.hyper.loc["g.sd"], exact["g.sd"]) < 0.2
    assert fit.diagnostics["r_hat"].max() < 1.02
    assert fit.check().ok


def test_student_effects_match_exact_quadrature():
    y = np.r_[np.random.default_rng(0).normal(0, 0.6, 14), 6.0]
    data, formula = pd.DataFrame({"g": range(15), "y": y}), "y ~ 0 + iid(g, df=3, sd=HalfNormal(1))"
    with pytest.warns(UserWarning, match="Fitting by MCMC"):
        fit = il.fit(formula, data, il.Gaussian(sd=0.4), threads=1, chains=2, draws=1000)
    scales, x = np.arange(0.005, 3, 0.01), np.linspace(-9, 9, 7201)
    prior, likelihood = stats.t.pdf(x, 3, scale=scales[:, None]), stats.norm.pdf(y, x[:, None], 0.4)
    evidence = prior @ likelihood
    weights = evidence.prod(1) * stats.halfnorm.pdf(scales)
    assert fit.method == "mcmc"
    assert error_in_sds(fit.hyper.loc["g.sd"], grid_quantiles(scales, weights)) < 0.2
    outlier = grid_quantiles(x, (weights / evidence[:, -1]) @ prior * likelihood[:, -1])
    assert error_in_sds(fit.effects["g"].loc[14], outlier) < 0.2
    with pytest.raises(il.InputError, match="mcmc"):
        il.fit(formula, data, il.Gaussian(sd=0.4), method="laplace")


@pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")
def test_one_seed_gives_the_same_chains_in_any_number_of_processes():
    def run(**arguments):
        return il.fit(
            "count ~ a + icar(area)",
            panel(),
            "poisson",
            graph=lattice(4),
            method="mcmc",
            draws=60,
            warmup=30,
            **arguments,
        )

    alone = run(seed=3, threads=1).linear_predictor
    pd.testing.assert_frame_equal(alone, run(seed=3, threads=2).linear_predictor, check_exact=True)
    assert not alone.equals(run(seed=4, threads=1).linear_predictor)


def test_short_chains_warn():
    with pytest.warns(il.FitWarning, match="effective sample size"):
        fit = il.fit("count ~ a + iid(area)", panel(), "poisson", method="mcmc", draws=20, warmup=20, threads=1)
    assert not fit.check().ok


def test_convergence_statistics_on_known_processes():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    slow, apart, wider = (
        signal.lfilter([1], [1, -0.8], noise),
        noise + [[0], [0], [0], [1]],
        noise * [[1], [1], [1], [3]],
    )
    found = convergence(np.array([noise, slow, apart, wider]))
    np.testing.assert_allclose(found[:2, 1], [80_000, 80_000 * 0.2 / 1.8], rtol=0.1)
    assert (found[:2, 0] < 1.005).all()
    assert (found[2:, 0] > 1.05).all()


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.t(2)], ids=["normal", "exponential", "t"])
def test_the_error_of_an_interval_is_that_of_repeated_samples(law):
    samples = law.rvs((300, 2, 2000), random_state=0)
    exact = np.quantile(samples, 0.975, axis=(1, 2)).std() / (np.ptp(law.interval(0.95)) / 3.92)
    found = np.mean([interval_error(own[None], np.array([4000])) for own in samples])
    assert 0.9 < found / exact < 1.3


def test_starting_the_workers_reads_the_problem_only_in_the_calling_thread():
    """Planning fills the problem's caches meanwhile, which would break a pickling in another thread."""
    readers = []

    class Watched:
        def __reduce__(self):
            readers.append(threading.current_thread())
            return int, ()

    workers.Workers(Watched(), 2)
    assert readers == [threading.current_thread()]


@pytest.mark.filterwarnings("ignore::pyinla_lite.FitWarning")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_process_builds_the_system_once_for_all_its_runs(threads, monkeypatch):
    built, build = [], System.__init__
    monkeypatch.setattr(System, "__init__", lambda *given, **more: (built.append(1), build(*given, **more))[1])
    monkeypatch.setattr(sampler, "RUN_LENGTH", 10)
    # The other processes' work is done in this one, where it can be counted.
    monkeypatch.setattr(workers.Workers, "_start", lambda self, job, arguments: [job(*own) for own in arguments])
    il.fit("count ~ a + iid(area)", panel(), "poisson", method="mcmc", draws=30, warmup=20, threads=threads)
    assert len(built) == threads
    assert workers._system.cache_info().currsize == 0


def test_chains_that_mix_but_leave_a_long_tail_vague_say_so():
    """One row says nothing of this sd, whose upper limit is a million times its median."""
    data, formula = pd.DataFrame({"y": [0.0], "g": [0]}), "y ~ 0 + iid(g, sd=LogNormal(-18, 7))"
    with pytest.warns(il.FitWarning, match="known only to .* for 'g.sd'"):
        fit = il.fit(formula, data, il.Gaussian(sd=1), method="mcmc", chains=1, draws=600)
    assert fit.diagnostics[["ess_bulk", "ess_tail"]].min().min() > 200
