"""What `fit_many` returns."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from pyinla_lite.errors import examples
from pyinla_lite.fitting.many.jobs import JobResult
from pyinla_lite.posterior.tables import COLUMNS

MOST_SHOWN = 5


class Fits(Mapping[Any, Any]):
    """By key and in the order given, each fit that succeeded, or what `summarise` made of it.

    Attributes:
        failures: by key, the error of each fit that failed. `tracebacks` has them in full.
        warnings: by key, the warnings of each fit that gave any.
        seeds: by key, the seed with which `il.fit` repeats that fit.
        resumed: the keys whose fits were found in the folder.
    """

    def __init__(
        self, outcomes: Mapping[Any, JobResult], names: list[Any], seeds: dict[Any, int], resumed: list[Any]
    ) -> None:
        self._done = {key: own for key, own in outcomes.items() if not own.error}
        self._names, self.seeds, self.resumed = names, seeds, resumed
        self.failures = {key: own.error for key, own in outcomes.items() if own.error}
        self.tracebacks = {key: own.trace for key, own in outcomes.items() if own.error}
        self.warnings = {key: list(own.warnings) for key, own in outcomes.items() if own.warnings}

    def __getitem__(self, key: Any) -> Any:
        if key in self.failures:
            raise KeyError(f"The fit {key!r} failed. {self.failures[key]}")
        if key not in self._done:
            raise KeyError(f"There is no fit {key!r}. The keys are {examples(self.seeds)}.")
        return self._done[key].value

    def __iter__(self) -> Iterator[Any]:
        return iter(self._done)

    def __len__(self) -> int:
        return len(self._done)

    def _parts(self, key: Any) -> tuple[Any, ...]:
        return key if len(self._names) > 1 else (key,)

    def _stacked(self, name: str) -> pd.DataFrame:
        tables = {key: own.tables[name] for key, own in self._done.items()}
        labels = [(*self._parts(key), label) for key, table in tables.items() for label in table.index]
        rows = [row for table in tables.values() for row in table.to_numpy()]
        index = pd.MultiIndex.from_tuples(labels, names=[*self._names, "parameter"])
        return pd.DataFrame(rows, index=index, columns=list(COLUMNS), dtype=float)

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The coefficients of every fit, by key and name."""
        return self._stacked("fixed")

    @cached_property
    def hyper(self) -> pd.DataFrame:
        """The hyperparameters of every fit, by key and name."""
        return self._stacked("hyper")

    @cached_property
    def criteria(self) -> pd.DataFrame:
        """One row for each fit."""
        index = pd.MultiIndex.from_tuples([self._parts(key) for key in self._done], names=self._names)
        rows = [own.tables["criteria"].to_dict() for own in self._done.values()]
        return pd.DataFrame(rows, index=index if index.nlevels > 1 else index.get_level_values(0))

    def __repr__(self) -> str:
        counts = {"found in the folder": self.resumed, "with warnings": self.warnings, "failed": self.failures}
        rest = "".join(f", {len(own):,} {name}" for name, own in counts.items() if own)
        shown = [f"  {key!r}: {error}" for key, error in list(self.failures.items())[:MOST_SHOWN]]
        return "\n".join([f"Fits: {len(self):,} of {len(self.seeds):,} done{rest}", *shown])
