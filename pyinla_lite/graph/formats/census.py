"""The US Census Bureau's county adjacency file: a name and a code for the county, then for its neighbour.

The 2010 layout has tabs, no header, and names the county on the first line of its block only.
The later layout has bars, a header, and names it on every line.
"""

import re

from pyinla_lite.errors import InputError
from pyinla_lite.files.cells import split_text
from pyinla_lite.files.text import PathLike
from pyinla_lite.graph import Graph
from pyinla_lite.graph.formats.nodes import from_lists

_START = re.compile(
    r"""\s*(?:"?county\ name"?\ *[|,;\t]\ *"?county\ geoid  # the later header
    | "?[^\t\n]*[a-z][^\t\n]*\t"?\d{4,5}"?\t[^\t\n]*[a-z][^\t\n]*\t"?\d{4,5}"?[ \t]*\n)""",
    re.IGNORECASE | re.VERBOSE,
)


def is_census(text: str) -> bool:
    """Whether the text starts as either layout does."""
    return _START.match(text[:1000]) is not None


def read_census(text: str, path: PathLike) -> Graph:
    """Read either layout. A file cut down to some counties keeps the links among those."""
    cells = split_text(text, path)
    if cells.values.shape[1] < 4:
        raise InputError(f"{path} should have four columns: a county's name and code, and its neighbour's.")
    cells = cells.rows(slice(0 if cells.values[0, 1].isdecimal() else 1, None))
    lists: dict[str, list[str]] = {}
    county = ""
    for line, (_, code, name, neighbour) in zip(cells.lines, cells.values[:, :4], strict=True):
        # Blocks are told by the code, since one name in the 2010 file is empty.
        county = code or county
        if not county.isdecimal() or not (neighbour.isdecimal() or (code and not name and not neighbour)):
            raise InputError(f"Line {line} of {path} lacks a county code. The file may be cut short or edited.")
        lists.setdefault(county, []).extend([neighbour] if neighbour else [])
    codes = {int(county) for county in lists}
    return from_lists(list(lists), [[code for code in others if int(code) in codes] for others in lists.values()], path)
