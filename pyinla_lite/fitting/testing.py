"""What follows a nested approximation: the search for a second mode and, where it is in doubt, the exact test."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.theta.density import Mode
from pyinla_lite.engine.theta.diagnostics import SecondMode
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.theta.second_mode import heaviest_first
from pyinla_lite.engine.weighted.adapting import LEAST_MASS, weighings
from pyinla_lite.engine.weighted.doubt import SMALL, can_be_weighed, doubtful, uneven, worth_a_look
from pyinla_lite.engine.weighted.plateau import find_plateau
from pyinla_lite.engine.weighted.weighted import WeightedPosterior, approximation_in

WORTH_RECORDING = 0.005  # A mode with less of the mass barely moves the end of an interval.
FEW_DRAWS = 1000  # The sampler aims at so many effective draws, so it does better only than fewer.
ENOUGH_TO_WARN = 0.1  # In sds. Draws with a smaller error of their own can tell whether a warning is due.
# Draws replace an approximation that is off by more than so many sds, and than this share of their own error.
WORTH_REPLACING, WORTH_THE_NOISE = 0.05, 0.7


def tested(
    system: System,
    nested: NestedLaplace,
    refit: Callable[[tuple[Array, Array]], NestedLaplace] | None,
    method: str,
    rng: np.random.Generator | None,
    tick: Callable,
) -> NestedPosterior | WeightedPosterior:
    """With the outcome in its diagnostics. `refit` starts from another mode. Without `rng`, no draws are made."""
    nested, modes = heaviest_first(system, nested, refit)
    posterior = NestedPosterior(system, nested.approximation)
    share, heaviest = max(modes, key=lambda pair: pair[0], default=(0.0, None))
    if heaviest is not None and share > WORTH_RECORDING:
        posterior = posterior.with_diagnostics(second_mode=SecondMode(share, heaviest.point.theta))
    if rng is None or method == "eb" or not can_be_weighed(posterior):
        return posterior
    return _weighed(posterior, nested, [mode for share, mode in modes if share > LEAST_MASS], method, rng, tick)


def _weighed(
    posterior: NestedPosterior,
    nested: NestedLaplace,
    modes: Sequence[Mode],
    method: str,
    rng: np.random.Generator,
    tick: Callable,
) -> NestedPosterior | WeightedPosterior:
    """Under "auto", draws mend the margins of theta or replace it all. Under "laplace" they need a sign, and warn."""
    plateau = find_plateau(posterior) if posterior.system.cost <= SMALL else None
    in_doubt = method == "importance" or plateau is not None or doubtful(posterior, nested)
    suspected = in_doubt or uneven(posterior, nested)
    if not (suspected or (method == "auto" and worth_a_look(posterior))):
        return posterior
    for found in weighings(posterior, nested, modes, rng, plateau):
        tick()
        test, passable = found.test, method == "laplace" and not (in_doubt or found.objects)
        if method == "auto" and (mending := found.mending()):
            weights, mended = mending
            if mended.agrees(suspected):
                test = replace(mended.test, agreed=True, mended=float(found.gap[-1]))
                return posterior.with_theta_weights(weights).with_diagnostics(exact_test=test)
        if passable or (method != "importance" and found.agrees(suspected)):
            return posterior.with_diagnostics(exact_test=replace(test, agreed=True))
        if method == "laplace" and test.conclusive and (test.noise < ENOUGH_TO_WARN or test.clearly_off):
            break
    posterior = posterior.with_diagnostics(exact_test=test)
    better = (test.conclusive or test.clearly_off) and test.error > max(WORTH_REPLACING, WORTH_THE_NOISE * test.noise)
    return found.in_place_of(posterior) if method == "importance" or (method == "auto" and better) else posterior


def unsettled(posterior: object) -> bool:
    """Whether a test's weights were too uneven either to bear the approximation out or to replace it."""
    nested = approximation_in(posterior)
    test = nested.approximation.diagnostics.exact_test if nested else None
    return test is not None and not test.conclusive and test.draws < FEW_DRAWS
