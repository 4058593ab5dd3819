"""`method="reml"` and `method="ml"`."""

from typing import Any

from pyinla_lite.engine.estimated import EstimatedPosterior
from pyinla_lite.engine.maximum import maximise
from pyinla_lite.engine.profiled import without_hyperpriors
from pyinla_lite.engine.system import System
from pyinla_lite.errors import FitWarning, InputError, warn
from pyinla_lite.fitting.options import Options
from pyinla_lite.fitting.progress import Progress
from pyinla_lite.model.model import Model
from pyinla_lite.model.priors import Flat
from pyinla_lite.posterior.estimates import Estimates

LIKELIHOOD_METHODS = ("reml", "ml")
# On a log or logit scale, a standard error of 100 means that the estimate has run off towards infinity.
BOUNDLESS_VARIANCE = 1e4


def prior_for(method: str, fixed_prior: Any) -> Any:
    """The coefficients' prior: flat under the likelihood methods, which take no other."""
    if method not in LIKELIHOOD_METHODS:
        return fixed_prior
    if fixed_prior is not None and not isinstance(fixed_prior, Flat):
        raise InputError(f'method="{method}" uses no priors. Drop fixed_prior=, or use method="eb" or "auto".')
    return Flat()


def estimate(model: Model, options: Options, progress: bool | None, method: str) -> Estimates:
    posteriors = []
    with Progress(progress, method.upper(), "points") as bar:
        for part in model.parts:
            system = System(without_hyperpriors(part.problem))
            posteriors.append(EstimatedPosterior(system, maximise(system, method == "reml", bar.tick)))
    solution = Estimates(model, tuple(posteriors), method, options.seed, options.threads)
    for caution in solution.cautions():
        warn(caution, FitWarning)
    for own in posteriors:
        if not own.system.likelihood.quadratic and own.row_variance[:, own.system.live].max() > BOUNDLESS_VARIANCE:
            warn(
                "The data put no bound on some coefficients, whose estimates and errors mean nothing: look for huge "
                'values of sd in fit.fixed. Drop those terms, or use method="auto", whose priors keep them finite.',
                FitWarning,
            )
    return solution
