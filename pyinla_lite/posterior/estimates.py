"""The tables of a fit by REML or maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.engine.estimation.eblup import zero_scales
from pyinla_lite.engine.estimation.estimated import EstimatedPosterior, normal
from pyinla_lite.engine.estimation.maximum import Maximum, extremes
from pyinla_lite.engine.marginals import Marginals
from pyinla_lite.engine.sandwich import model_based
from pyinla_lite.model.outcome import with_someone_at_risk
from pyinla_lite.posterior.estimable import check_estimable
from pyinla_lite.posterior.new_rows import first_predictor
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.posterior.tables import COLUMNS, table

Z = float(special.ndtri(0.975))


@dataclass(frozen=True)
class Estimates(Solution):
    """`mean` is the estimate and `sd` its standard error."""

    @property
    def maxima(self) -> list[tuple[Parameters, Maximum]]:
        own = [cast(EstimatedPosterior, model_based(self.posteriors[j])) for j in self.order]
        return [(posterior.problem.parameters, posterior.maximum) for posterior in own]

    def new_predictor(self, new: pd.DataFrame) -> Callable[[slice], Marginals] | None:
        outcome, j = self.outcome, self.outcome.locate(0)[0].part
        if not isinstance(posterior := self.posteriors[j], EstimatedPosterior):
            return None
        check_estimable(self.model, outcome, with_someone_at_risk(new, outcome.response.exposure))
        mean, variance = first_predictor(self.model.parts[j], outcome, posterior, new)
        return lambda rows: normal(mean[rows], variance[rows])

    def hyper(self) -> pd.DataFrame:
        rows: dict[str, Array] = {}
        for j in self.order:
            posterior = cast(EstimatedPosterior, model_based(self.posteriors[j]))
            own = hyper_rows(posterior.problem.parameters, posterior.maximum)
            if edge := [name for name, row in own.items() if np.isnan(row[1])]:
                values = posterior.problem.parameters.values(extremes(posterior.system, posterior.maximum))
                for name in edge:
                    low, high = values[name].min(), values[name].max()
                    own[name][[1, 2, 4]] = (high - low) / (2 * Z), low, high
            rows |= own
        return table(np.reshape(list(rows.values()), (-1, len(COLUMNS))), pd.Index(list(rows), dtype=str))

    def criteria(self) -> pd.Series:
        """From the full likelihood at the estimates, under REML too, so that covariates can be compared."""
        loglik = sum(maximum.log_likelihood for _, maximum in self.maxima)
        count = sum(part.problem.parameters.size + len(part.coefficients) for part in self.model.parts)
        bic = count * np.log(sum(own.weights.sum() for own in self.model.outcomes)) - 2 * loglik
        return pd.Series({"loglik": loglik, "aic": 2 * count - 2 * loglik, "bic": bic}, dtype=float)


def hyper_rows(parameters: Parameters, maximum: Maximum) -> dict[str, Array]:
    """Wald intervals on theta's unbounded scale, mapped back; for an sd at zero, a likelihood-ratio bound."""
    theta, zeros, rows = maximum.theta, zero_scales(parameters, maximum), {}
    steps, here = STEP * np.eye(len(theta)), parameters.values(theta)
    up, down = parameters.values(theta[:, None] + steps), parameters.values(theta[:, None] - steps)
    for name in parameters.names:
        gradient, value = (up[name] - down[name]) / (2 * STEP), float(here[name])
        sd = float(np.linalg.norm(gradient @ maximum.axes))
        if name in zeros:
            limit = np.where(np.arange(len(theta)) == zeros[name], maximum.limits, theta)
            high = float(parameters.values(limit)[name])
            rows[name] = np.array([0, high / Z, 0, 0, high])
        elif not sd:
            rows[name] = np.array([value, np.nan, np.nan, value, np.nan])
        else:
            step = Z * maximum.axes @ (gradient @ maximum.axes) / sd
            low, high = sorted(parameters.values(theta[:, None] + np.outer(step, [-1, 1]))[name])
            rows[name] = np.array([value, sd, low, value, high])
    return rows
