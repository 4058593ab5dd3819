"""Results that are too wide to mean anything, and units that the arithmetic cannot hold."""

from collections.abc import Iterator

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.checks.verdict import Finding
from pyinla_lite.engine.mcmc.sampled import SampledPosterior
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.weighted import WeightedPosterior
from pyinla_lite.errors import examples
from pyinla_lite.model.effects.times.origin import far_columns
from pyinla_lite.model.outcome import LinearPredictor, Outcome
from pyinla_lite.posterior.solution import Solution

# On a log or logit scale: an interval that spans a factor of a million, and an upper end 10,000 times too high.
ABSURD_SD, ABSURD_RISE = 3.5, float(np.log(1e4))
# Variances are kept in single precision, and are floored at 1e-30.
SMALLEST_UNIT, LARGEST_UNIT = 1e-12, 1e17
FEW_DRAWS = 40


def plausibility_findings(solution: Solution) -> Iterator[Finding]:
    if not solution.outcome.response.likelihood.identity:
        yield from _wide_rows(solution)
        yield from _wide_coefficients(solution)


def model_findings(outcome: Outcome) -> Iterator[Finding]:
    """The problems that are known before fitting."""
    yield from (Finding("Origin", False, *own) for own in outcome.far_origins)
    if not SMALLEST_UNIT < (unit := outcome.response.predictors[0].unit) < LARGEST_UNIT:
        evidence = f"The response varies on a scale of {unit:.0e}, at which its variances lose their digits."
        yield Finding("Units", False, evidence, "Multiply it by a power of ten that brings it near one, and fit again.")


def _row_moments(solution: Solution) -> tuple[Array, Array]:
    """Of the first predictor, without its offset: roughly, and at little cost."""
    placement, k = solution.outcome.locate(0)
    posterior = solution.posteriors[placement.part]
    design = posterior.problem.rows.designs[k]
    if isinstance(posterior, NestedPosterior):
        point = posterior.most_probable
        return design @ point.mean, np.sqrt(point.row_variance[k, k])
    if isinstance(posterior, SampledPosterior | WeightedPosterior):
        draws = design @ posterior.x[:, :: max(posterior.width // FEW_DRAWS, 1)]
        return draws.mean(1), draws.std(1)
    mean, sd = posterior.predictor(k, slice(None)).moments()
    return mean - posterior.problem.rows.offsets[k], sd


def _wide_rows(solution: Solution) -> Iterator[Finding]:
    """Rows whose interval reaches from the usual to far above all that was seen. Separation opens only one side."""
    outcome = solution.outcome
    if outcome.response.predictors[0].free_level:
        # The spread of such a predictor depends on the unit of time.
        return
    placement = outcome.locate(0)[0]
    mean, sd = map(placement.expand, _row_moments(solution))
    seen = mean[placement.expand(solution.posteriors[placement.part].problem.rows.weights) > 0]
    wide = (sd > ABSURD_SD) & (mean + 2 * sd > seen.max() + ABSURD_RISE) & (mean - 2 * sd < seen.mean())
    wide &= ~outcome.without_history()
    if wide.any():
        evidence = (
            f"The data say next to nothing about rows {examples(outcome.data.index[wide])}: on the log or "
            f"logit scale their sd reaches {sd[wide].max():.3g}, so their means and upper limits are absurd."
        )
        advice = "Look for a group without data, or a forecast far ahead; an iid effect would borrow from other groups."
        yield Finding("Precision", False, evidence, advice)


def _spreads(predictor: LinearPredictor, columns: Array) -> Array:
    """The range of these columns; zero where a coefficient is wide only because it refers to a distant origin.

    That holds beside a column far from zero, and for a main effect, which applies where its partners are zero.
    """
    design = predictor.design
    if far_columns(design).any():
        return np.zeros(len(columns))
    terms, crossed = predictor.covariates.terms, np.zeros(design.shape[1], dtype=bool)
    for term, span in terms.items():
        crossed[span] = any(set(term.split(":")) < set(other.split(":")) for other in terms)
    return (design[:, columns].max(axis=0) - design[:, columns].min(axis=0)).toarray().ravel() * ~crossed[columns]


def _wide_coefficients(solution: Solution) -> Iterator[Finding]:
    """Ratios that may be below one or above 10,000, both for one unit and across the covariate's range."""
    predictor, levels = solution.outcome.predictors[0], solution.coefficients_with(0)
    if not predictor.names:
        return
    mean, sd = levels.marginals(slice(0, len(levels.labels))).moments()
    if not (sd > ABSURD_SD).any():
        return
    places = levels.labels.get_indexer(predictor.names)
    mean, sd = (mean + levels.means)[places], sd[places]
    wide = np.flatnonzero((sd > ABSURD_SD) & (mean + 2 * sd > ABSURD_RISE) & (mean - 2 * sd < -ABSURD_RISE / 2))
    if len(wide) and len(wide := wide[sd[wide] * _spreads(predictor, wide) > 2 * ABSURD_SD]):
        evidence = (
            f"The data say next to nothing about {examples(predictor.names[j] for j in wide)}: on the log or logit "
            f"scale the sd reaches {sd[wide].max():.3g}, so the interval of a ratio runs from about zero to absurdity."
        )
        yield Finding("Precision", False, evidence, "Look for covariates that nearly repeat each other, and drop one.")
