"""`fit.effects`."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd

from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import examples
from pyinla_lite.fitting.boundary import finite, guarded


class EffectTables(Mapping[str, pd.DataFrame]):
    """Summaries by effect name, computed when first asked for."""

    def __init__(self, names: list[str], summarise: Callable[[str], pd.DataFrame]) -> None:
        self._names, self._summarise = names, summarise
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(f"The model has no effect {name!r}. Its effects are: {examples(self._names, 20) or 'none'}.")
        if name not in self._tables:
            with computing(), guarded(f"the effect {name!r}"):
                self._tables[name] = finite(self._summarise(name), f"The effect {name!r}")
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"Effects: {examples(self._names, 20) or 'none'}"
