"""A spatial cure model for interval-censored relapse, by both engines.

`smoking_cessation` has 223 quitters from the Lung Health Study (Murray and colleagues), on a map of 81 zip-code areas.
The published figures are those of Banerjee and Carlin (2004), from table 1 of Banerjee (2016), Annual Review of Public
Health 37. The long run is of exactly the model below, by the no-U-turn sampler.
"""

from pathlib import Path

import pandas as pd

import pyinla_lite as il
from validation.comparison import Comparison

STUDY = "Smoking cessation, spatial cure"
CAR = "car(area, sd=PC(0.5, 0.01), rho=Uniform(0, 1))"
SLOPES = ["female", "duration", "intervention", "cigarettes"]
LONG_RUN = {
    "Intercept": -2.757,
    "female": 0.406,
    "duration": 0.020,
    "intervention": 0.422,
    "cigarettes": -0.037,
    "family.cure": 0.689,
    "shape.Intercept": 0.976,
    "area.sd": 0.075,
    "shape.area.sd": 0.090,
}
PUBLISHED = {
    "Intercept": -2.72,
    "female": 0.291,
    "duration": -0.025,
    "intervention": -0.355,
    "cigarettes": 0.010,
    "family.cure": 0.694,
}
UNLIKE_THE_PAPER = "The long run misses it too. The paper's priors differ, and its two effects are correlated."
# Medians agree if they are within this many posterior sds.
SAME_MODEL, OTHER_PRIORS = 0.25, 0.5


def summary(data: Path, method: str) -> pd.DataFrame:
    folder = data / "smoking_cessation"
    priors = dict.fromkeys(["Intercept", *SLOPES], il.priors.Normal(0, 10))
    fit = il.fit(
        f"left ~ {' + '.join(SLOPES)} + {CAR}",
        pd.read_csv(folder / "data.csv"),
        il.Weibull(upper="right", shape=f"~ 1 + {CAR}", cure=il.priors.Uniform(0, 1)),
        graph=il.read_graph(folder / "edges.csv"),
        fixed_prior=priors | {"shape.Intercept": il.priors.Normal(0, 1)},
        method=method,
        seed=1,
    )
    return pd.concat([fit.fixed, fit.hyper])


def run(data: Path | None) -> list[Comparison]:
    if data is None:
        return []
    tables = {method: summary(data, method) for method in ("laplace", "mcmc")}
    laplace, mcmc, sd = tables["laplace"]["q0.5"], tables["mcmc"]["q0.5"], tables["mcmc"]["sd"]
    found = []
    for name, value in LONG_RUN.items():
        within = SAME_MODEL * sd[name]
        found += [
            Comparison(STUDY, f"{name}, Laplace", laplace[name], value, within, "long run"),
            Comparison(STUDY, f"{name}, MCMC", mcmc[name], value, within, "long run"),
            Comparison(STUDY, f"{name}, Laplace against MCMC", laplace[name], mcmc[name], within, 'method="mcmc"'),
        ]
    for name, value in PUBLISHED.items():
        within = OTHER_PRIORS * sd[name]
        miss = UNLIKE_THE_PAPER if abs(LONG_RUN[name] - value) > within else ""
        found.append(Comparison(STUDY, f"{name}, MCMC", mcmc[name], value, within, "Banerjee and Carlin (2004)", miss))
    return found
