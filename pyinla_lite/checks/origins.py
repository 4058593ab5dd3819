"""Priors that bind because a covariate lies far from zero, as calendar years do."""

from collections.abc import Iterator

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.checks.verdict import Finding
from pyinla_lite.errors import examples
from pyinla_lite.linalg.dependence import whitening
from pyinla_lite.model.effects.times.origin import FAR, far_columns
from pyinla_lite.model.outcome import LinearPredictor
from pyinla_lite.model.priors import Flat
from pyinla_lite.posterior.solution import Solution

# A prior that was meant to be vague matters once it moves its coefficient by so many sds, or gives this share of its
# precision.
PULL, SHARE = 0.25, 0.15
# An intercept's prior that bounds the slope this many times more than the slope's own prior was not meant to.
TIGHTER = 30.0


def origin_findings(solution: Solution) -> Iterator[Finding]:
    specification = solution.outcome.specification
    stated = specification.fixed_prior is not None or specification.defaults != "weak"
    if stated and not isinstance(specification.fixed_prior, Flat):
        yield from _priors_at_zero(solution)


def _holding(predictor: LinearPredictor, far: Array) -> Array:
    """The coefficients that trade against a far column's, and whose priors bound it much more than its own does."""
    root, precision = whitening(predictor.design)[0], predictor.prior.precision
    inverse, firmness = root @ root.T, np.sqrt(precision.diagonal())
    # The weak default follows the design, so it is not diagonal where columns are this close.
    firmness = firmness * ((precision != 0).sum(1) == 1)
    variances, rows = inverse.diagonal(), np.arange(len(far))
    partner = np.flatnonzero(far)[(np.abs(inverse[:, far]) / np.sqrt(variances[far])).argmax(1)]
    tighter = firmness * variances > TIGHTER * firmness[partner] * np.abs(inverse[rows, partner])
    return ~far & tighter & (variances * (predictor.design * predictor.design).sum(0) > FAR**2)


def _priors_at_zero(solution: Solution) -> Iterator[Finding]:
    """A normal prior on the intercept speaks of the year 0, and so holds the slope on the year."""
    for k, predictor in enumerate(solution.outcome.predictors):
        if not (far := far_columns(predictor.design)).any():
            continue
        precision, held = predictor.prior.precision, _holding(predictor, far)
        levels = solution.coefficients_with(k)
        moments = levels.marginals(slice(0, len(levels.labels))).moments()
        gap, sd = np.array(moments)[:, levels.labels.get_indexer(predictor.names)] * np.sqrt(precision.diagonal())
        held &= (np.abs(gap) * sd > PULL) | (sd**2 > SHARE)
        if held.any():
            names = np.array(predictor.names)
            evidence = (
                f"The prior of {examples(names[held])} applies where {examples(names[far])} is zero, which is far from "
                "the data, and so it holds back the slope."
            )
            yield Finding("Origin", False, evidence, "Centre the covariate, as in center(year) or I(year - 2010).")
