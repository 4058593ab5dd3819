"""Keywords that hold one setting for all groups, or a dict with one for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters, join, spans
from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.binding import Structured
from pyinla_lite.model.effects.levels import listed_levels
from pyinla_lite.model.effects.structure import Levels
from pyinla_lite.model.hyper import POWERS, Scale
from pyinla_lite.model.matching import positions

MOST_GROUPS = 30


def read_groups(data: pd.DataFrame, name: str, order: Any = None) -> Levels:
    groups = listed_levels(data, name, order)
    if not 2 <= len(groups) <= MOST_GROUPS:
        raise InputError(
            f"Correlated effects need 2 to {MOST_GROUPS} groups, but column {name!r} has {len(groups):,}: "
            f"{examples(groups.labels)}. Name the column of groups second, or use by= for independent ones."
        )
    return groups


def for_each(setting: Any, labels: Sequence[Any], keyword: str) -> list[Any]:
    """The setting of each label. A dict is held as pairs, and leaves None for the labels that it omits."""
    if not isinstance(setting, tuple):
        return [setting] * len(labels)
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in setting):
        raise InputError(f"{keyword}= takes one prior or number, or a dict by {examples(labels)}; got {setting!r}.")
    places = positions(labels, [name for name, _ in setting])
    if unknown := [name for (name, _), place in zip(setting, places, strict=True) if place < 0]:
        raise InputError(f"{keyword}= names {examples(unknown)}, but the choices are {examples(labels)}.")
    given = dict(zip(places, (own for _, own in setting), strict=True))
    return [given.get(place) for place in range(len(labels))]


@dataclass(frozen=True)
class Several:
    """Scalar hyperparameters, laid end to end."""

    parameters: Parameters
    blocks: tuple[tuple[Parameters, slice], ...]

    @classmethod
    def of(cls, blocks: Sequence[Parameters]) -> "Several":
        return cls(join(*blocks), tuple(zip(blocks, spans([block.size for block in blocks]), strict=True)))

    def read(self, theta: Array) -> Array:
        """Their values, along a first axis."""
        return np.array([value for block, span in self.blocks for value in block.values(theta[span]).values()])


def scales(effect: Structured, contexts: Sequence[Context], labels: Sequence[Any], name: str = "sd[{}]") -> Several:
    """One sd for each label, from the effect's `sd=`, `variance=` or `precision=`."""
    given = zip(*(for_each(getattr(effect, keyword), labels, keyword) for keyword in POWERS), strict=True)
    blocks = [
        Scale(*settings).parameters(effect.default_scale(context), 0.3 * context.unit).renamed(_to(name.format(label)))
        for settings, context, label in zip(given, contexts, labels, strict=True)
    ]
    return Several.of(blocks)


def _to(name: str) -> Any:
    return lambda old: name


def pair_names(labels: Sequence[Any], stem: str = "corr") -> list[str]:
    """In the order of the upper triangle, row by row."""
    return [f"{stem}[{one},{two}]" for place, one in enumerate(labels) for two in labels[place + 1 :]]


def correlations(covariance: Array, names: Sequence[str]) -> dict[str, Array]:
    """The correlations of matrices that lie along the last two axes."""
    size = covariance.shape[-1]
    pairs = ((g, h) for g in range(size) for h in range(g + 1, size))
    sds = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return {n: covariance[..., g, h] / (sds[..., g] * sds[..., h]) for n, (g, h) in zip(names, pairs, strict=True)}
