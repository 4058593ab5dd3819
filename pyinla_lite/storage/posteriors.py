"""The state of each kind of posterior: what an engine found, without the problem that can be built again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.estimation.estimated import EstimatedPosterior
from pyinla_lite.engine.estimation.maximum import Maximum
from pyinla_lite.engine.estimation.profiled import without_hyperpriors
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.sampled import Chains, SampledPosterior
from pyinla_lite.engine.result import Posterior
from pyinla_lite.engine.sandwich import DesignPosterior, Sandwich, model_based
from pyinla_lite.engine.theta.integration import Approximation
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.threads import available_cores
from pyinla_lite.model.model import Model
from pyinla_lite.posterior.estimates import Estimates
from pyinla_lite.posterior.solution import Solution


@dataclass(frozen=True)
class Widened:
    """The state of a `DesignPosterior`; `inner` is that of the posterior which it widens."""

    inner: Any
    centre: Array
    sandwich: Sandwich


_STATES: dict[type, Callable[[Any], Any]] = {
    NestedPosterior: lambda own: own.approximation,
    SampledPosterior: lambda own: own.state,
    EstimatedPosterior: lambda own: own.maximum,
    DesignPosterior: lambda own: Widened(state_of(own.inner), own.centre, own.sandwich),
}
_POSTERIORS: dict[type, Callable[[Problem, Any], Posterior]] = {
    Approximation: lambda problem, state: NestedPosterior(System(problem), state),
    Chains: SampledPosterior,
    Maximum: lambda problem, state: EstimatedPosterior(System(without_hyperpriors(problem)), state),
    Widened: lambda problem, state: DesignPosterior(_posterior(problem, state.inner), state.centre, state.sandwich),
}


def state_of(posterior: Posterior) -> Any:
    return _STATES[type(posterior)](posterior)


def _posterior(problem: Problem, state: Any) -> Posterior:
    return _POSTERIORS[type(state)](problem, state)


def solution_from(model: Model, states: Sequence[Any], method: str, seed: int) -> Solution:
    posteriors = tuple(_posterior(part.problem, state) for part, state in zip(model.parts, states, strict=True))
    kind = Estimates if isinstance(model_based(posteriors[0]), EstimatedPosterior) else Solution
    return kind(model, posteriors, method, seed, available_cores())
