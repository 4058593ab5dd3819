"""The signs, all known from the fit, that the nested approximation of a small model is worth testing."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import LEVELS, Sample
from pyinla_lite.engine.theta.integration import NestedLaplace
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.comparison import reported
from pyinla_lite.engine.weighted.staged import is_dense

SMALL = 100_000  # In `System.cost`: a few thousand rows or levels. Larger models are too slow to weigh.
# About 500 rows. Beyond, the sampler can take minutes, and weights can be uneven merely for the number of levels.
VERY_SMALL = 45_000
FEW_ROWS = 500  # Several predictors, as in a Cox model, raise the cost of so many rows more than that of dense draws.
# The rest were chosen on random models, among which a fit with none of these signs was seldom off by 0.1 sd.
UNEVEN, IRREGULAR = 0.7, 1.9  # The slope of theta's log density that its profiles leave unexplained.
MISFIT = 0.04  # In sds: what the weights of the points leave wrong in the quantiles that they are fitted to.
SKEWED = 0.3  # A coefficient's skewness at one theta.
LARGE_CORRECTION = 0.2  # In sds: what expectation propagation added to the first-order correction.
MANY_CLUSTERS = 100  # Quadrature over each of so many levels is exact enough, however much it adds.
LONG_TAIL, LOPSIDED = 4, 30  # How many times as far a hyperparameter's interval reaches above its median as below.
WIDE = 1.0  # A theta with a larger sd is vague: its prior shapes a tail.
FEW_DIMENSIONS, MANY_DIMENSIONS = 2, 5  # The points cover the first densely; beyond the second, any tail may be off.
HOPELESS = 50  # In sds. After a larger correction the Gaussian is no guide to the posterior.


def can_be_weighed(posterior: NestedPosterior) -> bool:
    """A posterior that does not fall off has no exact answer to find; and without corrections none is wanted."""
    found = posterior.approximation.diagnostics
    sound = np.nanmax([found.correction.first_order, found.correction.second_order, found.mode_distance]) < HOPELESS
    return sound and not found.open_tails and found.correction.applied != "none"


def doubtful(posterior: NestedPosterior, nested: NestedLaplace) -> bool:
    found = posterior.approximation.diagnostics
    if posterior.system.cost > SMALL:
        return False
    if found.failures or found.lost_ridge or found.second_mode or not np.isfinite(found.surrogate_error):
        return True
    if nested.misfit > MISFIT or (nested.proposal and nested.proposal[1].unexplained > IRREGULAR):
        return True
    return not nearly_gaussian(posterior) or (_wide(posterior) and _lopsided(posterior, LOPSIDED))


def uneven(posterior: NestedPosterior, nested: NestedLaplace) -> bool:
    """Short of doubt: a very small model whose theta is far from Gaussian may still hide a ridge."""
    very_small = posterior.system.cost <= VERY_SMALL
    return very_small and nested.proposal is not None and nested.proposal[1].unexplained > UNEVEN


def worth_a_look(posterior: NestedPosterior) -> bool:
    """With no sign of trouble, the tail of a vague theta can still be off. Where draws are dear, it must be a long one,
    and in more dimensions than the profiles and a few points can be trusted to cover."""
    system = posterior.system
    if system.cost > SMALL or not _wide(posterior):
        return False
    cheap = system.cost <= VERY_SMALL or (len(system.weights) <= FEW_ROWS and is_dense(system, nearly_gaussian=True))
    if cheap or len(posterior.anchors) > MANY_DIMENSIONS:
        return True
    return len(posterior.anchors) > FEW_DIMENSIONS and _lopsided(posterior, LONG_TAIL)


def nearly_gaussian(posterior: NestedPosterior) -> bool:
    """Whether the field is, at the most probable theta, or its corrections can be trusted."""
    correction = posterior.approximation.diagnostics.correction
    trusted = correction.applied == "clusters" and posterior.problem.size > MANY_CLUSTERS
    small = trusted or correction.second_order < LARGE_CORRECTION
    return small and coefficient_skewness(posterior).max(initial=0) < SKEWED


def coefficient_skewness(posterior: NestedPosterior) -> Array:
    """Its size, at the most probable theta."""
    skewness, span = posterior.most_probable.level_skewness, posterior.problem.level_spans[-1]
    return np.zeros(span.stop - span.start) if skewness is None else np.abs(skewness[span])


def _wide(posterior: NestedPosterior) -> bool:
    anchors, weights = posterior.anchors, posterior.weights
    return bool((anchors**2 @ weights - (anchors @ weights) ** 2 > WIDE**2).any())


def _lopsided(posterior: NestedPosterior, times: float) -> bool:
    thetas, weights = posterior.thetas()
    low, middle, high = Sample(reported(posterior, thetas), weights).quantiles(LEVELS)
    return bool((high - middle > times * (middle - low)).any())
