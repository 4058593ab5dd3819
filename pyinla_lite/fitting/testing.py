"""What follows a nested approximation: the search for a second mode and, where it is in doubt, the exact test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyinla_lite.engine.theta.diagnostics import SecondMode
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.theta.second_mode import prior_modes
from pyinla_lite.engine.weighted.adapting import LEAST_MASS, weighings
from pyinla_lite.engine.weighted.doubt import can_be_weighed, doubtful, nearly_gaussian, worth_a_look
from pyinla_lite.engine.weighted.weighted import WeightedPosterior, approximation_in

WORTH_RECORDING = 0.005  # A mode with less of the mass barely moves the end of an interval.
FEW_DRAWS = 1000  # The sampler aims at so many effective draws, so it does better only than fewer.
ENOUGH_TO_WARN = 0.1  # In sds. Draws with a smaller error of their own can tell whether a warning is due.
# In sds. A smaller error is not worth the draws' noise, which depends on the seed and on the rows' order.
WORTH_REPLACING = 0.15


def tested(
    posterior: NestedPosterior, nested: NestedLaplace, method: str, rng: np.random.Generator | None, tick: Callable
) -> NestedPosterior | WeightedPosterior:
    """With the outcome in its diagnostics. Under "auto", weighted draws replace it if it is well off.

    Without `rng`, it makes no draws.
    """
    approximation = posterior.approximation
    modes = [] if approximation.diagnostics.open_tails else prior_modes(posterior.system, approximation)
    share, heaviest = max(modes, key=lambda pair: pair[0], default=(0.0, None))
    if heaviest is not None and share > WORTH_RECORDING:
        posterior = posterior.with_diagnostics(second_mode=SecondMode(share, heaviest.point.theta))
    if rng is None or method == "eb" or not can_be_weighed(posterior):
        return posterior
    in_doubt = method == "importance" or doubtful(posterior, nested)
    if not (in_doubt or worth_a_look(posterior, nested)):
        return posterior
    trusting_field = nearly_gaussian(posterior)
    for found in weighings(posterior, nested, [mode for share, mode in modes if share > LEAST_MASS], rng):
        tick()
        test = found.test
        if not (in_doubt or found.objects) or (method != "importance" and found.agrees(trusting_field)):
            return posterior.with_diagnostics(exact_test=replace(test, agreed=True))
        if method == "laplace" and test.conclusive and (test.noise < ENOUGH_TO_WARN or test.clearly_off):
            break
    posterior = posterior.with_diagnostics(exact_test=test)
    better = method == "auto" and test.error >= WORTH_REPLACING and (test.clearly_off or test.conclusive)
    return found.in_place_of(posterior) if better or method == "importance" else posterior


def unsettled(posterior: object) -> bool:
    """Whether a test's weights were too uneven either to bear the approximation out or to replace it."""
    nested = approximation_in(posterior)
    test = nested.approximation.diagnostics.exact_test if nested else None
    return test is not None and not test.conclusive and test.draws < FEW_DRAWS
