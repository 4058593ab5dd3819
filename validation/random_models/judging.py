"""A fit of a random model, held against its exact posterior."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation.random_models.models import RandomModel, random_model
from validation.random_models.reference import QUANTILES, exact_posterior


def reference(seed: int, folder: Path | None = None) -> pd.DataFrame:
    """That of `random_model(seed)`, kept in the folder if one is given."""
    if folder is None:
        return exact_posterior(random_model(seed))
    if not (path := folder / f"{seed}.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        exact_posterior(random_model(seed)).to_csv(path)
    return pd.read_csv(path, dtype={"name": str}).set_index(["table", "name"])


def fitted(model: RandomModel, **options: Any) -> tuple[il.Fit, list[str]]:
    """With its warnings."""
    graph = il.Graph.from_edges(np.argwhere(np.triu(model.adjacency)).tolist())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = il.fit(model.formula, model.table, eval(model.family.call, {}, _Names()), graph=graph, **options)
    return fit, [str(own.message) for own in caught if issubclass(own.category, il.FitWarning)]


class _Names(dict):
    def __missing__(self, name: str) -> Any:
        return getattr(il, name)


def errors(fit: il.Fit, exact: pd.DataFrame) -> pd.Series:
    """For each table, the root mean square error of its quantiles in posterior sds, net of the reference's noise."""
    tables = {"linear_predictor": fit.linear_predictor, **{f"effect:{name}": fit.effects[name] for name in fit.effects}}
    tables = {key: own.set_axis(np.arange(len(own)).astype(str)) for key, own in tables.items()}
    found = pd.concat(tables | {"hyper": fit.hyper, "fixed": fit.fixed}).reindex(exact.index)
    sd = (exact["q0.975"] - exact["q0.025"]) / 3.92
    squared = ((found - exact)[list(QUANTILES)].div(sd, axis=0) ** 2).mean(axis=1, skipna=False).fillna(np.inf)
    return np.sqrt((squared - exact["noise"]).groupby("table").mean().clip(lower=0))


def _method(fit: il.Fit) -> str:
    """As the summary has it, which says where weighted draws corrected the fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit.summary().facts["Method"]


def judge(seed: int, folder: Path | None = None, **options: Any) -> dict[str, Any]:
    """`noise` is the reference's own error in its worst table. A fit that fails has an infinite `error`."""
    model, exact = random_model(seed), reference(seed, folder)
    noise = np.sqrt(exact["noise"].groupby("table").mean().max())
    facts = {"seed": seed, "formula": model.formula, "family": model.family.call, "rows": len(model.data)}
    facts |= {"noise": noise, "ess": exact["ess"].iloc[0]}
    start = time.process_time()
    try:
        fit, said = fitted(model, **options)
    except (il.FitError, il.InputError) as error:
        return facts | {"error": np.inf, "method": "failed", "warnings": str(error)}
    facts |= {
        "seconds": time.process_time() - start,
        "method": _method(fit),
        "warnings": " ".join(said),
    }
    return facts | {"error": (found := errors(fit, exact)).max(), "worst": found.idxmax()}
