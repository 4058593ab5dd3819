"""All that the user asked of a study, checked before any file is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyinla_lite.errors import InputError
from pyinla_lite.keywords import finite, one_of, whole_number

MODELS, LINKS, METHODS = ("hurdle", "poisson"), ("cloglog", "logit"), ("auto", "laplace", "eb", "mcmc")
EMPTY, PARTIAL = ("zero", "unknown"), ("drop", "keep")
READING = ("decimal", "separator", "encoding", "sheet", "header")


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The arguments of `smooth_rates`, which describes them."""

    table: Any
    graph: Any
    area: Any
    time: Any = None
    age: Any = None
    count: Any = None
    population: Any = None
    populations: Any = None
    name: Any = None
    empty: str | None = None
    censored: Sequence[Any] | None = None
    partial: str = "drop"
    keep: Any = None
    drop: Any = None
    model: str | None = None
    link: str | None = None
    standard: Any = None
    per: float = 100_000
    above: float | None = None
    suppress: int | None = None
    polygons: Any = None
    title: str | None = None
    out: Any = None
    method: str = "auto"
    seed: int | None = None
    threads: int | None = None
    population_area: Any = None
    population_time: Any = None
    population_age: Any = None
    population_keep: Any = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    cause: str | None = None
    restore: Any = False
    population_decimal: str | None = None
    population_separator: str | None = None
    population_encoding: str | None = None
    population_sheet: str | None = None
    population_header: int | None = None
    id: str | None = None
    ids: Any = None
    layer: str | None = None
    snap: float | None = None
    columns: Sequence[str] | None = None
    graph_header: bool | None = None
    graph_encoding: str | None = None
    graph_sheet: str | None = None
    polygon_id: str | None = None
    polygon_layer: str | None = None

    def __post_init__(self) -> None:
        choices = {"model": MODELS, "link": LINKS, "method": METHODS, "empty": EMPTY, "partial": PARTIAL}
        for name, own in choices.items():
            if getattr(self, name) is not None:
                one_of(dict.fromkeys(own), getattr(self, name), name)
        finite(self.per, "per", positive=True)
        if self.above is not None:
            finite(self.above, "above", positive=True)
        if self.suppress is not None:
            whole_number(self.suppress, "suppress", 2)
        if self.censored is not None and not (isinstance(self.censored, tuple | list) and len(self.censored) == 2):
            raise InputError(f"censored= takes the two ends of a range, such as (1, 9), not {self.censored!r}.")
        if self.standard is not None and self.age is None:
            raise InputError("standard= adjusts for age, so it needs age=.")
        if self.link and self.model == "poisson":
            raise InputError('link= belongs to the hurdle\'s first stage. Leave it out with model="poisson".')
        if self.populations is None:
            self._require_own_populations()

    def _require_own_populations(self) -> None:
        if self.population is None:
            raise InputError(
                "Rates need populations: name their column with population=, or their table with populations=."
            )
        if own := [name for name, value in vars(self).items() if name.startswith("population_") and value is not None]:
            raise InputError(f"{own[0]}= describes a table of populations, so it needs populations=.")

    def reading(self, prefix: str = "") -> Mapping[str, Any]:
        """The options of `read_table`, for the cases or, with the prefix "population_", for the populations."""
        return {name: getattr(self, prefix + name) for name in READING}

    def files(self) -> list[Path]:
        """Every file that is read, so that no result takes the place of one."""
        given = [self.table, self.populations, self.graph, self.polygons, self.standard, self.restore]
        given += self.ids[:1] if isinstance(self.ids, tuple | list) else []
        return [Path(own).expanduser().absolute() for own in given if isinstance(own, str | os.PathLike)]
