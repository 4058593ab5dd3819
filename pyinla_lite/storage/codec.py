"""Values to JSON and arrays, and back.

None, booleans, integers, finite floats and text stand for themselves. Anything else is `{tag: {name: value}}`, and
only a listed `Kind` has a tag: the file can name no module, class or function.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array


class UnstorableError(TypeError):
    """A value of a type that has no `Kind`, such as a function."""


class UnknownTagError(Exception):
    """The file holds a kind of thing, or a field, that this release does not know."""


@dataclass(frozen=True)
class Kind:
    """`split` gives a value's parts by name, and `join` takes them as keywords. The tag and the names never change."""

    tag: str
    holds: Callable[[Any], bool]
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]


def exactly(*classes: type) -> Callable[[Any], bool]:
    """A subclass may behave otherwise, so it is not stored as its parent."""
    return lambda value: type(value) in classes


def instance(*classes: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, classes)


def record(tag: str, cls: Any) -> Kind:
    """A dataclass, by the names of its fields."""
    names = [own.name for own in fields(cls) if own.init]

    def join(**parts: Any) -> Any:
        if unknown := [name for name in parts if name not in names]:
            raise UnknownTagError(f"{tag}.{unknown[0]}")
        return cls(**parts)

    return Kind(tag, exactly(cls), lambda value: {name: getattr(value, name) for name in names}, join)


class Encoder:
    """Collects in `arrays` what the JSON refers to by number. With `share`, an array met twice is kept once."""

    def __init__(self, kinds: Iterable[Kind], share: bool = True) -> None:
        self._kinds, self._share = tuple(kinds), share
        self._numbers: dict[int, int] = {}
        self.arrays: list[Array] = []

    def __call__(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
            return value
        if type(value) is list:
            return [self(item) for item in value]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            if not self._share or id(value) not in self._numbers:
                self._numbers[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return {"array": self._numbers[id(value)]}
        for kind in self._kinds:
            if kind.holds(value):
                return {kind.tag: {name: self(part) for name, part in kind.split(value).items()}}
        raise UnstorableError(type(value).__name__)


class Decoder:
    def __init__(self, kinds: Iterable[Kind], read_array: Callable[[int], Array]) -> None:
        self._kinds, self._read_array = {kind.tag: kind for kind in kinds}, read_array
        self._arrays: dict[int, Array] = {}

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, parts),) = node.items()
        if tag == "array":
            if parts not in self._arrays:
                self._arrays[parts] = self._read_array(parts)
            return self._arrays[parts]
        if tag not in self._kinds:
            raise UnknownTagError(tag)
        return self._kinds[tag].join(**{name: self(part) for name, part in parts.items()})


def digest(value: Any, kinds: Iterable[Kind]) -> str:
    """SHA-256 of what would be stored, whatever the arrays' layout in memory."""
    encoder = Encoder(kinds, share=False)
    total = hashlib.sha256(json.dumps(encoder(value)).encode())
    for array in encoder.arrays:
        total.update(f"{array.dtype.str}{array.shape}".encode())
        total.update(array.tobytes())
    return total.hexdigest()
