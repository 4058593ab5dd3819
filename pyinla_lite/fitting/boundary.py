"""Between the computation and the user: no raw exception, no NaN and no absurd figure passes without a word."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from inspect import getmembers, isfunction
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pyinla_lite.errors import FitError, FitWarning, InputError, examples, warn

T = TypeVar("T")

# What NumPy, SciPy and the engine raise when numbers go wrong. LinAlgError is a ValueError.
NUMERICAL = (ArithmeticError, ValueError, IndexError, RuntimeError)
# A positive quantity whose interval reaches this many times its median has an sd of about 5 on the log scale.
ABSURD_RATIO = 1e4
LIKELY_CAUSES = (
    "Look for extreme values (in the response, covariates, offsets or weights) and rescale them, for a response that "
    "never varies, and for terms that so few rows cannot support."
)


@contextmanager
def guarded(step: str) -> Iterator[None]:
    """Turn a numerical failure, or a lack of memory, into a `FitError` that names the step."""
    try:
        yield
    except (InputError, FitError):
        raise
    except MemoryError as error:
        raise FitError(
            f"There is not enough memory for {step} ({str(error) or 'an allocation failed'}). The model and the "
            "data are not at fault. Use threads=1, fewer draws or coarser effects, or a machine with more memory."
        ) from error
    except NUMERICAL as error:
        raise FitError(f"The computation of {step} broke down: {str(error).rstrip('.')}. {LIKELY_CAUSES}") from error


def guard_results(kind: type[T]) -> type[T]:
    """Guard each public method and lazy table of a class, the inherited ones too."""
    for name, member in getmembers(kind):
        guard: Callable[[Any], Any] = guarded(f"fit.{name}")
        if name.startswith("_"):
            continue
        if isinstance(member, cached_property):
            member.func = guard(member.func)
        elif isfunction(member):
            setattr(kind, name, guard(member))
    return kind


def finite(table: T, what: str, exempt: Any = False) -> T:
    """A table or a series, with a warning that names its rows with a NaN or an infinity that `exempt` does not mark."""
    frame: Any = table
    bad = ~(np.isfinite(frame.to_numpy(dtype=float)) | exempt)
    if bad.any():
        labels = examples(frame.index[bad if bad.ndim == 1 else bad.any(1)])
        warn(
            f"{what} cannot be given for {labels}: the figures are beyond the range of the arithmetic, and stand as "
            "inf or NaN. The data leave them almost unbounded, or their units are extreme; see fit.check(). "
            f"{LIKELY_CAUSES}",
            FitWarning,
        )
    return table


def finite_or_empty(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """The same for groups, where one without people is NaN. An overflow shows as an infinity."""
    return finite(table, what, exempt=not np.isinf(table.to_numpy(dtype=float)).any())


def remarked(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """A summary of positive quantities, with a warning where an interval is absurdly wide."""
    low, median, high = (table[name].to_numpy() for name in ("q0.025", "q0.5", "q0.975"))
    wide = (low >= 0) & (median > 0) & (np.maximum(high, table["mean"].to_numpy()) > ABSURD_RATIO * median)
    wide &= np.isfinite(table["mean"].to_numpy())
    if wide.any():
        first = int(wide.argmax())
        warn(
            f"The data say next to nothing about {what} of {examples(table.index[wide])}: one interval runs from "
            f"{low[first]:.2g} to {high[first]:.2g}, and its mean is {table['mean'].iloc[first]:.2g}. Do not report "
            "these figures. Look for a group without data or events, a forecast far ahead, or a covariate whose unit "
            "is far larger than its range; otherwise simplify the model or give firmer priors.",
            FitWarning,
        )
    return table
