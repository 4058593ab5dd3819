"""Fitting again where a sparse field proves too coarse for the range that was found."""

from collections.abc import Callable

from pyinla_lite.checks.resolution import fitted_resolutions
from pyinla_lite.model.choices import replaying
from pyinla_lite.model.model import Model
from pyinla_lite.posterior.solution import Solution


def refined(solution: Solution, build: Callable[[], Model], solve: Callable[[Model], Solution]) -> Solution:
    """Once at most: the finer form is chosen for its error, and the fit's check reports any that is left."""
    forms = {own.resolution.key: form for own in fitted_resolutions(solution) if (form := own.finer()) is not None}
    if not forms:
        return solution
    with replaying({}, {"form": lambda field, usual: tuple(forms.get(field) or usual)}):
        model = build()
    return solve(model)
