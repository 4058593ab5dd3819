"""Findings on the nested Laplace approximation."""

from collections.abc import Iterator

import numpy as np

from pyinla_lite.checks.verdict import Finding
from pyinla_lite.contracts.parameters import Role
from pyinla_lite.engine.scoring.audit import audit
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.errors import examples
from pyinla_lite.model.model import Part

USE_MCMC = 'Fit again with method="mcmc", which needs no approximation.'
# In posterior sds: of a whole table's quantiles, of the worst single one, and of the hyperparameters' location.
TOLERATED, TOLERATED_ONCE, TOLERATED_SHIFT = 0.2, 0.5, 0.3
FEW_ROWS = 20_000
FAR_FROM_MODE, IRREGULAR = 1.5, 0.5
# Corrections of more sds than the first number count only once the exact density bears them out. Beyond the second,
# the Gaussian at the mode says nothing about the posterior, and the sampler, which is whitened by it, is lost too.
LARGE_CORRECTION, ABSURD_CORRECTION = 3.0, 50.0
HEAVY_CORRECTION = 0.5  # The same as the first, under a heavy-tailed likelihood.
MISSED_SHARE = 0.025  # A mode that was left out matters if it has enough mass to hold the end of an interval.
SIMPLIFY = "Look for extreme values, a response that never varies, or a term that the data cannot support."

_APPLIED = {
    "exact": "The likelihood is Gaussian, so the latent posterior needs no correction.",
    "first-order": "The means were moved by {first:.2f} sd and skewed; more would change them by {second:.2f} sd.",
    "propagation": "The means were moved by {first:.2f} sd, and expectation propagation added {second:.2f} sd.",
    "clusters": "The means were moved by {first:.2f} sd, and quadrature over each level added {second:.2f} sd.",
    "none": "They are turned off, and would move the results by {first:.2f} sd, then by {second:.2f} sd more.",
}


def _moved_by(posterior: NestedPosterior, coordinates: tuple[int, ...]) -> list[str]:
    """The reported hyperparameters that depend on these coordinates of theta."""
    parameters = posterior.problem.parameters
    step = np.isin(np.arange(parameters.size), coordinates) * 0.1
    values = parameters.values(np.column_stack([parameters.start, parameters.start + step]))
    return [name for name in parameters.names if values[name][0] != values[name][1]]


def routine_findings(posterior: NestedPosterior, integrated: bool) -> Iterator[Finding]:
    """From what the fit recorded, at no further cost."""
    found = posterior.approximation.diagnostics
    if not found.mode_distance < ABSURD_CORRECTION:
        yield Finding(
            "Convergence", False, "The search for the hyperparameters stopped far short of their mode.", SIMPLIFY
        )
    elif found.mode_distance > FAR_FROM_MODE:
        evidence = f"The search for the hyperparameters stopped {found.mode_distance:.1f} sd short of their mode."
        yield Finding("Convergence", False, evidence, f"Give them firmer priors, or drop an effect. {USE_MCMC}")
    elif found.failures:
        evidence = f"The approximation broke down at {found.failures} probable values of the hyperparameters."
        # The sampler needs the same factorisation at those values, and would only reject them.
        yield Finding("Convergence", False, evidence, f"Give them firmer priors. {SIMPLIFY}")
    else:
        yield Finding("Convergence", True, f"The mode was found; the fit took {found.evaluations} approximations.")

    if found.open_tails:
        evidence = f"The posterior of {examples(_moved_by(posterior, found.open_tails))} does not fall off."
        yield Finding("Integration", False, evidence, "The data do not bound it: give it a proper prior that does.")
    elif found.lost_ridge:
        names = examples(_moved_by(posterior, found.lost_ridge))
        evidence = f"The data fix only a combination of {names}, and their intervals miss part of its curved ridge."
        yield Finding("Integration", False, evidence, "Drop one of two terms that do the same job, or fix its sd.")
    elif not integrated and posterior.problem.parameters.size:
        evidence = "The hyperparameters are held at their mode, so intervals leave out their uncertainty."
        yield Finding("Integration", True, evidence, 'method="laplace" includes it.')
    elif posterior.problem.parameters.size:
        ok = found.surrogate_error < IRREGULAR * max(posterior.problem.parameters.size / 4, 1) ** 0.5
        evidence = f"The last points changed the hyperparameters' log density by {found.surrogate_error:.2f}."
        if not np.isfinite(found.surrogate_error):
            evidence = "The hyperparameters' density could not be mapped."
        yield Finding("Integration", ok, evidence, "" if ok else f"Its shape is too irregular to map. {USE_MCMC}")


