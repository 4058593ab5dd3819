"""Checks on the arguments that several results share."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from pyinla_lite.errors import InputError, examples
from pyinla_lite.posterior.solution import Solution

T = TypeVar("T")

# Draws of the latent field are held all at once.
MOST_NUMBERS = 1_000_000_000
# By default, as many draws as keep rows times draws near the budget.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 10_000_000, 1_000, 8_000


def latent_size(solution: Solution) -> int:
    return sum(part.problem.size for part in solution.model.parts)


def draw_count(solution: Solution, draws: Any, rows: int = 0, least: int = 2, name: str = "draws") -> int:
    """The user's number of draws, checked; without one, what the budget allows for so many rows."""
    size = latent_size(solution)
    if draws is None:
        return int(np.clip(BUDGET // max(rows, size, len(solution.model.data)), FEWEST_DRAWS, MOST_DRAWS))
    if not isinstance(draws, Integral) or isinstance(draws, bool) or int(draws) < least:
        raise InputError(f"{name}= is the number of draws: a whole number, {least} or more; got {draws!r}.")
    if int(draws) > (most := MOST_NUMBERS // max(size, rows, 1_000)):
        raise InputError(f"{draws:,} draws of this model would not fit in memory. Ask for at most {most:,} at a time.")
    return int(draws)


def generator(solution: Solution, seed: Any, purpose: str) -> np.random.Generator:
    if seed is None:
        return solution.rng(purpose)
    if isinstance(seed, np.random.Generator):
        return seed
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed= takes a whole number, 0 or more, or a NumPy Generator; got {seed!r}.")
    return np.random.default_rng(int(seed))


def finite(value: Any, name: str, positive: bool = False) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)) or (positive and float(value) <= 0):
        raise InputError(f"{name}= takes one number{' above zero' if positive else ''}; got {value!r}.")
    return float(value)


def one_of(choices: Mapping[str, T], key: Any, name: str) -> T:
    if not isinstance(key, str) or key not in choices:
        raise InputError(f"{name}={key!r} is not known. Choose from {examples(choices, 12)}.")
    return choices[key]
