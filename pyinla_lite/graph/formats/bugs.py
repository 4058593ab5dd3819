"""The `num` and `adj` vectors of BUGS, in which areas are numbered from 1."""

import re

import numpy as np

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import from_lists

_VECTOR = r"\b{}[\"`]?\s*(?:=|<-)\s*c\s*\(([^)]*)\)"


def is_bugs(text: str) -> bool:
    """Whether the text assigns to `num` or `adj`."""
    return re.search(r"\b(?:num|adj)[\"`]?\s*(?:=|<-)\s*c\s*\(", text) is not None


def _vector(text: str, name: str, path: PathLike) -> list[int]:
    found = re.findall(_VECTOR.format(name), text)
    if len(found) != 1:
        raise InputError(f"{path} should have one complete vector {name} = c(...), and has {len(found)}.")
    entries = [entry.removesuffix("L") for entry in found[0].replace(",", " ").split()]
    odd = [entry for entry in entries if not entry.isdecimal()]
    if odd:
        raise InputError(f"The vector {name} of {path} should hold whole numbers, unlike {examples(odd)}.")
    return [int(entry) for entry in entries]


def read_bugs(text: str, path: PathLike) -> Graph:
    """Read a data list with `num`, the number of neighbours of each area, and `adj`, all the neighbours in turn."""
    text = re.sub("#.*", "", text)
    num, adj = _vector(text, "num", path), _vector(text, "adj", path)
    if sum(num) != len(adj):
        raise InputError(f"In {path}, num adds up to {sum(num)} but adj has {len(adj)} entries. They must agree.")
    ends = np.cumsum(num, dtype=int)
    return from_lists(range(1, len(num) + 1), [adj[end - n : end] for n, end in zip(num, ends, strict=True)], path)
