"""Findings from the weighted draws with which a fit tested its own approximation."""

from pyinla_lite.checks.approximation import USE_MCMC
from pyinla_lite.checks.verdict import Finding
from pyinla_lite.engine.theta.diagnostics import ExactTest
from pyinla_lite.model.model import Part

TOLERATED = 0.15  # In posterior sds. Below 0.2 by about the test's own error, so that no fit beyond that passes.
FIRMER = "The data barely bound some hyperparameter: give it a firmer prior, or drop an effect."


def _table(test: ExactTest, part: Part) -> str:
    effects = (f"the effect {name!r}" for name in part.effects)
    return [*effects, "the coefficients", "the linear predictor", "the hyperparameters"][test.table]


def _vague(test: ExactTest) -> str:
    return f"The posterior has so long a tail that the ends of some intervals are known only to {test.noise:.2f} sd."


def weighing_finding(test: ExactTest, part: Part) -> Finding:
    """On an approximation that was kept."""
    draws = f"{test.draws:,} effective draws from the exact posterior"
    if test.mended:
        evidence = f"The hyperparameters were corrected by {test.mended:.2f} sd from {draws}. The rest agrees."
        return Finding("Exact density", True, evidence)
    if test.agreed:
        return Finding("Exact density", True, f"The quantiles agree with {draws}, to within those draws' own error.")
    if not test.conclusive and not test.clearly_off:
        if not test.usable:
            evidence = "The approximation is in doubt, and its importance weights are too uneven to test it."
            return Finding("Exact density", False, evidence, USE_MCMC)
        return Finding("Exact density", False, f"The approximation is in doubt. {_vague(test)}", FIRMER)
    if test.error > TOLERATED:
        evidence = f"Against {draws}, quantiles are off by about {test.error:.2f} sd for {_table(test, part)}."
        return Finding("Exact density", False, evidence, 'Fit again with method="auto", which corrects this.')
    return Finding("Exact density", True, f"By {draws}, quantiles are right to {max(test.error, test.noise):.2f} sd.")


def replacement_finding(test: ExactTest, part: Part) -> Finding:
    """On draws that replace the approximation."""
    evidence = (
        f"The results come from {test.draws:,} effective draws from the exact posterior, with an error of about "
        f"{test.noise:.2f} sd. The approximation was off by {test.error:.2f} sd for {_table(test, part)}."
    )
    if test.conclusive:
        return Finding("Exact density", True, evidence)
    return Finding("Exact density", False, *((_vague(test), FIRMER) if test.usable else (evidence, USE_MCMC)))
