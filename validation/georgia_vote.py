"""The 2016 Clinton vote in Georgia's 14 districts, from a survey: poststratified, direct, and as it was counted.

The data are the Cooperative Congressional Election Study and an American Community Survey table, as prepared by
Shiro Kuriwaki for ccesMRPrun. The table counts adults rather than voters and has no race, so no estimate is unbiased.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation.comparison import Comparison

STUDY = "Georgia 2016"


def districts(data: Path) -> dict[str, pd.DataFrame]:
    """Each method's estimate and 95% interval, beside the real vote."""
    folder, design = data / "cces_georgia_2016", il.Survey("weight")
    survey, cells, areas = (pd.read_csv(folder / f"{name}.csv") for name in ("data", "poststrat", "areas"))
    fit = il.fit("response ~ female + iid(age) + iid(educ) + iid(cd)", survey, "binomial", weights=design)
    direct = il.direct_estimates(survey, "response", by="cd", weights=design)
    half = 1.96 * np.sqrt(direct["variance"])
    tables = {
        "direct": direct.assign(**{"q0.025": direct["mean"] - half, "q0.975": direct["mean"] + half}).set_index("cd"),
        "poststratified": fit.poststratify(cells, count="count", by="cd"),
    }
    vote = areas.set_index("cd")["clinton_vote"]
    return {name: table[["mean", "q0.025", "q0.975"]].assign(vote=vote) for name, table in tables.items()}


def run(data: Path | None) -> list[Comparison]:
    if data is None:
        return []
    tables, found = districts(data), []
    for district, vote in tables["direct"]["vote"].items():
        found += [Comparison(STUDY, f"{district}, {name}", own.at[district, "mean"]) for name, own in tables.items()]
        found.append(Comparison(STUDY, f"{district}, real vote", vote))
    for name, own in tables.items():
        covered = own["vote"].between(own["q0.025"], own["q0.975"]).sum()
        found += [
            Comparison(STUDY, f"{name}, root mean squared error", np.sqrt(np.mean((own["mean"] - own["vote"]) ** 2))),
            Comparison(STUDY, f"{name}, mean width of the intervals", (own["q0.975"] - own["q0.025"]).mean()),
            Comparison(STUDY, f"{name}, intervals that hold the vote, of 14", covered),
        ]
    return found
