"""Flags' text as numbers and priors. The text is parsed, never run."""

import argparse
import ast
import math
import re
from collections.abc import Callable
from typing import Any

from pyinla_lite import priors
from pyinla_lite.errors import InputError

_PRIORS = {name.lower(): getattr(priors, name) for name in priors.__all__}
_CALL = re.compile(r"\s*(?:il\.)?(?:priors\.)?(\w+)\s*(\(.*\))\s*", re.DOTALL)


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more, not {text!r}")
        return int(text)

    return whole_number


def number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def positive(text: str) -> float:
    value = number(text)
    if value is None or value <= 0:
        raise argparse.ArgumentTypeError(f"must be a number above zero, such as 100000, not {text!r}")
    return value


def is_call(text: str) -> bool:
    return _CALL.fullmatch(text) is not None


def prior(text: str, flag: str) -> Any:
    """A prior from text such as "PC(1, 0.01)", whose arguments must be plain numbers."""
    match = _CALL.fullmatch(text)
    way_out = f"Write one such as 'Normal(0, 10)' or 'PC(1, 0.01)'; the priors are {', '.join(priors.__all__)}."
    if match is None or match[1].lower() not in _PRIORS:
        raise InputError(f"{flag}: {text!r} is not a prior. {way_out}")
    try:
        call = ast.parse(f"prior{match[2]}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError("more than one call")
        arguments = [ast.literal_eval(node) for node in call.args]
        keywords = {str(node.arg): ast.literal_eval(node.value) for node in call.keywords}
    except (SyntaxError, ValueError, TypeError) as error:
        raise InputError(f"{flag}: the arguments in {text!r} must be plain numbers. {way_out}") from error
    try:
        return _PRIORS[match[1].lower()](*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"{flag}: {text!r} cannot be used: {error}") from error
