"""What a study has to say, kept so that its summary and its report repeat it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pyinla_lite.errors import is_serious


def _quiet(text: str) -> None:
    """The library prints nothing of its own accord."""


@dataclass
class Log:
    """`serious` are the warnings that put the rates in doubt; `notes` are all else, lesser warnings included.

    `tell` is given each step as it begins, and `remark` each note that is no warning.
    """

    tell: Callable[[str], None] = _quiet
    remark: Callable[[str], None] = _quiet
    serious: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.remark(text)

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Warnings in the block are kept whatever the user's filters say, and then issued under those filters."""
        caught: list[Any] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
        finally:
            for warning in {str(own.message): own for own in caught}.values():
                text, serious = str(warning.message), is_serious(warning.category)
                if text in self.serious or text in self.notes:
                    continue
                if issubclass(warning.category, UserWarning):
                    (self.serious if serious else self.notes).append(text)
                warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)
