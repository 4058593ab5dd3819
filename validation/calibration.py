"""Simulation-based calibration of both engines (Cook, Gelman and Rubin 2006; Talts and colleagues 2018).

Each replicate draws its parameters from the priors that the fit uses, and then its data. Under an exact posterior, 95%
intervals hold the truth 95% of the time, and the truth's rank among posterior draws is uniform. The rows of a table are
pooled. They are dependent within a replicate, so standard errors come from the spread between replicates.
The binary model has one hyperparameter where the others have two, so it gets twice the replicates.

    python -m validation.calibration [--laplace REPLICATES] [--mcmc REPLICATES] [MODEL ...]
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pyinla_lite as il
from validation import dense_priors as dense
from validation.comparison import Comparison
from validation.printing import lines, verdict
from validation.simulated_map import simulated_map

AREAS, DRAWS, BINS = 20, 99, 10
LINKS = simulated_map(AREAS, np.random.default_rng(2018))[1]
# Each table then pools 800 values or more, so that the band is at least 2.6 standard errors wide on each side.
REPLICATES = {"laplace": 700, "mcmc": 400}
OPTIONS: dict[str, dict[str, int]] = {"laplace": {}, "mcmc": {"chains": 2, "draws": 300, "warmup": 100}}
# The band is 93% to 97%. The ranks are tested at 9 points of 24 tables, so chance passes 4 errors in 1 run of 70.
BAND, RANK_ERRORS = 0.02, 4.0
Rng = np.random.Generator
# The true hyperparameters, effects and predictors, by name.
Truth = dict[str, Any]


@dataclass(frozen=True)
class Model:
    """`coefficients` has the mean and the sd of each normal prior. `multiple` multiplies the replicates."""

    formula: str
    family: Any
    coefficients: dict[str, tuple[float, float]]
    simulate: Callable[[dict[str, float], Rng], tuple[pd.DataFrame, Truth]]
    multiple: int = 1


def _hurdle(beta: dict[str, float], rng: Rng) -> tuple[pd.DataFrame, Truth]:
    """About three rows in four are zero, and most of the others are one."""
    area = np.repeat(np.arange(AREAS), 6)
    x, (first, second) = rng.normal(size=len(area)), np.abs(rng.normal(0, 0.5, 2))
    zeros, counts = first * dense.icar(LINKS, rng), second * dense.icar(LINKS, rng)
    stage1 = beta["nonzero.Intercept"] + beta["nonzero.x"] * x + zeros[area]
    stage2 = beta["Intercept"] + beta["x"] * x + counts[area]
    y = (rng.random(len(area)) < -np.expm1(-np.exp(stage1))) * dense.positive_poisson(np.exp(stage2), rng)
    truth = {"area.sd": second, "nonzero.area.sd": first, "area": counts, "nonzero.area": zeros, "predictor": stage2}
    return pd.DataFrame({"area": area, "x": x, "y": y}), truth


def _bym2(beta: dict[str, float], rng: Rng) -> tuple[pd.DataFrame, Truth]:
    x, sd, phi = rng.normal(size=AREAS), rng.exponential(1 / -np.log(0.01)), rng.random()
    effect = sd * (np.sqrt(phi) * dense.icar(LINKS, rng) + np.sqrt(1 - phi) * rng.normal(size=AREAS))
    predictor, expected = beta["Intercept"] + beta["x"] * x + effect, np.geomspace(1, 20, AREAS)
    table = pd.DataFrame({"area": range(AREAS), "x": x, "E": expected, "y": rng.poisson(expected * np.exp(predictor))})
    return table, {"area.sd": sd, "area.phi": phi, "area": effect, "predictor": predictor}


def _binary(beta: dict[str, float], rng: Rng) -> tuple[pd.DataFrame, Truth]:
    """Three rows for each of 30 people."""
    person, sd = np.repeat(np.arange(30), 3), abs(rng.normal(0, 1.5))
    x, effect = rng.normal(size=len(person)), sd * rng.normal(size=30)
    predictor = beta["Intercept"] + beta["x"] * x + effect[person]
    table = pd.DataFrame({"person": person, "x": x, "y": rng.binomial(1, special.expit(predictor))})
    return table, {"person.sd": sd, "person": effect, "predictor": predictor}


_STAGE = "~ x + icar(area, sd=HalfNormal(0.5))"
MODELS = {
    "hurdle": Model(
        f"y {_STAGE}",
        il.Hurdle(nonzero=_STAGE),
        {"Intercept": (-0.3, 0.4), "x": (0, 0.3), "nonzero.Intercept": (-1.3, 0.3), "nonzero.x": (0, 0.3)},
        _hurdle,
    ),
    "bym2": Model(
        "y ~ x + bym2(area, sd=PC(1, 0.01), phi=Uniform(0, 1))",
        il.Poisson(exposure="E"),
        {"Intercept": (0, 0.5), "x": (0, 0.3)},
        _bym2,
    ),
    "binary": Model(
        "y ~ x + iid(person, sd=HalfNormal(1.5))",
        il.Binomial(),
        {"Intercept": (-0.7, 0.5), "x": (0, 0.7)},
        _binary,
        multiple=2,
    ),
}


def _replicate(model: Model, number: int) -> tuple[pd.DataFrame, Truth]:
    rng = np.random.default_rng([2006, number])
    beta = {name: rng.normal(*prior) for name, prior in model.coefficients.items()}
    table, truth = model.simulate(beta, rng)
    return table, truth | beta


def _kept(fit: il.Fit) -> dict[str, tuple[list[str], np.ndarray, np.ndarray]]:
    """For each table: the names of its true values, its intervals, and its draws."""
    sample, ends = fit.sample(DRAWS), ["q0.025", "q0.975"]
    tables = {
        "coefficients": (fit.fixed.index, fit.fixed, sample.fixed[fit.fixed.index]),
        "hyperparameters": (fit.hyper.index, fit.hyper, sample.hyper[fit.hyper.index]),
        "effects": (fit.effects, pd.concat(fit.effects.values()), np.hstack([sample.effects[k] for k in fit.effects])),
        "predictor": (["predictor"], fit.linear_predictor, sample.linear_predictor),
    }
    return {key: (list(names), own[ends].to_numpy(), np.asarray(draws)) for key, (names, own, draws) in tables.items()}


def scores(truth: np.ndarray, intervals: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """One replicate's share of intervals that hold the truth, then its share of ranks in the lowest 1 to 9 tenths."""
    bins = (draws < truth).sum(0) * BINS // (len(draws) + 1)
    covered = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
    return np.array([covered.mean(), *np.mean(bins[:, None] < np.arange(1, BINS), axis=0)])


