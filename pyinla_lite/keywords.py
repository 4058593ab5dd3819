"""Checks on the plain values that users give to keywords. `name` is the keyword, for the message."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from pyinla_lite.errors import InputError, examples

T = TypeVar("T")


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"{least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name}= takes a whole number, {allowed}; got {value!r}.")
    return int(value)


def finite(value: Any, name: str, positive: bool = False) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)) or (positive and float(value) <= 0):
        raise InputError(f"{name}= takes one number{' above zero' if positive else ''}; got {value!r}.")
    return float(value)


def switch(value: Any, name: str) -> None:
    """Refuse anything but True, False and None, so that `scale=0.5` is not read as True."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}= takes True or False, not {value!r}.")


def one_of(choices: Mapping[str, T], key: Any, name: str) -> T:
    """The choice that the user named."""
    if not isinstance(key, str) or key not in choices:
        raise InputError(f"{name}={key!r} is not known. Choose from {examples(choices, 12)}.")
    return choices[key]