def mode_findings(posterior: NestedPosterior) -> Iterator[Finding]:
    other, parameters = posterior.approximation.diagnostics.second_mode, posterior.problem.parameters
    if other is not None and other.share > MISSED_SHARE:
        values = parameters.values(other.theta)
        moved = _moved_by(posterior, (int(np.abs(other.theta - posterior.most_probable.theta).argmax()),))
        where = ", ".join(f"{name} = {values[name]:.2g}" for name in moved)
        mass = f"with about {other.share:.0%} of its mass"
        text = f"The posterior has a second mode, at {where}, {mass}; the fit leaves it out."
        advice = "Give it a prior with no peak of its own, such as PC or HalfNormal."
        if set(moved) & set(parameters.with_role(Role.LOADING)):
            advice = "Put the group or response with most data first, or settle the sign by loading=LogNormal(0, 1)."
        yield Finding("Integration", False, text, advice)


def corrections_finding(posterior: NestedPosterior, borne_out: bool) -> Finding:
    """`borne_out` is false where the test against the exact density failed."""
    correction = posterior.approximation.diagnostics.correction
    first, second, applied = correction.first_order, correction.second_order, correction.applied
    if not first < ABSURD_CORRECTION or second > ABSURD_CORRECTION:
        evidence = "They are far larger than the spread that they correct, so the approximation has broken down."
        return Finding("Corrections", False, evidence, SIMPLIFY)
    if np.isnan(second):
        evidence = f"The means lie {first:.2f} sd from the mode, and the finer correction did not converge."
        ok = first < TOLERATED_ONCE and applied != "none"
        return Finding("Corrections", ok, evidence, "" if ok else USE_MCMC)
    evidence = _APPLIED[applied].format(first=first, second=second)
    if applied != "none" and max(first, second) > LARGE_CORRECTION:
        if borne_out:
            return Finding("Corrections", True, "They are large, but the exact density bears out the result.")
        return Finding("Corrections", False, evidence, "So large a correction is itself rough: see the exact density.")
    ok = applied != "none" or max(first, second) < TOLERATED / 2
    return Finding("Corrections", ok, evidence, "" if ok else "Turn them on.")


def suspect(posterior: NestedPosterior) -> bool:
    """Whether to check unasked, which is quick: a test left its doubt open, or corrections by row were large."""
    if posterior.approximation.diagnostics.exact_test:
        return True
    correction = posterior.approximation.diagnostics.correction
    large = correction.applied == "propagation" and correction.first_order > 1 and correction.second_order > TOLERATED
    large |= correction.applied != "none" and correction.second_order > LARGE_CORRECTION
    if posterior.system.likelihood.heavy_tailed and correction.applied not in ("none", "clusters"):
        # Updates by row miss that two rows can each make the other an outlier, and that error grows with the table.
        return not correction.second_order < HEAVY_CORRECTION
    return large and len(posterior.system.weights) < FEW_ROWS


def _sds(roughly: str, size: float) -> str:
    return f"{roughly} {size:.2f} sd" if size < ABSURD_CORRECTION else "more than can be measured"


def exact_density_finding(posterior: NestedPosterior, part: Part, rng: np.random.Generator) -> Finding:
    found = audit(posterior, rng)
    names = [*(f"the effect {name!r}" for name in part.effects), "the coefficients"]
    labels = [*part.effects.values(), part.coefficients.index]
    worst, faults = 0.0, []
    for name, index, block in zip(names, labels, part.problem.level_spans, strict=True):
        squared = np.nan_to_num(found.squared_errors[block], nan=np.inf, posinf=np.inf)
        if not len(squared):
            continue
        typical, single = np.sqrt(np.maximum([squared.mean(), squared.max()], 0))
        worst = max(worst, typical)
        if typical > TOLERATED or single > TOLERATED_ONCE:
            poor = [index[j] for j in np.argsort(-squared) if squared[j] > TOLERATED**2]
            faults.append(f"{name} by {_sds('up to', single)} ({examples(poor, 3)})")
    if not found.theta_shift <= TOLERATED_SHIFT:
        faults.append(f"the hyperparameters by {_sds('about', found.theta_shift)}")
    worst = max(worst, found.theta_shift)
    evidence = f"Importance weights are {np.nan_to_num(found.effective_share):.0%} efficient"
    evidence += ", so a short exact chain was run instead." if found.by_chain else "."
    if faults:
        return Finding("Exact density", False, f"{evidence} Quantiles are off for {'; and '.join(faults)}.", USE_MCMC)
    return Finding("Exact density", True, f"{evidence} Means and spreads are right to {max(worst, 0.01):.2f} sd.")
