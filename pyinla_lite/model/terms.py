"""Binding each effect once, to the rows of all the predictors that have it."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from pyinla_lite.contracts.parameters import spans
from pyinla_lite.errors import InputError
from pyinla_lite.model.choices import owned_by
from pyinla_lite.model.effects.base import Effect, Term
from pyinla_lite.model.limits import check_levels
from pyinla_lite.model.reading import OutcomeReading

# An outcome and one of its predictors, by position.
User = tuple[int, int]


def bind_effects(
    readings: Sequence[OutcomeReading], shared: Collection[str], centring: bool
) -> dict[User, dict[str, Term]]:
    """Each predictor's terms by full name. An effect that is `shared`, or that links predictors, has no prefix."""
    written = {
        (j, k): {_full_name(effect, reading.prefixes[k], shared): effect for effect in formula.effects}
        for j, reading in enumerate(readings)
        for k, formula in enumerate(reading.formulas)
    }
    bound: dict[str, dict[User, Term]] = {}
    terms: dict[User, dict[str, Term]] = {user: {} for user in written}
    for user, effects in written.items():
        for name, effect in effects.items():
            if name not in bound:
                users = [other for other in written if name in written[other]]
                if (effect.links and len(users) < 2) or any(written[other][name] != effect for other in users[1:]):
                    kind = "linked" if effect.links else "shared"
                    raise InputError(f"The {kind} effect {name!r} must stand, written alike, in two formulas.")
                with owned_by(name):
                    bound[name] = dict(zip(users, _bind(effect, users, readings, centring), strict=True))
            terms[user][name] = bound[name][user]
            check_levels(sum(term.field.size for term in terms[user].values()))
    return terms


def _full_name(effect: Effect, prefix: str, shared: Collection[str]) -> str:
    return effect.name if effect.links or effect.name in shared else prefix + effect.name


def _bind(effect: Effect, users: list[User], readings: Sequence[OutcomeReading], centring: bool) -> list[Term]:
    """On the users' tables end to end, so that it has the levels of them all; each term keeps its own table's rows."""
    tables = {j: readings[j].context.data for j, _ in users}
    first, k = readings[users[0][0]], users[0][1]
    context = replace(first.context, unit=first.response.predictors[k].unit, centring=centring)
    names = [readings[j].prefixes[k].removesuffix(".") or "main" for j, k in users]
    if len(tables) == 1:
        return effect.bind_across(context, names)
    terms = effect.bind_across(replace(context, data=pd.concat(tables.values(), join="inner")), names)
    rows = dict(zip(tables, spans([len(table) for table in tables.values()]), strict=True))
    return [replace(term, incidence=term.incidence[rows[j]]) for term, (j, _) in zip(terms, users, strict=True)]
