"""Whether a sparse field over sites is close enough to the exact one, at the range and smoothness that were fitted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.checks.verdict import Finding
from pyinla_lite.contracts.parameters import Role
from pyinla_lite.engine.result import Posterior, mean_theta
from pyinla_lite.model.effects.base import Term
from pyinla_lite.model.effects.points.form import MOST_EXACT_SITES, Form
from pyinla_lite.model.effects.points.resolution import Resolution
from pyinla_lite.posterior.solution import Solution

# Errors, in posterior sds: the first is aimed at, and the second is a problem, for which even a slow fit is made again.
FINE_ENOUGH, TOO_COARSE = 0.2, 0.3
ROWS_SAMPLED = 2_000


@dataclass(frozen=True)
class FittedResolution:
    """A sparse field of the effect `name`, with the arguments of its `error` as the fit found them."""

    name: str
    resolution: Resolution
    values: dict[str, float]
    signal: float

    def error(self, form: Form | None = None) -> float:
        return self.resolution.error(form or self.resolution.form, self.values, self.signal)

    def finer(self) -> Form | None:
        """The cheapest form that is fine enough, or else the finest; None if this one will do or none is affordable."""
        forms = self.resolution.finer
        if not forms or self.error() <= (TOO_COARSE if self.resolution.costly else FINE_ENOUGH):
            return None
        aim = (FINE_ENOUGH + TOO_COARSE) / 2 if self.resolution.costly else FINE_ENOUGH
        return next((form for form in forms[:-1] if self.error(form) <= aim), forms[-1])


def fitted_resolutions(solution: Solution) -> Iterator[FittedResolution]:
    predictors = [own for outcome in solution.model.outcomes for own in outcome.predictors]
    terms = {name: term for own in predictors for name, term in own.terms.items() if term.resolutions}
    for part, posterior in zip(solution.model.parts, solution.posteriors, strict=True):
        for name in (own for own in part.effects if own in terms):
            theta, position = mean_theta(posterior), part.position(name)
            parameters = terms[name].field.parameters
            found = parameters.values(theta[part.problem.theta_spans[position]])
            values = {key: float(value) for key, value in found.items()}
            sd = max(values[key] for key, role in parameters.roles.items() if role is Role.SD)
            signal = sd**2 * _information(posterior, terms[name], theta)
            yield from (FittedResolution(name, own, values, signal) for own in terms[name].resolutions)


def _information(posterior: Posterior, term: Term, theta: Array) -> float:
    """The likelihood's curvature in a typical level of the term that has data."""
    problem, rows = posterior.problem, posterior.problem.rows
    live = np.flatnonzero(rows.weights)
    some = live[:: -(-len(live) // ROWS_SAMPLED)]
    eta = np.array([posterior.predictor(k, some).moments()[0] for k in range(len(rows.designs))])
    bend = rows.likelihood.take(some).derivatives(eta, theta[problem.theta_spans[-1]], 2)[2]
    each = np.mean(np.abs(np.einsum("aan->an", bend)).max(0) * rows.weights[some]) * len(live) / term.incidence.shape[0]
    return float(each * np.square(term.incidence.data).sum() / len(np.unique(term.incidence.indices)))


def resolution_findings(solution: Solution) -> list[Finding]:
    findings = []
    for own in fitted_resolutions(solution):
        (neighbours, knots), sites, error = own.resolution.form, len(own.resolution.points), own.error()
        among = f" among {knots:,} knots" if knots < sites else ""
        evidence = (
            f"In {own.name!r}, each of {sites:,} sites depends on {neighbours} neighbours{among}. At the fitted range, "
            f"that moves a site's posterior by about {error:.2f} sd from the exact field's."
        )
        advice = "Take a rougher correlation, such as nu=1"
        if knots < sites:
            advice = "Fit fewer times or a smaller region at once, or let the times be independent with by="
        elif sites <= MOST_EXACT_SITES:
            advice += ", or the exact field with sparse=False"
        ok = error <= TOO_COARSE
        findings.append(Finding("Sparse field", ok, evidence, "" if ok else f"That is too coarse. {advice}."))
    return findings
