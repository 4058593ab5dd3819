"""The frailty models of Banerjee, Wall and Carlin (2003), on simulated births at that paper's size.

The real records are not public. `simulated/infants.csv.gz` has 267,646 births in the 87 counties of Minnesota, with
times drawn from a known Weibull model. The counties' centres are the US Census Bureau's (2010).
"""

from pathlib import Path

import pandas as pd

import pyinla_lite as il
from validation.comparison import Comparison

STUDY = "Infant mortality (simulated)"
FORMULA = "days ~ girl + race + mother_age + weight_kg + births"
FRAILTIES = {
    "no frailty": "",
    "iid": " + iid(fips)",
    "CAR": " + icar(fips)",
    "geostatistical": " + exponential(lon, lat, lonlat=True)",
}
TRUTH = {
    "family.shape": 0.484,
    "Intercept": -2.74,
    "girl": -0.183,
    "race[T.black]": -0.105,
    "race[T.native]": 0.782,
    "race[T.unknown]": 0.831,
    "mother_age": -0.004,
    "weight_kg": -1.932,
    "births": 0.119,
}
# Nine independent estimates all fall within this many sds of the truth 95% of the time.
SDS = 2.77


def run(data: Path | None) -> list[Comparison]:
    if data is None:
        return []
    centres = pd.read_csv(data / "us_counties/centers_2010.csv", usecols=["fips", "lon", "lat"])
    births = pd.read_csv(data / "simulated/infants.csv.gz").merge(centres, on="fips", how="left")
    births["race"] = pd.Categorical(births["race"], ["white", "black", "native", "unknown"])
    graph = il.read_graph(data / "simulated/infants_edges.csv")
    found = []
    for name, term in FRAILTIES.items():
        fit = il.fit(FORMULA + term, births, il.Weibull(event="died"), graph=graph)
        found.append(Comparison(STUDY, f"DIC, {name}", fit.criteria["dic"]))
        found.append(Comparison(STUDY, f"p_D, {name}", fit.criteria["p_dic"]))
        if name == "CAR":
            summary = pd.concat([fit.fixed, fit.hyper])
            found += [
                Comparison(STUDY, key, summary.at[key, "mean"], truth, SDS * summary.at[key, "sd"], "true value")
                for key, truth in TRUTH.items()
            ]
    return found
