"""What building a model decides for the user: default priors, default arguments, and such things as a resolution.

Each decision passes through `chosen`. A new model records it, and a saved one is given the recorded answer back, so
a later release may decide otherwise without changing any saved fit.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

from pyinla_lite.contexts import holding

# By "owner/name", the answers in the order in which they were asked for.
Choices: TypeAlias = Mapping[str, Sequence[Any]]
# By name, what gives the answer from the facts of the question, for a file that recorded none.
Rules: TypeAlias = Mapping[str, Callable[..., Any]]
T = TypeVar("T")
P = ParamSpec("P")
_THE_SAME: Any = object()


class _Ledger:
    def __init__(self, stored: Choices, rules: Rules) -> None:
        self.stored, self.rules = stored, rules
        self.answers: dict[str, list[Any]] = defaultdict(list)


_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)
_OWNER = ContextVar("owner", default="")


def chosen(name: str, value: T | Callable[[], T], **facts: Any) -> T:
    """`value` for a new model, and what was chosen then for a saved one. Ask while the model is built.

    value: anything that a file can hold, or a function that computes it.
    facts: what the value depends on, for the rules of files that recorded nothing.
    """
    ledger, key = _LEDGER.get(), _OWNER.get() + name
    if ledger is None:
        return value() if callable(value) else value
    answers, stored = ledger.answers[key], ledger.stored.get(key, ())
    if len(answers) < len(stored):
        answers.append(stored[len(answers)])
    elif name in ledger.rules:
        answers.append(ledger.rules[name](**facts))
    else:
        answers.append(value() if callable(value) else value)
    return answers[-1]


def default(name: str, defaults: str, weak: Any, r_inla: Any = _THE_SAME, **facts: Any) -> Any:
    """The default under `defaults=`, as `chosen`. Without `r_inla`, it is the same under both."""
    return chosen(name, r_inla if defaults == "r-inla" and r_inla is not _THE_SAME else weak, **facts)


def owned_by(owner: str) -> AbstractContextManager[None]:
    """What is chosen in here is filed under this name, such as an effect's."""
    return holding(_OWNER, f"{owner}/")


def replaying(stored: Choices, rules: Rules) -> AbstractContextManager[None]:
    """The model that is built in here gets the stored answers, and for the rest those of the rules."""
    return holding(_LEDGER, _Ledger(stored, rules))


def recording(build: Callable[P, T]) -> Callable[P, T]:
    """Gives the model that `build` returns its `choices`."""

    @wraps(build)
    def recorded(*arguments: P.args, **options: P.kwargs) -> T:
        outer = _LEDGER.get()
        ledger = _Ledger({}, {}) if outer is None else _Ledger(outer.stored, outer.rules)
        with holding(_LEDGER, ledger):
            model: Any = build(*arguments, **options)
        return replace(model, choices=dict(ledger.answers))

    return recorded
