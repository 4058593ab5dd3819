"""formulaic's algebra of terms, with a sign for offsets, a bound on its work, and a record of what it passes over."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from pyinla_lite.errors import InputError
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.limits import MOST_COEFFICIENTS, too_many_coefficients

# Each term has a coefficient or more, but a minus may yet take some away.
MOST_TERMS = 4 * MOST_COEFFICIENTS


@dataclass
class Lost:
    """Terms `subtracted` that were not there, offsets that were `repeated`, and `powers` of a single term."""

    subtracted: list[Term] = field(default_factory=list)
    repeated: list[Term] = field(default_factory=list)
    powers: list[Term] = field(default_factory=list)


def expand(text: str) -> tuple[Any, Lost]:
    """The formula as formulaic's terms. Nothing in it is evaluated."""
    resolver = _Resolver()
    resolver.lost = Lost()
    return formulaic.Formula(text, _parser=DefaultFormulaParser(operator_resolver=resolver)), resolver.lost


def _is_offset(term: Term) -> bool:
    first = term.factors[0]
    called = first.eval_method.value == "python" and first.expr.removeprefix("il.").startswith("offset(")
    return called and len(term.factors) == 1


def _negated(offset: Term) -> Term:
    expression = offset.factors[0].expr
    return Term([Factor(f"offset(-{expression[expression.index('(') :]})", eval_method="python")])


def _crossed(left: Any, right: Any) -> OrderedSet:
    terms: dict[Term, None] = {}
    for first in left:
        terms.update(dict.fromkeys(first * second for second in right))
        if len(terms) > MOST_TERMS:
            raise too_many_coefficients(f"The formula has more than {MOST_TERMS:,} terms", "Cross fewer columns.")
    return OrderedSet(terms)


def _with_margins(left: Any, right: Any) -> OrderedSet:
    return OrderedSet([*left, *right, *_crossed(left, right)])


class _Resolver(DefaultOperatorResolver):
    lost: Lost

    @property
    def operators(self) -> list[Operator]:
        own: dict[str, Callable[..., OrderedSet]] = {
            "+": self._plus,
            "-": self._minus,
            ":": _crossed,
            "*": _with_margins,
            "**": self._power,
            "^": self._power,
        }
        return [
            Operator(
                usual.symbol,
                arity=usual.arity,
                precedence=usual.precedence,
                associativity=usual.associativity,
                fixity=usual.fixity,
                to_terms=own[usual.symbol],
            )
            if usual.symbol in own
            else usual
            for usual in super().operators
        ]

    def _plus(self, *sides: Any) -> OrderedSet:
        self.lost.repeated += [term for side in sides[1:] for term in side if _is_offset(term) and term in sides[0]]
        return OrderedSet(term for side in sides for term in side)

    def _minus(self, *sides: Any) -> OrderedSet:
        """An offset has no coefficient to take its sign, so it is subtracted where a term would be removed."""
        left, right = sides if len(sides) == 2 else (OrderedSet(), sides[0])
        absent = [term for term in right if term not in left]
        offsets = [] if is_first_edition() else [_negated(term) for term in absent if _is_offset(term)]
        if len(absent) == len(right):
            self.lost.subtracted += [term for term in absent if not _is_offset(term)]
        return self._plus(left - right, offsets)

    def _power(self, base: Any, exponent: Any) -> OrderedSet:
        degree = " ".join(map(str, exponent))
        if not degree.isdecimal() or not int(degree):
            raise InputError(f"In a formula, ^ and ** cross terms a whole number of times, not {degree}. Use I(x**p).")
        if len(base) == 1 and int(degree) > 1:
            self.lost.powers += base
        terms = base
        for _ in range(min(int(degree), len(base)) - 1):
            terms = _crossed(terms, base)
        return terms
