"""Having formulaic evaluate terms on typed columns."""

import math
import re
import warnings
from copy import deepcopy
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers import PandasMaterializer

from pyinla_lite.errors import InputError
from pyinla_lite.model import arithmetic, transforms
from pyinla_lite.model.formula import unmarked
from pyinla_lite.model.limits import MOST_COEFFICIENTS, too_many_coefficients

_SCOPE = {**arithmetic.SCOPE, **transforms.SCOPE}


class _Exact:
    """Computes on the numbers themselves, and counts the columns before it makes them.

    It stands apart from the materializer, whose subclasses fail on import if a signature differs from formulaic's.
    """

    def _evaluate(self: Any, expr: str, *arguments: Any, **options: Any) -> Any:
        return PandasMaterializer._evaluate(self, arithmetic.exact(expr), *arguments, **options)

    def _encode_numerical(self: Any, values: Any, *arguments: Any, **options: Any) -> Any:
        # An interaction multiplies these.
        floats = arithmetic.as_floats(getattr(values, "__wrapped__", values))
        return PandasMaterializer._encode_numerical(self, floats, *arguments, **options)

    def _build_model_matrix(self: Any, spec: Any, *arguments: Any, **options: Any) -> Any:
        if not spec.structure:
            _check_width(spec.formula, self.factor_cache)
        for name, (kind, _) in spec.encoder_state.items():
            if self.factor_cache[name].metadata.kind is not kind:
                raise InputError(f"{unmarked(name)} was {kind.value} in the fit, and is not here. Check its columns.")
        return PandasMaterializer._build_model_matrix(self, spec, *arguments, **options)


class _Materializer(_Exact, PandasMaterializer):
    pass


def _width(factor: Any) -> int:
    values = factor.values.__wrapped__
    if factor.metadata.kind.value == "categorical":
        return pd.Series(values).nunique()
    return len(values) if isinstance(values, dict) else math.prod(np.shape(values)[1:])


def _check_width(terms: Any, factors: dict[str, Any]) -> None:
    """A term spans its own columns and those of each margin, in which factors that span the intercept are left out."""
    widths = {name: _width(factor) for name, factor in factors.items()}
    margins: dict[frozenset[str], int] = {}
    for term in terms:
        names = [factor.expr for factor in term.factors if factor.eval_method.value != "literal"]
        if (count := math.prod(widths[name] for name in names)) > MOST_COEFFICIENTS:
            raise too_many_coefficients(f"The term {unmarked(str(term))} has {count:,} coefficients")
        spanning = {name for name in names if factors[name].metadata.spans_intercept}
        for kept in product(*([name, ""] if name in spanning else [name] for name in names)):
            margin = frozenset(kept) - {""}
            margins[margin] = math.prod(widths[name] - (name in spanning) for name in margin)
        if sum(margins.values()) > MOST_COEFFICIENTS:
            raise too_many_coefficients(f"The formula has {sum(margins.values()):,} coefficients or more")


def materialize(spec: Any, table: pd.DataFrame, first_edition: bool) -> Any:
    """The matrix, whose `model_spec` remembers the levels and the knots. `spec` itself is left as it was."""
    own = spec.update(encoder_state=deepcopy(spec.encoder_state), transform_state=deepcopy(spec.transform_state))
    materializer = PandasMaterializer(table) if first_edition else _Materializer(table, _SCOPE)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return materializer.get_model_matrix(own)
    except DataMismatchWarning as error:
        found = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"A factor has values for which there is no coefficient: {found[0] if found else error}. List every level "
            "in levels=, or drop those rows."
        ) from error
    except InputError:
        raise
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(f"The formula cannot be evaluated on this table. {unmarked(str(error))}") from error
