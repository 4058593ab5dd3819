"""What is kept of a fit, and how its solution is built again from that."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.building import build_model
from pyinla_lite.model.editions import LATEST, reading_by
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.formula import parse
from pyinla_lite.model.specification import Specification
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.storage.fingerprint import Fingerprint, differences, fingerprint
from pyinla_lite.storage.kinds import Omitted
from pyinla_lite.storage.posteriors import solution_from, state_of
from pyinla_lite.storage.screening import UntrustedError, screened_parse

_STILL = "The stored summaries (fixed, hyper, effects, linear_predictor, criteria) can be read as they are."


@dataclass(frozen=True)
class Contents:
    """states, fingerprints: one for each of the model's parts.

    summaries: by the name of the attribute of `Fit`.
    notes: what `fit_many` needs in order to resume.
    edition: of the rules by which the formula and the table were read.
    """

    specification: Specification
    data: pd.DataFrame
    method: str
    seed: int
    states: list[Any]
    fingerprints: list[Fingerprint]
    summaries: dict[str, Any]
    notes: dict[str, Any] = field(default_factory=dict)
    edition: int = LATEST


def contents_of(solution: Solution, summaries: dict[str, Any]) -> Contents:
    model, fingerprints = solution.model, []
    (outcome,) = model.outcomes
    for part, placement, posterior in zip(model.parts, outcome.placements, solution.posteriors, strict=True):
        thetas, weights = posterior.thetas()
        centre = np.average(thetas, axis=1, weights=weights) if len(thetas) else np.zeros(0)
        fingerprints.append(fingerprint(part, placement, centre.astype(float)))
    states = [state_of(posterior) for posterior in solution.posteriors]
    return Contents(
        outcome.specification, outcome.data, solution.method, solution.seed, states, fingerprints, summaries
    )


def with_effects(contents: Contents, given: Mapping[str, Effect]) -> Contents:
    """With the effects that could not be stored put back, by name."""
    effects: tuple[Any, ...] = contents.specification.effects
    omitted = [effect.name for effect in effects if isinstance(effect, Omitted)]
    if extra := [name for name in given if name not in omitted]:
        lacks = f"lacks only {examples(omitted)}" if omitted else "lacks none"
        raise InputError(f"effects= holds {examples(extra)}, but of its effects the saved fit {lacks}.")
    whole: Any = tuple(given.get(effect.name, effect) if isinstance(effect, Omitted) else effect for effect in effects)
    return replace(contents, specification=replace(contents.specification, effects=whole))


def rebuild(contents: Contents, trust: bool) -> Solution:
    """Nothing is fitted: the model is built from the specification, and given the stored state."""
    if omitted := [effect.name for effect in contents.specification.effects if isinstance(effect, Omitted)]:
        raise InputError(
            f"The effect {examples(omitted)} holds a function, which a file cannot store. Pass it again, as in "
            f"il.load(path, effects=[il.custom(...)]). {_STILL}"
        )
    try:
        with warnings.catch_warnings(), reading_by(contents.edition):
            # They were given when the model was fitted.
            warnings.simplefilter("ignore")
            read, centring = parse if trust else screened_parse, contents.method in ("reml", "ml")
            model = build_model(contents.specification, contents.data, read=read, centring=centring)
        pairs = zip(contents.fingerprints, model.parts, model.outcomes[0].placements, strict=True)
        if not (changed := [name for stored, part, own in pairs for name in differences(stored, part, own)]):
            return solution_from(model, contents.states, contents.method, contents.seed)
    except UntrustedError as error:
        raise InputError(
            f"{error} A formula can run any code, so this one was not evaluated. If you have read it and trust it, "
            f"use il.load(path, trust=True). {_STILL}"
        ) from None
    except Exception as error:
        raise InputError(f"The saved model cannot be built again ({error}). Fit it again. {_STILL}") from error
    raise InputError(
        f"The model as it is built now differs from the saved one, in: {examples(changed)}. Its posterior would be "
        "misread. If you passed effects=, pass those that were fitted; otherwise open the file with the release that "
        f"wrote it, or fit again. {_STILL}"
    )
