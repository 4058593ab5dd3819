"""The subjects of a survival model under joint draws, and the checks on what users ask of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import whole_number
from pyinla_lite.model.columns import complete
from pyinla_lite.model.families.survival.censoring import Survival
from pyinla_lite.posterior.joint import JointDraws, RowDraws
from pyinla_lite.posterior.solution import Solution

TIMES = 50
MOST_POINTS = 1_000_000
USUAL_DRAWS, FEWEST_DRAWS, MOST_DRAWS = 1_000, 200, 20_000
# Beyond this many subjects times draws, work on every subject takes fewer draws by default.
NUMBERS = 20_000_000


def survival_likelihood(solution: Solution) -> Survival:
    likelihood = solution.outcome.response.likelihood
    if not isinstance(likelihood, Survival):
        family = type(solution.outcome.specification.family).__name__
        raise InputError(
            f"This needs a model of survival times, but the family is {family}. "
            "Fit with il.Weibull, il.LogLogistic, il.LogNormal or il.Cox."
        )
    return likelihood


@dataclass(frozen=True)
class Subjects:
    """`baseline` has the draws of a Cox model's spline, (draws, size)."""

    likelihood: Survival
    predictors: RowDraws
    baseline: Array | None

    @classmethod
    def of(cls, solution: Solution, count: int, rng: np.random.Generator, new: Any = None) -> "Subjects":
        count = whole_number(count, "draws", 20, MOST_DRAWS)
        likelihood, baseline = survival_likelihood(solution), solution.outcome.response.baseline
        joint = JointDraws.of(solution, count, rng)
        predictors = joint.on_table() if new is None else joint.on(new, rng)
        return cls(
            likelihood, predictors, None if baseline is None else joint.effect(joint.outcome.prefix + baseline.name)
        )

    @property
    def theta(self) -> Array:
        return self.predictors.theta

    @property
    def count(self) -> int:
        return self.theta.shape[1]

    def some_draws(self, which: slice) -> "Subjects":
        pieces = [[(design, x[:, which]) for design, x in own] for own in self.predictors.pieces]
        predictors = replace(self.predictors, pieces=pieces, theta=self.theta[:, which])
        return replace(self, predictors=predictors, baseline=None if self.baseline is None else self.baseline[which])

    def log_survival(self, times: Array, eta: Array) -> Array:
        return self.likelihood.log_survival(times, eta, self.theta, self.baseline)

    def log_hazard(self, times: Array, eta: Array) -> Array:
        return self.likelihood.log_hazard(times, eta, self.theta, self.baseline)

    def time_at(self, log_survival: Array, eta: Array) -> Array:
        return self.likelihood.time_at(log_survival, eta, self.theta, self.baseline)


def draws_for_everyone(solution: Solution, draws: int | None) -> int:
    return min(max(NUMBERS // len(solution.outcome.data), FEWEST_DRAWS), USUAL_DRAWS) if draws is None else draws


def grouped(data: pd.DataFrame, by: Any, rows: Array) -> tuple[pd.Index | None, list[Array]]:
    """The labels of the groups that `rows` fall into, and the positions of each group's rows."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not names:
        return None, [rows]
    keys = pd.DataFrame({name: complete(data.iloc[rows], name, "by=").array for name in names})
    groups = keys.groupby(list(keys), observed=True)
    sizes = groups.size()
    order = np.argsort(groups.ngroup().to_numpy(), kind="stable")
    return sizes.index, np.split(rows[order], np.cumsum(sizes.to_numpy())[:-1])


def time_grid(solution: Solution, times: Any, positive: bool = False, after: float = 0.0) -> Array:
    """The user's times, or even steps up to the last one observed, from `after` or from where the model starts."""
    if times is None:
        likelihood = survival_likelihood(solution)
        ends = np.concatenate([likelihood.columns[name] for name in ("y", "upper")])
        if after >= (last := ends[np.isfinite(ends)].max()):
            raise InputError(f"after={after:g} is not before the last time seen, {last:g}. Lower it, or give times=.")
        return np.linspace(max(after, likelihood.first_time), last, TIMES + 1)[int(positive) :]
    given = np.atleast_1d(np.asarray(times))
    if given.ndim > 1 or not given.size or given.dtype.kind not in "iuf":
        raise InputError(f"times= takes a list of numbers, in the unit of {solution.outcome.response_name!r}.")
    wrong = ~np.isfinite(given) | (given <= 0 if positive else given < 0)
    if wrong.any():
        limit = "above zero, where a hazard is defined" if positive else "not negative"
        raise InputError(f"times= holds {given[wrong][0]:g}. Give times that are finite and {limit}.")
    if (given < after).any():
        raise InputError(f"times= holds {given.min():g}, before after={after:g}. Measure both from the same origin.")
    return given.astype(float)


def curve_index(labels: pd.Index | None, times: Array) -> pd.Index:
    """The times, within each label if there are any."""
    if labels is None:
        return pd.Index(times, name="time")
    if len(labels) * len(times) > MOST_POINTS:
        raise InputError(
            f"{len(labels):,} curves at {len(times):,} times are more than {MOST_POINTS:,} points. "
            "Give fewer times=, or average over coarser groups with by=."
        )
    outer = [labels.get_level_values(j).repeat(len(times)) for j in range(labels.nlevels)]
    names = ["row" if name is None else name for name in labels.names]
    return pd.MultiIndex.from_arrays([*outer, np.tile(times, len(labels))], names=[*names, "time"])
