"""`load`: a fit from its file."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import pandas as pd

from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import InputError
from pyinla_lite.files.text import PathLike
from pyinla_lite.fitting.effect_tables import EffectTables
from pyinla_lite.fitting.result import Fit
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.specification import as_effects
from pyinla_lite.outputs.summaries.summary import Summary
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.storage.contents import Contents, rebuild, with_effects
from pyinla_lite.storage.saving import from_bytes, read_file


class LoadedFit(Fit):
    """The summaries are those stored. The model is built again when something first needs it."""

    def __init__(self, contents: Contents, trust: bool) -> None:
        self._stored, self._trust = contents, trust
        tables = contents.summaries
        self.effects = EffectTables(list(tables["effects"]), tables["effects"].__getitem__)
        for name in ("fixed", "hyper", "criteria", "linear_predictor", "fitted"):
            if name in tables:
                setattr(self, name, tables[name])

    @cached_property
    @computing()
    def _solution(self) -> Solution:  # type: ignore[override]
        return rebuild(self._stored, self._trust)

    def _contents(self) -> Contents:
        return self._stored

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not be trusted further than its original.
        function, (stored, effects, _) = super().__reduce__()
        return function, (stored, effects, self._trust)

    @property
    def method(self) -> str:
        return self._stored.method

    @property
    def formula(self) -> str:
        return self._stored.outcomes[0].specification.formula

    @property
    def family(self) -> Family:
        return self._stored.outcomes[0].specification.family

    @property
    def data(self) -> pd.DataFrame:
        return self._stored.outcomes[0].data.copy()

    def summary(self) -> Summary:
        return deepcopy(self._stored.summaries["summary"])


def restore(stored: bytes, effects: Mapping[str, Effect], trust: bool) -> Fit:
    """A fit from the bytes of its file, and the effects that those lack."""
    return LoadedFit(with_effects(from_bytes(stored), effects), trust)


def load(path: PathLike, *, trust: bool = False, effects: Sequence[Effect] = ()) -> Fit:
    """Open what `fit.save` wrote, in this release or an earlier one. Nothing is fitted again.

    Args:
        trust: evaluate the file's formulas even if they go beyond columns, arithmetic, effects and the usual
            transforms. A formula can run any code, so allow this only for a file from someone you trust.
        effects: the fit's `custom` effects that hold a function, which a file cannot store.
    """
    if not isinstance(trust, bool):
        raise InputError(f"trust= must be True or False; got {trust!r}.")
    given = {effect.name: effect for effect in as_effects(effects)}
    return LoadedFit(with_effects(read_file(path), given), trust)
