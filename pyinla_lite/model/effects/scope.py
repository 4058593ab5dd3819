"""The names that an effect's term in a formula may use."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyinla_lite import priors
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.registry import EFFECTS


def _with_chosen_defaults(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, with the defaults of its arguments among the model's choices."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        parameters = inspect.signature(function).parameters
        positional = [key for key, own in parameters.items() if own.kind is own.POSITIONAL_OR_KEYWORD]
        given = {*positional[: len(arguments)], *keywords}
        now = {key: own.default for key, own in parameters.items() if own.default is not own.empty}
        then = chosen(f"{name}()", now, keywords=now) if now else {}
        return function(*arguments, **keywords, **{key: value for key, value in then.items() if key not in given})

    return call


_EFFECTS = {name: _with_chosen_defaults(name, function) for name, function in EFFECTS.items()}
_PRIORS = {name: _with_chosen_defaults(name, getattr(priors, name)) for name in priors.__all__}
_PREFIXED = SimpleNamespace(**_PRIORS)
SCOPE = {**_EFFECTS, **_PRIORS, "np": np, "priors": _PREFIXED, "il": SimpleNamespace(priors=_PREFIXED, **_EFFECTS)}
