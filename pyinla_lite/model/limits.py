"""How large a model may be. Each limit is checked before the memory or the time is spent."""

from pyinla_lite.errors import InputError

MOST_COEFFICIENTS = 2_000
MOST_LEVELS = 5_000_000
# Of one effect's precision matrix. Laying it out takes some 100 bytes for each.
MOST_ENTRIES = 200_000_000


def too_many_coefficients(fault: str, remedy: str = "Make a factor with many levels an iid effect.") -> InputError:
    return InputError(f"{fault}; the limit is {MOST_COEFFICIENTS:,} coefficients. {remedy}")


def check_levels(count: int) -> None:
    """`count` is that of all the effects in one stage of a model, or a lower bound on it."""
    if count > MOST_LEVELS:
        raise InputError(
            f"The effects have {count:,} levels or more in all; the limit is {MOST_LEVELS:,}. Use coarser groups."
        )
