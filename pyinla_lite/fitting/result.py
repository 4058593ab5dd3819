"""The fitted model, as users see it. Each method hands over to the module that does the work."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import pandas as pd

from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import examples
from pyinla_lite.posterior.solution import Solution


class _Effects(Mapping[str, pd.DataFrame]):
    """Summaries by effect name, computed when first asked for."""

    def __init__(self, names: list[str], summarise: Callable[[str], pd.DataFrame]) -> None:
        self._names, self._summarise = names, summarise
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(f"The model has no effect {name!r}. Its effects are: {examples(self._names, 20) or 'none'}.")
        if name not in self._tables:
            with computing():
                self._tables[name] = self._summarise(name)
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"Effects: {examples(self._names, 20) or 'none'}"


class Fit:
    """What `fit` returns. Every summary has the columns `mean`, `sd`, `q0.025`, `q0.5` and `q0.975`."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def method(self) -> str:
        """The method that ran."""
        return self._solution.method

    @cached_property
    @computing()
    def fixed(self) -> pd.DataFrame:
        """The coefficients, by name."""
        return self._solution.fixed()

    @cached_property
    @computing()
    def hyper(self) -> pd.DataFrame:
        """The hyperparameters, as `<effect>.<name>` and `family.<name>`. Scales are standard deviations."""
        return self._solution.hyper()

    @cached_property
    def effects(self) -> Mapping[str, pd.DataFrame]:
        """Each effect by its name, indexed by the table's own labels."""
        return _Effects(list(self._solution.effect_levels), self._solution.effect)

    @cached_property
    @computing()
    def linear_predictor(self) -> pd.DataFrame:
        """The first predictor on each row: with `offset()`, without the exposure. For a hurdle, stage 2."""
        return self._solution.linear_predictor()

    @cached_property
    @computing()
    def criteria(self) -> pd.Series:
        """`dic`, `p_dic`, `waic`, `p_waic` and `log_marginal_likelihood`."""
        return self._solution.criteria()
