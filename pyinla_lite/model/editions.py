"""The rules by which a formula and a table are read. A saved fit is built again under those that it was fitted by.

1. Arithmetic in the columns' own types, no offset after a minus sign, and codes such as 201912 as plain numbers.
   No constraint on terms that share a direction, and no centring of correlated slopes.
   One Cox baseline and one set of survival priors, however late the entry; some labelled matrices read by position.
2. Today's.
"""

from contextlib import AbstractContextManager
from contextvars import ContextVar

from pyinla_lite.contexts import holding

FIRST, LATEST = 1, 2
_EDITION = ContextVar("edition", default=LATEST)


def is_first_edition() -> bool:
    """Ask while a model is built, and keep the answer: new rows are read outside `reading_by`."""
    return _EDITION.get() == FIRST


def reading_by(edition: int) -> AbstractContextManager[None]:
    return holding(_EDITION, edition)
