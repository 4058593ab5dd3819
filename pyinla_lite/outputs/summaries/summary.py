"""A fit as text and as HTML."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.engine.sandwich import model_based
from pyinla_lite.engine.weighted.weighted import WeightedPosterior
from pyinla_lite.model.outcome import Outcome
from pyinla_lite.model.weights import describe_weights
from pyinla_lite.outputs.curves.left_out import describe_lags
from pyinla_lite.posterior.solution import Solution, negative_p_dic

MOST_LINES = 60


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """`facts` are lines of text by heading, and `tables` are summaries by heading."""

    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    criteria: pd.Series

    def _criteria(self) -> pd.DataFrame:
        return self.criteria.map("{:.2f}".format).to_frame().T

    def __repr__(self) -> str:
        width = max(map(len, self.facts)) + 2
        parts = ["\n".join(f"{name + ':':<{width}}{text}" for name, text in self.facts.items())]
        for name, own in self.tables.items():
            with pd.option_context("display.max_colwidth", None):
                parts.append(f"{_heading(name, own)}\n{own.head(MOST_LINES).to_string(float_format=_number)}")
        return "\n\n".join([*parts, f"Criteria\n{self._criteria().to_string(index=False)}"])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = (f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>" for name, text in self.facts.items())
        parts = [f"<table>{''.join(rows)}</table>"]
        for name, own in self.tables.items():
            parts += [f"<h4>{_heading(name, own)}</h4>", own.head(MOST_LINES).to_html(float_format=_number, border=0)]
        parts += ["<h4>Criteria</h4>", self._criteria().to_html(index=False, border=0)]
        # The classes keep notebooks from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _heading(name: str, table: pd.DataFrame) -> str:
    return name if len(table) <= MOST_LINES else f"{name} (the first {MOST_LINES} of {len(table):,})"


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def _argument(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_argument, value))})"
    return "<array>" if np.ndim(value) else repr(value)


def describe_family(family: Any) -> str:
    """As the user would write it, without defaults and without the contents of arrays."""
    keywords = fields(family) if is_dataclass(family) else ()
    given = [(field.name, _argument(getattr(family, field.name)), field.default) for field in keywords]
    shown = [f"{name}={text}" for name, text, default in given if default is MISSING or text != repr(default)]
    return f"{type(family).__name__}({', '.join(shown)})"


def _practical_ranges(solution: Solution, hyper: pd.DataFrame) -> str:
    """The median and the interval of each that the table of hyperparameters lacks."""
    terms = solution.effect_levels
    lacking = [
        name for name in terms if f"{name}.range" in hyper.index and f"{name}.practical_range" not in hyper.index
    ]
    doubled = {name: 2 * hyper.loc[f"{name}.range", ["q0.5", "q0.025", "q0.975"]] for name in lacking}
    return ", ".join("{} {} ({} to {})".format(name, *map(_number, own)) for name, own in doubled.items())


def _by_response(solution: Solution, describe: Callable[[Outcome], str]) -> str:
    texts = {own.name: describe(own) for own in solution.in_focus}
    return "; ".join(f"{name}: {text}" if name else text for name, text in texts.items() if text)


def _rows(outcome: Outcome) -> str:
    idle = int(((outcome.weights == 0) & ~outcome.without_history()).sum())
    return f"{len(outcome.data):,}" + (f", of which {idle:,} only predicted" if idle else "")


def _weights(outcome: Outcome) -> str:
    given = outcome.specification.weights
    return "" if given is None else describe_weights(given, _argument, int((outcome.weights > 0).sum()))


def summary(solution: Solution, fixed: pd.DataFrame, hyper: pd.DataFrame, criteria: pd.Series) -> Summary:
    specification = solution.in_focus[0].specification
    facts = {
        "Model": _by_response(solution, lambda own: own.specification.formula),
        "Family": _by_response(solution, lambda own: describe_family(own.specification.family)),
        "Method": solution.method,
    }
    if others := [
        own.name for own in solution.model.outcomes if solution.focus is not None and own is not solution.outcome
    ]:
        facts["Fitted with"] = ", ".join(others)
    if solution.method == "laplace" and any(
        isinstance(model_based(own), WeightedPosterior) for own in solution.posteriors
    ):
        facts["Method"] += ", corrected by importance sampling"
    facts["Rows"] = _by_response(solution, _rows)
    if lags := _by_response(solution, describe_lags):
        facts["Lags"] = lags
    if weights := _by_response(solution, _weights):
        facts["Weights"] = weights
    if specification.defaults != "weak":
        facts["Defaults"] = specification.defaults
    if solution.effect_levels:
        facts["Effects"] = ", ".join(
            f"{name} ({len(own.labels):,} levels)" for name, own in solution.effect_levels.items()
        )
    if ranges := _practical_ranges(solution, hyper):
        facts["Practical range"] = ranges
    if note := negative_p_dic(criteria.get("p_dic", 0.0)):
        facts["Note"] = note
    tables = {"Coefficients": fixed, "Hyperparameters": hyper}
    return Summary(facts, {name: own for name, own in tables.items() if len(own)}, criteria)
