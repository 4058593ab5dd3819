"""The format's version, and the steps from each earlier one."""

from collections.abc import Callable
from typing import Any

from pyinla_lite.arrays import Array

Reader = Callable[[int], Array]
_POSTERIORS = {"approximation": "nested", "chains": "sampled", "maximum": "estimated", "widened": "design"}


def _plain_state(node: dict[str, Any]) -> dict[str, Any]:
    """A `state.*` record of format 1 as a dict, with the fields of the records inside it among its own."""

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        ((tag, parts),) = record.items()
        found: dict[str, Any] = {"kind": kind} if (kind := _POSTERIORS.get(tag.removeprefix("state."))) else {}
        for name, part in parts.items():
            if name in ("report", "correction", "sites", "sandwich"):
                found |= {} if part is None else flat(part)
            elif name == "points":
                found[name] = [_plain_state(point) for point in part["tuple"]["items"]]
            else:
                found[name] = _plain_state(part) if name == "inner" else part
        return found

    state = flat(node)
    return {"dict": {"keys": list(state), "values": list(state.values())}}


def _to_format_2(document: dict[str, Any], read_array: Reader) -> tuple[dict[str, Any], Reader]:
    """Format 1 had one response, recorded no choices, and named its edition, if at all, outside the contents."""
    contents = dict(document["contents"])
    outcome = {"name": "", "specification": contents.pop("specification"), "data": contents.pop("data")}
    contents |= {
        "outcomes": [{"outcome": outcome}],
        "edition": document.get("edition", 1),
        "choices": None,
        "states": [_plain_state(state) for state in contents["states"]],
    }
    return {**document, "contents": contents}, read_array


# Entry k takes the JSON of version k + 1 to that of version k + 2, before anything is decoded. It is given a reader
# of the numbered arrays, and returns the document and the reader to go on with. Entries are only ever appended.
MIGRATIONS: tuple[Callable[[dict[str, Any], Reader], tuple[dict[str, Any], Reader]], ...] = (_to_format_2,)
VERSION = len(MIGRATIONS) + 1


def migrate(document: dict[str, Any], read_array: Reader) -> tuple[dict[str, Any], Reader]:
    for step in MIGRATIONS[document["version"] - 1 :]:
        document, read_array = step(document, read_array)
    return document, read_array
