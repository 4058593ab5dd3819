"""Gathering the findings on a fit."""

from dataclasses import replace

from pyinla_lite.checks.approximation import (
    SIMPLIFY,
    USE_MCMC,
    corrections_finding,
    exact_density_finding,
    mode_findings,
    routine_findings,
    suspect,
)
from pyinla_lite.checks.chains import chain_finding
from pyinla_lite.checks.knots import knot_findings
from pyinla_lite.checks.loadings import loading_findings
from pyinla_lite.checks.maximum import maximum_findings
from pyinla_lite.checks.origins import origin_findings
from pyinla_lite.checks.outliers import outlier_findings
from pyinla_lite.checks.plausibility import model_findings, plausibility_findings
from pyinla_lite.checks.priors import prior_findings
from pyinla_lite.checks.resolution import resolution_findings
from pyinla_lite.checks.verdict import Finding, Verdict
from pyinla_lite.checks.weighing import replacement_finding, weighing_finding
from pyinla_lite.engine.estimation.estimated import EstimatedPosterior
from pyinla_lite.engine.mcmc.sampled import SampledPosterior
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.threads import in_threads
from pyinla_lite.engine.weighted.doubt import VERY_SMALL
from pyinla_lite.engine.weighted.weighted import WeightedPosterior
from pyinla_lite.errors import FitWarning, warn
from pyinla_lite.model.model import Part
from pyinla_lite.posterior.design_based import without_design
from pyinla_lite.posterior.solution import Solution


def _without_sampler(finding: Finding) -> Finding:
    """Where the model itself is at fault, sampling its posterior exactly does not help."""
    return replace(finding, advice=finding.advice.replace(USE_MCMC, "Mend the other problems first."))


def _on_approximation(solution: Solution, posterior: NestedPosterior, part: Part, thorough: bool) -> list[Finding]:
    findings = [*routine_findings(posterior, solution.method != "eb"), *mode_findings(posterior)]
    test = posterior.approximation.diagnostics.exact_test
    if test and (test.conclusive or test.clearly_off or test.perhaps_off or posterior.system.cost <= VERY_SMALL):
        # The test measures what the other findings can only suspect.
        verdict = weighing_finding(test, part)
        findings = [own for own in findings if own.ok or not verdict.ok]
        return [*findings, *(own for own in [corrections_finding(posterior, True)] if own.ok), verdict]
    tested = (thorough or suspect(posterior)) and not posterior.problem.rows.likelihood.quadratic
    exact = [exact_density_finding(posterior, part, solution.rng("check"))] if tested else []
    # Unasked, one warning of a failed test is enough.
    findings += [corrections_finding(posterior, not thorough or all(own.ok for own in exact)), *exact]
    if SIMPLIFY in (own.advice for own in findings) or posterior.approximation.diagnostics.open_tails:
        return list(map(_without_sampler, findings))
    return findings


def _on_part(solution: Solution, index: int, thorough: bool) -> list[Finding]:
    posterior, part = solution.posteriors[index], solution.model.parts[index]
    findings = []
    if isinstance(posterior, SampledPosterior):
        findings.append(chain_finding(posterior, part))
    elif isinstance(posterior, EstimatedPosterior):
        findings += maximum_findings(posterior)
    elif isinstance(posterior, WeightedPosterior) and (test := posterior.nested.approximation.diagnostics.exact_test):
        convergence = next(routine_findings(posterior.nested, True))
        findings += [*[convergence] * convergence.ok, replacement_finding(test, part)]
    elif isinstance(posterior, NestedPosterior):
        findings += _on_approximation(solution, posterior, part, thorough)
    findings += outlier_findings(solution, index)
    if len(solution.posteriors) == 1:
        return findings
    outcome, placement = solution.model.blocks_in(index)[0]
    stage = outcome.response.predictors[placement.predictors[0]].name or "count"
    where = ", ".join(filter(None, [outcome.name, f"{stage} stage" * (len(outcome.placements) > 1)]))
    return [replace(finding, topic=f"{finding.topic} ({where})") for finding in findings]


def check(solution: Solution, thorough: bool = True) -> Verdict:
    """Without `thorough`, only what is known already or costs next to nothing."""
    solution = without_design(solution)
    parts = in_threads(lambda j: _on_part(solution, j, thorough), solution.order, solution.threads if thorough else 1)
    findings = [finding for part in parts for finding in part]
    if not all(finding.ok for finding in findings):
        findings += loading_findings(solution)
    for own in (replace(solution, focus=k) for k in range(len(solution.model.outcomes))):
        where = own.outcome.name and f"In the response {own.outcome.name!r}: "
        found = (*model_findings(own.outcome), *origin_findings(own), *plausibility_findings(own))
        findings += [replace(finding, evidence=where + finding.evidence) for finding in found]
    if any(finding.topic in ("Origin", "Units") for finding in findings):
        findings = list(map(_without_sampler, findings))
    findings += [*resolution_findings(solution), *knot_findings(solution)]
    findings += [Finding("Constraint", True, own.text) for part in solution.model.parts for own in part.constraints]
    if solution.method not in ("ml", "reml"):
        conflict, dominance = prior_findings(solution)
        findings += conflict + (dominance if thorough else [])
    return Verdict(tuple(findings))


def warn_if_poor(solution: Solution) -> None:
    for finding in check(solution, thorough=False).findings:
        if not finding.ok:
            warn(f"{finding.topic}: {finding.evidence} {finding.advice}", FitWarning)
