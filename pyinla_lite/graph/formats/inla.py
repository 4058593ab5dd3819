"""R-INLA's graph as a stream of integers, binary or on one line: the size, then each node, count and neighbours."""

from collections.abc import Sequence

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import from_lists

# The 32-bit integer -1, in either byte order.
BINARY_MARK = b"\xff\xff\xff\xff"


def from_stream(numbers: Sequence[int], path: PathLike) -> Graph | None:
    """The graph, if the numbers are exactly one whose nodes count from 0 or from 1."""
    nodes, neighbours, place = [], [], 1
    while place + 1 < len(numbers) and numbers[place + 1] >= 0:
        end = place + 2 + numbers[place + 1]
        nodes.append(numbers[place])
        neighbours.append(numbers[place + 2 : end])
        place = end
    if not nodes or place != len(numbers) or len(nodes) != numbers[0]:
        return None
    counted = any(sorted(nodes) == list(range(first, first + len(nodes))) for first in (0, 1))
    return from_lists(nodes, neighbours, path) if counted else None


def read_binary(content: bytes, path: PathLike) -> Graph:
    """Read what `inla.write.graph` writes by default, in the byte order of the computer that wrote it."""
    for order in "<>" if len(content) % 4 == 0 else "":
        if (graph := from_stream(np.frombuffer(content, f"{order}i4")[1:].tolist(), path)) is not None:
            return graph
    raise InputError(f"{path} starts as a binary R-INLA graph, but is damaged or incomplete. Write it again.")
