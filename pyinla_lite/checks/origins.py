"""Priors that bind because a covariate lies far from zero, as calendar years do."""

from collections.abc import Iterator

import numpy as np

from pyinla_lite.checks.verdict import Finding
from pyinla_lite.errors import examples
from pyinla_lite.linalg.dependence import whitening
from pyinla_lite.model.effects.origin import FAR, far_columns
from pyinla_lite.model.priors import Flat
from pyinla_lite.posterior.solution import Solution

# A prior that was meant to be vague matters once it moves its coefficient by so many sds, or gives this share of its
# precision.
PULL, SHARE = 0.25, 0.15


def origin_findings(solution: Solution) -> Iterator[Finding]:
    specification = solution.model.specification
    stated = specification.fixed_prior is not None or specification.defaults != "weak"
    if stated and not isinstance(specification.fixed_prior, Flat):
        yield from _priors_at_zero(solution)


def _priors_at_zero(solution: Solution) -> Iterator[Finding]:
    """A normal prior on the intercept speaks of the year 0, and so holds the slope on the year."""
    for k, predictor in enumerate(solution.model.predictors):
        if not (far := far_columns(predictor.design)).any():
            continue
        precision = predictor.prior.precision
        inflation = np.square(whitening(predictor.design)[0]).sum(1) * (predictor.design * predictor.design).sum(0)
        # The weak default follows the design, so it is not diagonal where columns are this close.
        held = ~far & (inflation > FAR**2) & ((precision != 0).sum(1) == 1)
        levels = solution.coefficient_levels[solution.order.index(solution.model.locate(k)[0])]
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
