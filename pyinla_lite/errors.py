"""The exceptions and warnings that reach users."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from itertools import islice

from pyinla_lite.contexts import holding

_HEARD = ContextVar("heard", default=True)


class InputError(ValueError):
    """A fault in the data, the files or the model. The message names the cause and the way out."""


class FitError(RuntimeError):
    """The computation failed on valid input. The message says at which step, and why."""


class InputWarning(UserWarning):
    """The input was usable, but was repaired or says little about part of the model."""


class SeparationWarning(InputWarning):
    """The data bound the coefficients of some groups of rows on one side at most."""


class BiasWarning(InputWarning):
    """The input was usable, but the rates may be wrong, or may leave cases out."""


class TextWarning(InputWarning):
    """A column that is mostly numbers was read as text."""


class SolverWarning(UserWarning):
    """CHOLMOD is missing, so the slower solver is used."""


class FitWarning(UserWarning):
    """The fit finished, but its approximation or its chains may not be trustworthy."""


def is_serious(category: type[Warning]) -> bool:
    """Whether a warning of this kind puts the results in doubt."""
    return issubclass(category, BiasWarning | FitWarning)


def examples(values: Iterable[object], limit: int = 5) -> str:
    """The first few offending values, and how many more there are, for use in a message."""
    rest = iter(values)
    shown = ", ".join(repr(str(value)) if isinstance(value, str) else str(value) for value in islice(rest, limit))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def unheard() -> contextlib.AbstractContextManager[None]:
    """For work that repeats what has been warned of already. Unlike a filter, it leaves other threads alone."""
    return holding(_HEARD, False)


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the first line outside this package, which is the one that the user wrote."""
    if not _HEARD.get():
        return
    package, frame, level = os.path.dirname(__file__), inspect.currentframe(), 1
    # Decorators and lazy tables put frames of the standard library between ours.
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__, functools.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
