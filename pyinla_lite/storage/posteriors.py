"""The state of each kind of posterior as named plain arrays and numbers, and back.

This is the only place where the engine's classes meet the file. The names in quotation marks are the file's, and
never change; a new one is read with `get`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.estimation.estimated import EstimatedPosterior
from pyinla_lite.engine.estimation.maximum import Maximum
from pyinla_lite.engine.estimation.profiled import without_hyperpriors
from pyinla_lite.engine.latent.point import Point, Sites
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.sampled import Chains, SampledPosterior
from pyinla_lite.engine.result import Posterior
from pyinla_lite.engine.sandwich import DesignPosterior, Sandwich, model_based
from pyinla_lite.engine.theta.corrections import Correction
from pyinla_lite.engine.theta.diagnostics import Diagnostics, ExactTest, SecondMode
from pyinla_lite.engine.theta.integration import Approximation
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.threads import available_cores
from pyinla_lite.engine.weighted.weighted import WeightedPosterior
from pyinla_lite.model.model import Model
from pyinla_lite.posterior.estimates import Estimates
from pyinla_lite.posterior.solution import Solution

State: TypeAlias = dict[str, Any]


def _point_state(point: Point) -> State:
    state = {
        "theta": point.theta,
        "log_density": point.log_density,
        "gradient": point.gradient,
        "centre": point.centre,
        "mean": point.mean,
        "level_variance": point.level_variance,
        "row_variance": point.row_variance,
        "level_skewness": point.level_skewness,
        "row_skewness": point.row_skewness,
    }
    if (sites := point.sites) is not None:
        state |= {"slope": sites.slope, "curvature": sites.curvature, "third": sites.third}
    return state


def _point(state: State) -> Point:
    return Point(
        theta=state["theta"],
        log_density=state["log_density"],
        gradient=state["gradient"],
        centre=state["centre"],
        mean=state["mean"],
        level_variance=state["level_variance"],
        row_variance=state["row_variance"],
        level_skewness=state["level_skewness"],
        row_skewness=state["row_skewness"],
        sites=Sites(state["slope"], state["curvature"], state["third"]) if "slope" in state else None,
    )


def _nested_state(posterior: NestedPosterior) -> State:
    own, diagnostics = posterior.approximation, posterior.approximation.diagnostics
    found: State = {}
    if (mode := diagnostics.second_mode) is not None:
        found["second_mode"] = {"share": mode.share, "theta": mode.theta}
    if (test := diagnostics.exact_test) is not None:
        found["exact_test"] = {
            "error": test.error,
            "noise": test.noise,
            "table": test.table,
            "draws": test.draws,
            "agreed": test.agreed,
            "mended": test.mended,
        }
    return found | {
        "points": [_point_state(point) for point in own.points],
        "weights": own.weights,
        "thetas": own.thetas,
        "theta_weights": own.theta_weights,
        "log_evidence": own.log_evidence,
        "applied": diagnostics.correction.applied,
        "first_order": diagnostics.correction.first_order,
        "second_order": diagnostics.correction.second_order,
        "evaluations": diagnostics.evaluations,
        "distance": diagnostics.mode_distance,
        "change": diagnostics.surrogate_error,
        "failures": diagnostics.failures,
        "open_tails": diagnostics.open_tails,
        "lost_ridge": diagnostics.lost_ridge,
    }


def _exact_test(state: State) -> ExactTest:
    figures = state["error"], state["noise"], state["table"], state["draws"]
    return ExactTest(*figures, state["agreed"], state.get("mended", 0.0))


def _nested(problem: Problem, state: State) -> NestedPosterior:
    mode, test = state.get("second_mode"), state.get("exact_test")
    diagnostics = Diagnostics(
        correction=Correction(state["applied"], state["first_order"], state["second_order"]),
        evaluations=state["evaluations"],
        mode_distance=state["distance"],
        surrogate_error=state["change"],
        failures=state["failures"],
        open_tails=state["open_tails"],
        lost_ridge=state["lost_ridge"],
        second_mode=mode and SecondMode(mode["share"], mode["theta"]),
        exact_test=test and _exact_test(test),
    )
    approximation = Approximation(
        points=tuple(map(_point, state["points"])),
        weights=state["weights"],
        thetas=state["thetas"],
        theta_weights=state["theta_weights"],
        log_evidence=state["log_evidence"],
        diagnostics=diagnostics,
    )
    return NestedPosterior(System(problem, rough=True), approximation)


def _weighted_state(posterior: WeightedPosterior) -> State:
    draws = {"theta": posterior.sample, "weights": posterior.weights, "x": posterior.x, "groups": posterior.groups}
    return draws | {"nested": _nested_state(posterior.nested), "log_evidence": posterior.log_evidence}


def _weighted(problem: Problem, state: State) -> Posterior:
    draws = state["theta"], state["weights"], state["x"], state["groups"]
    return WeightedPosterior(_nested(problem, state["nested"]), *draws, state["log_evidence"])


def _sampled_state(posterior: SampledPosterior) -> State:
    own = posterior.state
    return {"theta": own.theta, "x": own.x, "count": own.count, "log_evidence": own.log_evidence, "health": own.health}


def _sampled(problem: Problem, state: State) -> Posterior:
    chains = Chains(state["theta"], state["x"], state["count"], state["log_evidence"], state["health"])
    return SampledPosterior(problem, chains)


def _estimated_state(posterior: EstimatedPosterior) -> State:
    own = posterior.maximum
    return {
        "theta": own.theta,
        "centre": own.centre,
        "axes": own.axes,
        "moves": own.moves,
        "held": own.held,
        "limits": own.limits,
        "log_likelihood": own.log_likelihood,
        "restricted": own.restricted,
        "settled": own.converged,
    }


def _estimated(problem: Problem, state: State) -> Posterior:
    maximum = Maximum(
        theta=state["theta"],
        centre=state["centre"],
        axes=state["axes"],
        moves=state["moves"],
        held=state["held"],
        limits=state["limits"],
        log_likelihood=state["log_likelihood"],
        restricted=state["restricted"],
        converged=state["settled"],
    )
    return EstimatedPosterior(System(without_hyperpriors(problem)), maximum)


def _design_state(posterior: DesignPosterior) -> State:
    own, inner = posterior.sandwich, state_of(posterior.inner)
    return {"inner": inner, "centre": posterior.centre, "root": own.root, "wide": own.wide, "whiten": own.whiten}


def _design(problem: Problem, state: State) -> Posterior:
    sandwich = Sandwich(state["root"], state["wide"], state["whiten"])
    return DesignPosterior(_posterior(problem, state["inner"]), state["centre"], sandwich)


_KINDS: dict[str, tuple[type, Callable[[Any], State], Callable[[Problem, State], Posterior]]] = {
    "nested": (NestedPosterior, _nested_state, _nested),
    "weighted": (WeightedPosterior, _weighted_state, _weighted),
    "sampled": (SampledPosterior, _sampled_state, _sampled),
    "estimated": (EstimatedPosterior, _estimated_state, _estimated),
    "design": (DesignPosterior, _design_state, _design),
}


def state_of(posterior: Posterior) -> State:
    """What an engine found, without the problem, which can be built again."""
    return next(
        {"kind": kind, **split(posterior)} for kind, (cls, split, _) in _KINDS.items() if type(posterior) is cls
    )


def _posterior(problem: Problem, state: State) -> Posterior:
    return _KINDS[state["kind"]][2](problem, state)


def solution_from(model: Model, states: Sequence[State], method: str, seed: int) -> Solution:
    posteriors = tuple(_posterior(part.problem, state) for part, state in zip(model.parts, states, strict=True))
    kind = Estimates if isinstance(model_based(posteriors[0]), EstimatedPosterior) else Solution
    return kind(model, posteriors, method, seed, available_cores())
