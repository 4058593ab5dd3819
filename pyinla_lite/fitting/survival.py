"""The methods of a `Fit` that only a survival model has. Their modules load on first use."""

from typing import Any

import pandas as pd

from pyinla_lite.engine.threads import computing
from pyinla_lite.fitting.boundary import finite
from pyinla_lite.posterior.solution import Solution


class SurvivalResults:
    _solution: Solution

    @computing()
    def hazard_ratios(self) -> pd.DataFrame:
        """exp(coefficient) of a survival model: odds ratios for `LogLogistic`, and time ratios for `LogNormal`."""
        from pyinla_lite.outputs.survival import ratios

        return ratios.hazard_ratios(self._solution)

    @computing()
    def time_ratios(self) -> pd.DataFrame:
        """The model as one of accelerated failure time: the factor by which each covariate stretches time."""
        from pyinla_lite.outputs.survival import ratios

        return ratios.time_ratios(self._solution)

    @computing()
    def survival(
        self,
        new: pd.DataFrame | None = None,
        *,
        times: Any = None,
        by: Any = None,
        after: float | None = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The survival curve: averaged over the subjects, or for each row of `new`; `by` averages either in groups.

        `after` is a time that all are taken to have survived to, such as an age at entry.
        """
        from pyinla_lite.outputs.survival import curves

        return finite(curves.survival(self._solution, new, times, by, after, draws, seed), "Survival")

    @computing()
    def hazard(
        self,
        new: pd.DataFrame | None = None,
        *,
        times: Any = None,
        by: Any = None,
        after: float | None = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The hazard of each curve that `survival` gives."""
        from pyinla_lite.outputs.survival import curves

        return finite(curves.hazard(self._solution, new, times, by, after, draws, seed), "Hazards")

    @computing()
    def kaplan_meier(
        self, *, times: Any = None, by: Any = None, draws: int | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """The posterior-predictive Kaplan-Meier curve, and as `observed` the data's (Turnbull's for intervals)."""
        from pyinla_lite.outputs.survival import checks

        return checks.kaplan_meier(self._solution, times, by, draws, seed)

    @computing()
    def cox_snell(self, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Cox-Snell residuals: under the model, a unit exponential sample that is censored as the times are."""
        from pyinla_lite.outputs.survival import checks

        return checks.cox_snell(self._solution, draws, seed)

    @computing()
    def survival_p_values(self, *, by: Any = None, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Statistics of replicated studies, with the `observed` value and its Bayesian p-value `p`."""
        from pyinla_lite.outputs.survival import checks

        return checks.p_values(self._solution, by, draws, seed)
