"""Terms as they were evaluated on the fitted table, to be evaluated alike on new rows."""

from dataclasses import dataclass, field
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.formula import factor_column, unmarked
from pyinla_lite.model.inputs import as_fitted
from pyinla_lite.model.matching import positions
from pyinla_lite.model.materializer import materialize


@dataclass(frozen=True)
class FormulaDesign:
    """spec: formulaic's, with the levels and the knots. table: the typed columns that were fitted."""

    spec: Any
    table: pd.DataFrame = field(repr=False, compare=False)
    first_edition: bool

    @classmethod
    def fit(cls, terms: Any, table: pd.DataFrame, output: str) -> tuple["FormulaDesign", Any]:
        """With the matrix of these rows."""
        spec = formulaic.ModelSpec(formula=terms, output=output, na_action="ignore")
        matrix = materialize(spec, table, is_first_edition())
        return cls(matrix.model_spec, table, is_first_edition()), matrix

    @property
    def factors(self) -> tuple[Any, ...]:
        return tuple(own for term in self.spec.formula for own in term.factors if own.eval_method.value != "literal")

    @property
    def levels(self) -> dict[Any, list[Any]]:
        """Of each factor that has them."""
        states = (
            (own, *self.spec.encoder_state[own.expr]) for own in self.factors if own.expr in self.spec.encoder_state
        )
        return {own: state.get("categories", []) for own, kind, state in states if kind.value == "categorical"}

    def _typed(self, data: pd.DataFrame) -> pd.DataFrame:
        return as_fitted(data, self.factors, self.table, {_column(own) for own in self.levels}, self.first_edition)

    def reads_alike(self, data: pd.DataFrame) -> bool:
        """Whether these are the fitted rows, as far as the terms can tell."""
        return all(np.array_equal(values, self.table[name]) for name, values in self._typed(data).items())

    def replay(self, data: pd.DataFrame) -> Any:
        """The matrix of new rows."""
        table = self._typed(data)
        for factor, levels in self.levels.items():
            if (name := _column(factor)) not in table or not levels:
                continue
            values = pd.Index(table[name].unique())
            if len(new := values[positions(levels, values) < 0]):
                raise InputError(
                    f"Column {unmarked(name)!r} has the new values {examples(sorted(new, key=str))}, for which the fit "
                    f"has no coefficient. Its levels are {examples(levels, 12)}. An iid effect can predict new levels."
                )
        return materialize(self.spec, table, self.first_edition)


def _column(factor: Any) -> str:
    return factor.expr if factor.eval_method.value == "lookup" else factor_column(factor.expr) or ""
