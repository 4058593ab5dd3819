"""Published R-INLA fits, repeated under `defaults="r-inla"` with the priors that each source states.

`quoted.json` has the figures, each with its source. A coefficient's mean and sd must be within 0.1 posterior sd, and a
hyperparameter within 0.2, plus half a unit of the last digit printed. Scales are compared by the logarithm of their
median where the source gives quantiles or a density; the sd is then the width of the 95% interval over 3.92.

A miss is excused only for a model that is listed with a doubt, and only by evidence: ours agrees with a long MCMC run,
made on the spot, or with the figure that a recent R-INLA gave for the same model.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation import data_sets
from validation.comparison import Comparison
from validation.published_models import MODELS, Model

DATA_SETS = tuple(sorted({model.data_set for model in MODELS.values()}))
COEFFICIENT, HYPERPARAMETER = 0.1, 0.2
CRITERIA = {"log_marginal_likelihood": 0.25, "dic": 2.0}
LEVEL = "worst level"
LONG_RUN = {"method": "mcmc", "draws": 2500, "seed": 1}


@cache
def quoted() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("quoted.json").read_text(encoding="utf-8"))


def fitted(model: Model, data: Path | None, **options: Any) -> il.Fit:
    table = data_sets.table(model.data_set, data).assign(**model.columns)
    graph = data_sets.graph(model.data_set, data, table[model.area]) if model.area else None
    prior = None if model.fixed_sd is None else il.priors.Normal(0, model.fixed_sd)
    return il.fit(model.formula, table, model.family, graph=graph, fixed_prior=prior, defaults="r-inla", **options)


def _figures(name: str, fit: il.Fit, data: Path | None) -> Iterator[tuple[str, float, float, float]]:
    """The quantity, ours, theirs and the tolerance."""
    model, entry = MODELS[name], quoted()[name]
    for key, theirs in entry.get("fixed", {}).items():
        for statistic, value in theirs.items():
            yield (
                f"{key}, {statistic}",
                fit.fixed.at[key, statistic],
                value,
                COEFFICIENT * theirs["sd"] + model.rounding,
            )
    for key, theirs in entry.get("hyper", {}).items():
        marginal, within = fit.marginal(key), HYPERPARAMETER * theirs["sd"]
        if "mean" in theirs:
            yield f"{key}, mean", marginal.mean(), theirs["mean"], within + model.rounding
        else:
            yield f"{key}, log median", np.log(marginal.median()), theirs["log median"], within
    for key, value in entry.get("criteria", {}).items():
        yield key, fit.criteria[key], value, CRITERIA[key]
    if model.effect and data is not None:
        levels = pd.read_csv(data / model.data_set / "rinla_summary.csv").iloc[len(fit.fixed) :]
        for (label, ours), mean, sd in zip(
            fit.effects[model.effect]["mean"].items(), levels["mean"], levels["sd"], strict=True
        ):
            yield f"{LEVEL} ({label}), mean", ours, mean, COEFFICIENT * sd


def compared(name: str, data: Path | None) -> list[Comparison]:
    model, source = MODELS[name], quoted()[name]["source"]
    rows = [Comparison(name, *figures, source) for figures in _figures(name, fitted(model, data), data)]
    rows = [by_rerun(row, model.reruns[row.quantity]) if row.quantity in model.reruns else row for row in rows]
    if model.doubt and not all(row.agrees or row.known_miss for row in rows):
        exact = [value for _, value, *_ in _figures(name, fitted(model, data, **LONG_RUN), data)]
        rows = [by_long_run(row, value, model.doubt) for row, value in zip(rows, exact, strict=True)]
    levels = [row for row in rows if row.quantity.startswith(LEVEL)]
    return [row for row in rows if not row.quantity.startswith(LEVEL)] + sorted(levels, key=_severity)[-1:]


def _severity(row: Comparison) -> tuple[bool, float]:
    return not (row.agrees or row.known_miss), abs(row.ours - row.reference) / row.tolerance


def by_long_run(row: Comparison, exact: float, doubt: str) -> Comparison:
    """Excused if ours is within the same tolerance of the long run."""
    if not abs(row.ours - exact) <= row.tolerance:
        return row
    closer = "ours" if abs(row.ours - exact) < abs(row.reference - exact) else "the published figure"
    return replace(
        row, known_miss=f"A long MCMC run gives {exact:.5g}: ours agrees, and {closer} is the closer. {doubt}"
    )


def by_rerun(row: Comparison, rerun: float) -> Comparison:
    """Excused if ours is ten times as close to today's R-INLA as the published figure is."""
    if not 10 * abs(row.ours - rerun) <= abs(row.reference - rerun):
        return row
    return replace(row, known_miss=f"R-INLA 26.06.08 does not reproduce it either: it gives {rerun:g} for this model.")


def run(data: Path | None) -> list[Comparison]:
    names = [name for name, model in MODELS.items() if data_sets.available(model.data_set, data)]
    return [row for name in names for row in compared(name, data)]
