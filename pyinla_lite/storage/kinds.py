"""Everything that a file may hold, under tags that outlive the modules' names.

A record is stored by the names of its fields. A new field needs a default; any other change needs a migration.
"""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.exports import snake_case
from pyinla_lite.model.families.registry import FAMILIES
from pyinla_lite.model.hyper import Scale
from pyinla_lite.model.priors import LogitNormal, Prior, Wishart
from pyinla_lite.model.specification import Specification
from pyinla_lite.model.weights import Frequency, Survey
from pyinla_lite.outputs.summaries.summary import Summary
from pyinla_lite.storage.codec import Encoder, UnstorableError, record
from pyinla_lite.storage.fingerprint import Fingerprint
from pyinla_lite.storage.tables import TABLES
from pyinla_lite.storage.values import VALUES


@dataclass(frozen=True)
class Omitted:
    """Stands in the place of an effect that holds a function."""

    name: str


@dataclass(frozen=True)
class StoredOutcome:
    """One response of a model, with its own formula, family and table. A model's only response has no name."""

    name: str
    specification: Specification
    data: pd.DataFrame


def _concrete(base: Any, modules: tuple[str, ...]) -> Iterator[type]:
    """The classes below `base` that can have instances, in modules whose names begin with one of those."""
    for cls in base.__subclasses__():
        if cls.__module__.startswith(modules) and not inspect.isabstract(cls):
            yield cls
        yield from _concrete(cls, modules)


RECORDS: dict[str, type] = {
    "outcome": StoredOutcome,
    "specification": Specification,
    "graph": Graph,
    "summary": Summary,
    "fingerprint": Fingerprint,
    "weights.survey": Survey,
    "weights.frequency": Frequency,
    "scale": Scale,
    "prior.logit_normal": LogitNormal,
    "prior.wishart": Wishart,
    "effect.omitted": Omitted,
    # The rest are tagged by their classes' names, which therefore stay.
    **{f"family.{name}": family for name, family in FAMILIES.items()},
    **{
        f"effect.{snake_case(cls.__name__)}": cls
        for cls in _concrete(Effect, tuple(effect.__module__ for effect in EFFECTS.values()))
    },
    **{f"prior.{snake_case(cls.__name__)}": cls for cls in _concrete(Prior, ("pyinla_lite.",))},
}

KINDS = (*VALUES, *TABLES, *(record(tag, cls) for tag, cls in RECORDS.items()))


def storable(value: object) -> bool:
    try:
        Encoder(KINDS)(value)
    except UnstorableError:
        return False
    return True
