"""Fay-Herriot fits beside those of the R package sae 1.3 (Molina and Marhuenda 2015).

Both data sets come with that package. `grapes` is synthetic (Pratesi and Salvati); `milk` is from Arora and Lahiri
(1997). The reference figures were computed with sae, and are read from the folder's `published.json`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation.comparison import Comparison

SOURCE = "R package sae 1.3"
GRAPES = "grapehect ~ 0 + area + workdays + {}(area_id)"
MODELS = {
    "grapes-sfh": (GRAPES.format("sar"), il.Gaussian(variance="var")),
    "grapes-fh": (GRAPES.format("iid"), il.Gaussian(variance="var")),
    "milk-fh": ("yi ~ C(MajorArea) + iid(SmallArea)", il.Gaussian(sd="SD")),
}
FOUR_FIGURES = 5e-5


def published(data: Path) -> dict[str, Any]:
    """The figures of each entry, by its id."""
    content = json.loads((data / "published.json").read_text(encoding="utf-8"))
    entries = content if isinstance(content, list) else next(own for own in content.values() if isinstance(own, list))
    return {entry["id"]: entry.get("figures") for entry in entries}


def run(data: Path | None) -> list[Comparison]:
    if data is None:
        return []
    figures, graph, found = published(data), il.read_graph(data / "grapes/edges.csv"), []
    for name, (formula, family) in MODELS.items():
        table = pd.read_csv(data / name.partition("-")[0] / "data.csv")
        for method in ("reml", "ml"):
            fit, own = il.fit(formula, table, family, graph=graph, method=method), figures[f"{name}-{method}"]
            found += _compared(f"{name}-{method}", fit, own, pd.read_csv(data / own["per_area_file"]))
    return found + _bayesian(data, graph)


def _compared(study: str, fit: il.Fit, figures: dict[str, Any], areas: pd.DataFrame) -> list[Comparison]:
    pairs = {"variance": (fit.hyper["mean"].iloc[0] ** 2, figures["random_effect_variance"])}
    if "spatial_correlation" in figures:
        pairs["correlation"] = fit.hyper["mean"].iloc[1], figures["spatial_correlation"]
    for (name, row), theirs in zip(fit.fixed.iterrows(), figures["coefficients"].values(), strict=True):
        pairs |= {name: (row["mean"], theirs["estimate"]), f"{name}, standard error": (row["sd"], theirs["se"])}
    for ours, theirs in (("loglik", "loglike"), ("aic", "AIC"), ("bic", "BIC")):
        pairs[ours] = fit.criteria[ours], figures["goodness"][theirs]
    eblup, mse = (areas[name] for name in figures["per_area_columns"])
    errors = np.abs(fit.fitted["mean"] / eblup - 1).max(), np.abs(fit.fitted["sd"] ** 2 / mse - 1).max()
    return [
        *(Comparison(study, name, a, b, FOUR_FIGURES * abs(b), SOURCE) for name, (a, b) in pairs.items()),
        Comparison(study, "EBLUP, worst relative difference", errors[0], 0, FOUR_FIGURES, SOURCE),
        Comparison(study, "MSE, worst relative difference", errors[1], 0, 0.01, SOURCE),
    ]


def _bayesian(data: Path, graph: il.Graph) -> list[Comparison]:
    """The default priors on the raw scale, and with hectares turned into square metres."""
    table, areas = (pd.read_csv(data / "grapes" / name) for name in ("data.csv", "sae_reference.csv"))
    metres = table.assign(grapehect=1e4 * table["grapehect"], var=1e8 * table["var"], area=1e4 * table["area"])
    formula, family = MODELS["grapes-sfh"]
    raw, large = (il.fit(formula, own, family, graph=graph).fitted for own in (table, metres))
    gap = (np.abs(raw["mean"] - areas["sfh_reml_eblup"]) / raw["sd"]).max()
    change = (large / 1e4 - raw).abs().div(raw["sd"], axis=0).to_numpy().max()
    return [
        Comparison("grapes, Bayesian", "worst distance from the EBLUP, in sds", gap, 0, 0.2, SOURCE),
        Comparison("grapes, Bayesian", "worst change with the units, in sds", change, 0, 0.001),
    ]
