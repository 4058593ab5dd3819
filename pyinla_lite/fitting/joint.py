"""`fit_joint`: several responses, each with its own table and family, that share effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.fitting.fit import solve
from pyinla_lite.fitting.joint_result import JointFit
from pyinla_lite.fitting.likelihood import LIKELIHOOD_METHODS
from pyinla_lite.fitting.options import Options
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.specification import Specification, as_effects, as_family

EXAMPLE = '{"cases": ("y ~ shared(icar(area))", cases, il.Poisson(exposure="E")), "survey": (...)}'


def fit_joint(
    responses: Mapping[str, tuple[str, pd.DataFrame, Family | str]],
    *,
    graph: Any = None,
    effects: Mapping[str, Sequence[Effect]] | None = None,
    weights: Mapping[str, Any] | None = None,
    fixed_prior: Any = None,
    defaults: str = "weak",
    method: str = "auto",
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    corrections: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> JointFit:
    """Fit several responses at once. They have in common each `shared` or `linked` term that their formulas repeat.

    The names of a response's own coefficients, effects and hyperparameters begin with its name, as in "cases.x". The
    other keywords are those of `fit`.

    Args:
        responses: by name, each one's formula, table and family. Loadings are relative to the first.
        effects: by response, further effects that are built in code.
        weights: by response, its column of likelihood weights, or `il.Frequency(column)`.
        fixed_prior: one for all coefficients, or a dict of them by full name.
    """
    _check_responses(responses)
    if method in LIKELIHOOD_METHODS:
        raise InputError(f'method="{method}" takes a single response. Use "auto", or "eb" for a quick fit.')
    own_effects, own_weights = _by_response(effects, responses, "effects"), _by_response(weights, responses, "weights")
    priors, given = _priors_by_response(fixed_prior, responses), {}
    for name, (formula, data, family) in responses.items():
        rest = as_effects(own_effects.get(name)), own_weights.get(name), priors[name], defaults
        given[name] = Specification(formula, as_family(family), {}, *rest), data
    options = Options.given(seed, threads, corrections, chains, draws, warmup)
    return JointFit(solve(given, graph, method, options, progress))


def _check_responses(responses: Any) -> None:
    if not isinstance(responses, Mapping) or len(responses) < 2:
        raise InputError(f"fit_joint takes a dict of two or more responses, as in {EXAMPLE}. For one, use il.fit.")
    for name, given in responses.items():
        if not isinstance(name, str) or not name.strip() or "." in name:
            raise InputError(f"The name of a response is text without a dot, unlike {name!r}.")
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise InputError(f"The response {name!r} needs a formula, a table and a family, as in {EXAMPLE}.")


def _by_response(given: Any, names: Mapping[str, Any], keyword: str) -> Mapping[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and set(given) <= set(names)):
        raise InputError(f"{keyword}= takes a dict whose keys are among the responses: {examples(names)}.")
    return given or {}


def _priors_by_response(fixed_prior: Any, names: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(fixed_prior, Mapping):
        return dict.fromkeys(names, fixed_prior)
    owners = {key: str(key).partition(".")[0] for key in fixed_prior}
    if strays := [key for key, owner in owners.items() if owner not in names]:
        raise InputError(
            f"fixed_prior= names {examples(strays)}, but a coefficient begins with the name of its response, as in "
            f"'{next(iter(names))}.{strays[0]}'."
        )
    return {name: {key: own for key, own in fixed_prior.items() if owners[key] == name} or None for name in names}
