"""The two models of Jay, Oleson, Charlton and Arab (2021), with their priors, for a table from `cells.prepare`."""

from collections.abc import Callable

import pandas as pd

from pyinla_lite.errors import warn
from pyinla_lite.model.effects.ordering import reader_for
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.hurdle import Hurdle
from pyinla_lite.model.families.poisson import Poisson
from pyinla_lite.model.priors import Normal

COEFFICIENT_PRIOR = Normal(0, 30)
_SD = "sd=HalfCauchy(10)"


def _several(cells: pd.DataFrame, key: str) -> bool:
    return key in cells and cells[key].nunique() > 1


def _levels(cells: pd.DataFrame) -> str:
    return "0 + C(age)" if _several(cells, "age") else "1"


def _space_and_time(cells: pd.DataFrame) -> str:
    space = f"icar(area, name='space', {_SD}, scale=False)"
    if not _several(cells, "time"):
        return space
    if reader_for(pd.Index(cells["time"].unique())) is None:
        warn("The order of the times cannot be read from their labels, so each has an independent effect.")
        return f"{space} + iid(time, name='time', {_SD})"
    return f"{space} + ar1(time, name='time', {_SD}, rho=Uniform(-1, 1))"


def count_formula(cells: pd.DataFrame) -> str:
    """The Poisson model's predictor, which is also stage 2 of the hurdle."""
    noise = "area, time" if _several(cells, "time") else "area"
    return f"count ~ {_levels(cells)} + {_space_and_time(cells)} + iid({noise}, name='noise', {_SD})"


def _ranges(cells: pd.DataFrame) -> tuple[str, str] | None:
    return ("low", "high") if (cells["count"].isna() & cells["low"].notna()).any() else None


def _hurdle(cells: pd.DataFrame, link: str) -> Family:
    size = "C(age):np.log(population)" if _several(cells, "age") else "np.log(population)"
    nonzero = f"~ {_levels(cells)} + {size} + {_space_and_time(cells)}"
    return Hurdle(nonzero=nonzero, link=link, exposure="population", censored=_ranges(cells))


def _poisson(cells: pd.DataFrame, link: str) -> Family:
    return Poisson(exposure="population", censored=_ranges(cells))


MODELS: dict[str, Callable[[pd.DataFrame, str], Family]] = {"hurdle": _hurdle, "poisson": _poisson}


def default_model(cells: pd.DataFrame) -> str:
    """The hurdle, unless its first stage would have nothing to learn from."""
    if ((cells["count"] == 0) & (cells["population"] > 0)).any():
        return "hurdle"
    warn("No count is known to be zero, so a hurdle has nothing to explain: the Poisson model is fitted instead.")
    return "poisson"
