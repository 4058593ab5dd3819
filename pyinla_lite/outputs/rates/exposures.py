"""How many people, or expected cases, stand behind each row of a fit."""

from dataclasses import replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.likelihood import Likelihood
from pyinla_lite.errors import warn
from pyinla_lite.model.outcome import Outcome
from pyinla_lite.posterior.joint import RowDraws

# One person's rate is suspect where it is this many times that of the counts alone.
SUSPECT_RATIO = 20


def exposures(outcome: Outcome) -> Array | None:
    """The exposure or the trials of each row, if the user gave any."""
    family, columns = outcome.specification.family, outcome.response.likelihood.columns
    if getattr(family, "exposure", None) is not None:
        return np.exp(columns["log_exposure"])
    trials = getattr(family, "trials", None)
    return None if trials is None or (isinstance(trials, int) and trials == 1) else columns["trials"]


def for_one_person(likelihood: Likelihood) -> Likelihood:
    """With each zero exposure raised as `with_someone_at_risk` raises it, so that every row has a rate."""
    logs = likelihood.columns.get("log_exposure")
    if logs is None or np.isfinite(logs).all():
        return likelihood
    raised = np.where(np.isinf(logs), logs[np.isfinite(logs)].min(initial=0.0), logs)
    return replace(likelihood, columns={**likelihood.columns, "log_exposure": raised})


def check_empty_rows(draws: RowDraws, used: Array) -> None:
    """Warn where the chance of a count does not shrink with the population, so that one person's rate is absurd."""
    logs = draws.likelihood.columns.get("log_exposure")
    if logs is None or not len(empty := np.flatnonzero(np.isinf(logs) & used)):
        return
    rows = empty[:: len(empty) // 100 + 1]
    eta = draws.eta(rows)
    alone, one = (own.take(rows).rate(eta, draws.theta) for own in (draws.likelihood, for_one_person(draws.likelihood)))
    if (ratio := np.median(one / alone)) > SUSPECT_RATIO:
        warn(
            f"The {len(empty):,} rows with nobody at risk get the rate of one person, which this model puts at about "
            f"{ratio:,.0f} times the rate of its counts: the results that include them are too high. Let the chance "
            "of a count follow the population, with np.log(population) in a hurdle's nonzero=, and name that column "
            "as exposure=."
        )