def pooled(study: str, table: str, replicates: np.ndarray) -> list[Comparison]:
    """`replicates` has the `scores` of one replicate in each row."""
    means, errors = replicates.mean(0), replicates.std(0, ddof=1) / np.sqrt(len(replicates))
    gaps = np.abs(means[1:] - np.arange(1, BINS) / BINS)
    worst = (gaps / np.maximum(errors[1:], 1e-3 / len(replicates))).max()
    return [
        Comparison(study, f"{table}: coverage", means[0], 0.95, BAND),
        Comparison(study, f"{table}: its Monte Carlo standard error", errors[0]),
        Comparison(study, f"{table}: largest gap of the ranks' distribution from uniform", gaps.max()),
        Comparison(study, f"{table}: largest such gap in standard errors", worst, 0, RANK_ERRORS),
    ]


def calibrate(name: str, method: str, count: int, **where: Any) -> list[Comparison]:
    """`where` may hold `folder`, `workers` or `client`, for `il.fit_many`."""
    model, count = MODELS[name], count * MODELS[name].multiple
    study = f"{name}, by {method}, {count:,} replicates"
    tables, truths = zip(*(_replicate(model, number) for number in range(count)), strict=True)
    priors = {key: il.priors.Normal(*prior) for key, prior in model.coefficients.items()}
    options = {"graph": il.Graph.from_sparse(LINKS, range(AREAS)), "fixed_prior": priors, **OPTIONS[method], **where}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fits gave warnings")
        fits = il.fit_many(model.formula, list(tables), model.family, method=method, summarise=_kept, **options)
    by_table: dict[str, list[np.ndarray]] = {}
    for number, kept in fits.items():
        for table, (names, intervals, draws) in kept.items():
            truth = np.hstack([truths[number][key] for key in names])
            by_table.setdefault(table, []).append(scores(truth, intervals, draws))
    return [
        Comparison(study, "failed fits", len(fits.failures), 0),
        Comparison(study, "fits with a warning (all are counted)", len(fits.warnings)),
        *(row for table, own in by_table.items() for row in pooled(study, table, np.array(own))),
    ]


def run(data: Path | None) -> list[Comparison]:
    return [row for method, count in REPLICATES.items() for name in MODELS for row in calibrate(name, method, count)]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation.calibration", description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"of {', '.join(MODELS)}; by default all")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    for method, count in REPLICATES.items():
        parser.add_argument(f"--{method}", type=int, default=count, metavar="N", help=f"replicates ({count}); 0 skips")
    options, missed = vars(parser.parse_args(arguments)), False
    if unknown := set(options["models"]) - set(MODELS):
        parser.error(f"no such model: {', '.join(sorted(unknown))}. Choose from {', '.join(MODELS)}.")
    for method in filter(options.get, REPLICATES):
        for name in options["models"] or MODELS:
            rows = calibrate(name, method, options[method], workers=options["workers"])
            print(*lines(rows), sep="\n", flush=True)
            missed |= "MISS" in map(verdict, rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
