"""What the user asked for, before it meets the table."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from operator import is_
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.registry import FAMILIES

DEFAULTS = ("weak", "r-inla")


@dataclass(frozen=True)
class Specification:
    """With the table, this is all that is needed to build a model again. `graphs` are by area column."""

    formula: str
    family: Family
    graphs: Mapping[str, Graph]
    effects: tuple[Effect, ...] = ()
    weights: Any = None
    fixed_prior: Any = None
    defaults: str = "weak"

    def __post_init__(self) -> None:
        for name in ("family", "effects", "weights", "fixed_prior"):
            object.__setattr__(self, name, _detached(getattr(self, name)))


def _detached(value: Any) -> Any:
    """With its own copy of each array in it, so that what the user later does to theirs cannot reach the fit."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | dict) or sparse.issparse(value):
        return value.copy()
    if type(value) is tuple:
        return value if all(map(is_, items := tuple(map(_detached, value)), value)) else items
    if not is_dataclass(value) or isinstance(value, type) or callable(value):
        return value
    own = value
    for field in fields(value):
        if (part := _detached(given := getattr(value, field.name, None))) is not given:
            own = copy(own)
            object.__setattr__(own, field.name, part)
    return own


def as_family(family: Any) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        return family()
    names = {name.replace("_", ""): kind for name, kind in FAMILIES.items()}
    key = family.lower().replace("_", "").replace("-", "").replace(" ", "") if isinstance(family, str) else None
    if key not in names:
        raise InputError(
            f"{family!r} is not a family. Give one such as il.Poisson(), or a name: {', '.join(FAMILIES)}."
        )
    return names[key]()


def as_effects(effects: Any) -> tuple[Effect, ...]:
    if effects is None:
        return ()
    listed = tuple(effects) if isinstance(effects, list | tuple) else (effects,)
    if wrong := [effect for effect in listed if not isinstance(effect, Effect)]:
        raise InputError(f"effects= takes a list such as [il.icar('area')], but it holds {wrong[0]!r}.")
    return listed
