"""Our posteriors against long runs of the no-U-turn sampler (NumPyro; four chains, 10,000 to 40,000 draws).

A table's error is the root mean square difference in the 2.5%, 50% and 97.5% quantiles, in posterior sds (the exact
95% interval over 3.92), less the reference's own Monte Carlo noise. A case's error is that of its worst table.

A folder of references has `cases.json`, which defines the models, and `<case>.csv`. Like any script, `cases.json` is
trusted: its formulas and families are run. `validation/reference` holds the cases whose data PyPI ships.
"""

import json
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation import data_sets
from validation.comparison import Comparison

OWN = Path(__file__).with_name("reference")
DATA_SETS = (
    "epil", "georgia_low_birth_weight", "germany", "leuk", "milk", "minnesota_cancer", "nc_sids", "ohio_lung",
    "ohio_wheeze", "scotland", "scotland_polygons", "seeds", "spain_breast_cancer", "tokyo",
)  # fmt: skip
LEVELS = {"q0.025": 0.025, "q0.5": 0.5, "q0.975": 0.975}
# The reference of the first is noisy, and the second has six hyperparameters.
LARGEST, MEDIAN, ALLOWED = 0.10, 0.05, {"ohio-hurdle": 0.25, "minnesota-gmcar": 0.20}


def error(ours: pd.DataFrame, exact: pd.DataFrame) -> float:
    """Of one table. A row of `exact` that is missing from `ours` makes it infinite."""
    normal, quantiles = NormalDist(), exact[list(LEVELS)].to_numpy()
    sd = (quantiles[:, 2:] - quantiles[:, :1]) / 3.92
    squares = ((ours.reindex(exact.index)[list(LEVELS)].to_numpy(float) - quantiles) / sd) ** 2
    # A sample quantile has variance p (1 - p) / (n density^2). Each tail is taken as a half normal of its own width.
    unit = np.array([p * (1 - p) / normal.pdf(normal.inv_cdf(p)) ** 2 for p in LEVELS.values()])
    widths = np.insert(np.diff(quantiles) / 1.96 / sd, 1, 1.0, axis=1)
    excess = np.mean(squares - unit * widths**2 / exact[["ess"]].to_numpy())
    return float(np.sqrt(max(excess, 0.0))) if np.isfinite(excess) else np.inf


def errors(fit: il.Fit, exact: pd.DataFrame) -> pd.Series:
    """By table."""
    found = {}
    for name, rows in exact.groupby("table"):
        ours = fit.effects[name.removeprefix("effect:")] if name.startswith("effect:") else getattr(fit, name)
        labels = ["|".join(map(str, key if isinstance(key, tuple) else [key])) for key in ours.index]
        found[name] = error(ours.set_axis(labels), rows.set_index("name"))
    return pd.Series(found)


def fitted(case: dict[str, Any], data: Path | None, method: str) -> il.Fit:
    name = Path(case["data"]).parent.name
    table = data_sets.table(name, None) if data is None else pd.read_csv(data / case["data"])
    graph = data_sets.graph(name, data, table[case["area"]]) if case["edges"] else None
    family, prior = eval(case["family"], {"il": il}), il.priors.Normal(0, case["fixed_sd"])
    return il.fit(case["formula"], table, family, graph=graph, fixed_prior=prior, method=method, seed=1)


def run(data: Path | None, reference: Path | None = None) -> list[Comparison]:
    if reference is None:
        beside = OWN if data is None else data.resolve().with_name("reference")
        reference = beside if (beside / "cases.json").is_file() else OWN
    study, found = "Error of the worst table, in posterior sds", []
    for name, case in json.loads((reference / "cases.json").read_text(encoding="utf-8")).items():
        if "draws" in case and data_sets.available(Path(case["data"]).parent.name, data):
            own = errors(fitted(case, data, "laplace"), pd.read_csv(reference / f"{name}.csv", dtype={"name": str}))
            rival = f"R-INLA's is {case['rinla_error']:.2f}" if "rinla_error" in case else "not in R-INLA"
            found.append(Comparison(study, f"{name} ({own.idxmax()})", own.max(), 0, ALLOWED.get(name, LARGEST), rival))
    median = float(np.median([row.ours for row in found]))
    return [*found, Comparison(study, f"median of {len(found)} cases", median, 0, MEDIAN)]
