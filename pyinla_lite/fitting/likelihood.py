"""`method="reml"` and `method="ml"`."""

from typing import Any

from pyinla_lite.engine.estimation.estimated import EstimatedPosterior
from pyinla_lite.engine.estimation.maximum import maximise
from pyinla_lite.engine.estimation.profiled import without_hyperpriors
from pyinla_lite.engine.latent.system import System
from pyinla_lite.errors import InputError
from pyinla_lite.fitting.options import Options
from pyinla_lite.model.model import Model
from pyinla_lite.model.priors import Flat
from pyinla_lite.posterior.estimates import Estimates
from pyinla_lite.progress import Progress

LIKELIHOOD_METHODS = ("reml", "ml")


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
    return Estimates(model, tuple(posteriors), method, options.seed, options.threads)
