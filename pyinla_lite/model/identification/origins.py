"""Slopes whose lines are tied together at zero, on a column that lies far from zero."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.linalg.dependence import whitening
from pyinla_lite.model.columns import numbers
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.named.multivariate import Slopes
from pyinla_lite.model.effects.times.origin import far_centre
from pyinla_lite.model.formula import ParsedFormula
from pyinla_lite.model.outcome import LinearPredictor

# The share of a sum of squares that rounding cannot account for, even beside the square of a year.
UNEXPLAINED = 1e-3


def far_origins(
    formulas: list[ParsedFormula], predictors: list[LinearPredictor], context: Context, live: Array
) -> tuple[tuple[str, str], ...]:
    """The fault and the remedy for each such slope. `live` marks the rows with data."""
    found: list[tuple[str, str]] = []
    for formula, predictor in zip(formulas, predictors, strict=True):
        for effect in formula.effects:
            name = effect.name if effect.name in predictor.terms else predictor.prefix + effect.name
            found += _random_slopes(effect, name, context, live)
        found += _fixed_slopes(predictor, context.data, live)
    return tuple(dict.fromkeys(found))


def _centring(name: str, values: Array) -> tuple[str, str]:
    """Where the column lies, and a number to subtract that is as round as its spread allows."""
    digits = -int(np.floor(np.log10(values.std())))
    centre = np.format_float_positional(abs(round(float(values.mean()), digits)), trim="-")
    where = f"{name!r} runs from {values.min():.10g} to {values.max():.10g}"
    return where, f"{'-' if values.mean() > 0 else '+'} {centre}"


def _random_slopes(effect: Effect, full_name: str, context: Context, live: Array) -> Iterator[tuple[str, str]]:
    sources = [getattr(effect, "slope", None)]
    if isinstance(effect, Slopes) and not effect.ignores_origin(context):
        sources += effect.slopes
    for name in (source for source in sources if isinstance(source, str)):
        values = numbers(context.data, name, "slope=")[live]
        if far_centre(values):
            where, shift = _centring(name, values)
            yield (
                f"Column {where}, but the effect {full_name!r} pivots its slopes where that column is zero. So far "
                "away, a small slope is a large change of level: the differences between slopes are shrunk away, "
                "and the average slope looks more certain than it is.",
                f"Centre the column: data[{name + '_c'!r}] = data[{name!r}] {shift}, and write {name + '_c'!r} for "
                f"{name!r} in the effect.",
            )


def _fixed_slopes(predictor: LinearPredictor, data: pd.DataFrame, live: Array) -> Iterator[tuple[str, str]]:
    """Of a product such as C(g):year, where the formula lacks the terms that make its origin irrelevant."""
    for term, span in predictor.covariates.terms.items():
        factors = term.split(":")
        for name in factors if len(factors) > 1 and span.stop > span.start else ():
            if name not in data or name in predictor.covariates.categorical or data[name].dtype.kind not in "iuf":
                continue
            values = numbers(data, name, "a covariate")[live]
            if not far_centre(values):
                continue
            design = predictor.design[np.flatnonzero(live)]
            # The term around the column's mean, which the design must be able to imitate.
            centred = sparse.csr_array(sparse.diags_array(1 - values.mean() / values) @ design[:, span])
            total, explained = (centred * centred).sum(0), np.square((centred.T @ design) @ whitening(design)[0]).sum(1)
            if (total - explained > UNEXPLAINED * total).any():
                where, shift = _centring(name, values)
                rest = ":".join(factor for factor in factors if factor != name)
                yield (
                    f"Column {where}, but without {rest} in the formula, the lines of {predictor.prefix}{term} all "
                    "meet where that column is zero. So far away, their slopes mostly measure differences of level.",
                    f"Add {rest} to the formula, or centre the column: {rest}:I({name} {shift}).",
                )
