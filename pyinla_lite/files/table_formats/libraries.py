"""What the readers that lean on another library share: loading it, its failures, and the choice of a table."""

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyinla_lite.errors import InputError, InputWarning, examples
from pyinla_lite.files.text import PathLike


def library(module: str, kind: str) -> Any:
    """A module of the extra `tables`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(
            f"{kind} files need {package}, of the extra 'tables': pip install {package}. Or use CSV."
        ) from error


@contextmanager
def parsing(path: PathLike, kind: str) -> Iterator[None]:
    """Name the file when a parser fails, as each does in its own ways. Its remarks concern what is not read."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|rdata|pyreadstat|pyogrio")
            yield
    except (InputError, InputWarning, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError as error:
        raise InputError(f"{path} needs more memory than there is, or is damaged. Save a smaller table.") from error
    except BaseException as error:  # A parser that is written in Rust raises no Exception when it gives up.
        raise InputError(
            f"{path} is damaged, or is a kind of {kind} file that cannot be read ({error}). "
            "Copy or download it again, or save it as CSV."
        ) from error


def choose(names: Sequence[str], tables: Sequence[str], sheet: str | None, path: PathLike, parts: str) -> str:
    """The one of `names` that `sheet` asks for, or else the only one of them that is among `tables`."""
    if sheet is not None:
        if sheet in names:
            return sheet
        matches = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
        if not matches:
            raise InputError(f"{path} has no sheet {sheet!r}. Its {parts} are {examples(names, 20)}.")
        return matches[0]
    if len(tables) > 1:
        raise InputError(f"{path} has a table in each of the {parts} {examples(tables, 20)}. Choose one with sheet=.")
    return (tables or names)[0]
