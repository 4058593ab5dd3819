"""The two models of Jay, Oleson, Charlton and Arab (2021), with their priors, for the cells of a study."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pyinla_lite.checks.priors import Dominance
from pyinla_lite.checks.verdict import Finding, Verdict
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.model.effects.times.ordering import reader_for
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.named.hurdle import Hurdle
from pyinla_lite.model.families.named.poisson import Poisson
from pyinla_lite.model.priors import Normal

DIFFUSE = Normal(0, 30)
# With fewer cells than this on one side, the data bound a coefficient too weakly for the diffuse prior.
FEW = 5
_SD = "sd=HalfCauchy(10)"
_COURSE = f"{_SD}, rho=Uniform(-1, 1)"
_OF_AGES = ("C(age)", "nonzero.C(age)")
# The topic of a finding that the first stage's priors apply at log(population) = 0, as they are meant to.
ORIGIN = "Origin"


def _several(cells: pd.DataFrame, key: str) -> bool:
    return key in cells and cells[key].nunique() > 1


def _levels(cells: pd.DataFrame) -> str:
    return "0 + C(age)" if _several(cells, "age") else "1"


def _space_and_time(cells: pd.DataFrame, course: str = _COURSE) -> str:
    space = f"icar(area, name='space', {_SD}, scale=False)"
    if "part" in cells:
        space += " + iid(part, name='part', sd=1)"
    if not _several(cells, "time"):
        return space
    if reader_for(pd.Index(cells["time"].unique())) is None:
        warn("The order of the times cannot be read from their labels, so each has an independent effect.")
        return f"{space} + iid(time, name='time', {_SD})"
    return f"{space} + ar1(time, name='time', {course})"


def count_formula(cells: pd.DataFrame, held: pd.Series | None = None) -> str:
    """The Poisson model's predictor, which is also stage 2 of the hurdle.

    held: an earlier fit's hyperparameters, at which those of its AR(1) over time are to stay.
    """
    course = (
        _COURSE if held is None or "time.rho" not in held else "sd={}, rho={}".format(*held[["time.sd", "time.rho"]])
    )
    noise = "area, time" if _several(cells, "time") else "area"
    return f"count ~ {_levels(cells)} + {_space_and_time(cells, course)} + iid({noise}, name='noise', {_SD})"


def _ranges(cells: pd.DataFrame) -> tuple[str, str] | None:
    return ("low", "high") if (cells["count"].isna() & cells["low"].notna()).any() else None


def _hurdle(cells: pd.DataFrame, link: str) -> Family:
    size = "C(age):np.log(population)" if _several(cells, "age") else "np.log(population)"
    nonzero = f"~ {_levels(cells)} + {size} + {_space_and_time(cells)}"
    return Hurdle(nonzero=nonzero, link=link, exposure="population", censored=_ranges(cells))


def _poisson(cells: pd.DataFrame, link: str) -> Family:
    return Poisson(exposure="population", censored=_ranges(cells))


MODELS: dict[str, Callable[[pd.DataFrame, str], Family]] = {"hurdle": _hurdle, "poisson": _poisson}


def coefficient_priors(cells: pd.DataFrame, model: str) -> dict[str, Normal]:
    """The paper's diffuse priors, except for an age group whose data bound a coefficient on one side only.

    Its posterior would be a diffuse prior cut off at a wall, and approximate draws that cross the wall ruin the rates.
    Such a group is centred on what Poisson counts at its own crude rate r imply: log r in stage 2, and
    cloglog P(y > 0) = log r + log n in stage 1.
    """
    priors: dict[str, Normal] = {}
    held = []
    groups = cells.groupby("age", sort=False) if _several(cells, "age") else [(None, cells)]
    for age, rows in groups:
        level = "Intercept" if age is None else f"C(age)[{age}]"
        slope = "np.log(population)" if age is None else f"{level}:np.log(population)"
        rows = rows[rows["low"].notna() & (rows["population"] > 0)]
        if rows.empty:
            raise InputError(f"The age group {age!r} has no count with a population. Fill it in, or drop its rows.")
        cases = rows[["low", "high"]].mean(axis=1).sum()
        log_rate = float(np.log((cases + 0.5) / rows["population"].sum()))
        zeros, some, several = ((test).sum() for test in (rows["high"] == 0, rows["low"] > 0, rows["low"] > 1))
        own = {level: DIFFUSE if (several if model == "hurdle" else some) >= FEW else Normal(log_rate, 1)}
        if model == "hurdle":
            first = (DIFFUSE, DIFFUSE) if min(zeros, some) >= FEW else (Normal(log_rate, 2), Normal(1, 0.25))
            own |= {f"nonzero.{name}": prior for name, prior in zip((level, slope), first, strict=True)}
        priors |= own
        held += [age] if any(prior is not DIFFUSE for prior in own.values()) else []
    if held:
        warn(
            f"{'The table has' if held == [None] else f'The ages {examples(held, 20)} have'} too few zeros, or too few "
            "counts above them, for the paper's diffuse priors. The coefficients concerned get priors centred on what "
            "Poisson counts at the crude rate imply."
        )
    return priors


def without_false_alarm(verdict: Verdict) -> Verdict:
    """The coefficients that `coefficient_priors` holds are meant to follow their priors."""

    def judged(finding: Finding) -> Finding:
        if isinstance(finding, Dominance) and all(name.startswith(_OF_AGES) for name in finding.names):
            return replace(finding, ok=True, advice="That is to be expected of age groups with few cases or few zeros.")
        return finding

    return Verdict(tuple(judged(finding) for finding in verdict.findings if finding.topic != ORIGIN))


def default_model(cells: pd.DataFrame) -> str:
    """The hurdle, unless its first stage would have nothing to learn from."""
    if ((cells["count"] == 0) & (cells["population"] > 0)).any():
        return "hurdle"
    warn("No count is known to be zero, so a hurdle has nothing to explain: the Poisson model is fitted instead.")
    return "poisson"


def expected(cells: pd.DataFrame, rates: pd.Series) -> pd.Series:
    """Each cell's cases at these rates by age."""
    if "age" not in cells:
        return cells["population"] * rates.iloc[0]
    codes, ages = pd.factorize(cells["age"])
    return cells["population"] * rates.reindex(ages).to_numpy()[codes]
