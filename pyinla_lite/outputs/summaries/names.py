"""Finding coefficients, levels and predictors by the names that users know them by."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.matching import positions
from pyinla_lite.posterior.solution import PosteriorLevels, Solution


def unknown(name: Any, kind: str, known: Iterable[str]) -> str:
    """The message for a name that the model lacks."""
    known = list(known)
    near = difflib.get_close_matches(str(name), known, n=1, cutoff=0.75)
    hint = f"Did you mean {near[0]!r}?" if near else f"It has {examples(known, 15) or 'none'}."
    return f"The model has no {kind} {name!r}. {hint}"


def coefficients(solution: Solution) -> dict[str, tuple[PosteriorLevels, int]]:
    return {name: (levels, j) for levels in solution.coefficient_levels for j, name in enumerate(levels.labels)}


def find_level(solution: Solution, name: str, level: Any) -> tuple[PosteriorLevels, int]:
    """A level of an effect, by its label: a tuple where the effect has several columns. Ids match in any spelling."""
    levels = solution.levels_of(name)
    labels, parts = levels.labels, level if isinstance(level, tuple) else (level,)
    if len(parts) == labels.nlevels and all(np.ndim(part) == 0 for part in parts):
        columns = (pd.factorize(labels.get_level_values(k)) for k in range(labels.nlevels))
        same = [codes == positions(known, [part])[0] for (codes, known), part in zip(columns, parts, strict=True)]
        if len(found := np.flatnonzero(np.all(same, axis=0))):
            return levels, int(found[0])
    raise InputError(f"The effect {name!r} has no level {level!r}. Its levels are {examples(labels)}.")


def find_predictor(solution: Solution, name: Any) -> int:
    """By the family's argument that holds its formula, such as "nonzero"; None is the main one."""
    own = solution.outcome.response.predictors
    named = {predictor.name: k for k, predictor in enumerate(own) if predictor.formula is not None}
    if name is not None and (not isinstance(name, str) or name not in named):
        raise InputError(unknown(name, "second predictor", named))
    return 0 if name is None else named[name]
