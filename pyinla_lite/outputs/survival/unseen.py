"""Warnings for curves that rest on a stretch of time in which nobody was under observation."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import warn
from pyinla_lite.model.families.survival.columns import middle_times
from pyinla_lite.model.families.survival.late_cox import LateCoxTimes
from pyinla_lite.model.families.survival.parametric import Parametric
from pyinla_lite.outputs.survival.subjects import survival_likelihood
from pyinla_lite.posterior.solution import Solution

# A stretch matters if it is this share of the time from the first entry to the last exit.
_LONG = 0.2
# A curve from time zero is of little use if it falls below this before anyone is seen.
_FEW_LEFT = 0.05


def _long_gaps(solution: Solution) -> list[tuple[float, float]]:
    """The stretches with nobody at risk; the first ends at the first entry, and has no beginning."""
    columns = survival_likelihood(solution).take(np.flatnonzero(solution.outcome.weights)).columns
    order = np.argsort(columns["entry"])
    entry, covered = columns["entry"][order], np.maximum.accumulate(middle_times(columns)[order])
    least = _LONG * (covered[-1] - entry[0])
    long = np.flatnonzero(entry[1:] - covered[:-1] > least)
    return [(-np.inf, entry[0] - least), *zip(covered[long], entry[long + 1], strict=True)]


def warn_of_unseen_time(solution: Solution, start: float, end: float) -> None:
    """For survival from `start` to `end`."""
    likelihood = survival_likelihood(solution)
    if isinstance(likelihood, LateCoxTimes):
        for low, high in _long_gaps(solution)[0 if start else 1 :]:
            if start < high and end > low:
                high = max(high, likelihood.first_time)
                warn(
                    f"Nobody was at risk from {max(low, start):g} to {high:g}, so the data do not say how far the "
                    f"curve falls there. For survival beyond that stretch, give after={np.ceil(high * 100) / 100:g}."
                )
    elif isinstance(likelihood, Parametric) and likelihood.window is not None and not start:
        first = likelihood.columns["entry"][solution.outcome.weights > 0].min(keepdims=True)
        left = np.exp(likelihood.log_survival(first, likelihood.start()[:, None], likelihood.parameters.start))
        if left[0] < _FEW_LEFT:
            warn(
                f"These curves start at time zero, and the model has almost every event before {first[0]:g}, when "
                f"the first subject entered. For the survival of those who got that far, give after={first[0]:g}."
            )


def warn_of_unseen_hazard(solution: Solution, times: Array) -> None:
    likelihood = survival_likelihood(solution)
    if isinstance(likelihood, LateCoxTimes):
        for low, high in _long_gaps(solution):
            if len(inside := times[(low < times) & (times < high)]):
                warn(f"Nobody was at risk near {inside[0]:g}, so the hazard there only continues its trend elsewhere.")
