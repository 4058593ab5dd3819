"""The format's version, and the steps from each earlier one."""

from collections.abc import Callable
from typing import Any

from pyinla_lite.arrays import Array

# Entry k takes the JSON of version k + 1 to that of version k + 2, before anything is decoded. It is given a reader
# of the numbered arrays, and returns the document and the reader to go on with. Entries are only ever appended.
Reader = Callable[[int], Array]
MIGRATIONS: tuple[Callable[[dict[str, Any], Reader], tuple[dict[str, Any], Reader]], ...] = ()
VERSION = len(MIGRATIONS) + 1


def migrate(document: dict[str, Any], read_array: Reader) -> tuple[dict[str, Any], Reader]:
    for step in MIGRATIONS[document["version"] - 1 :]:
        document, read_array = step(document, read_array)
    return document, read_array
