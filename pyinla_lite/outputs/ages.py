"""Age labels, as people write them, turned into ranges of whole years."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import pandas as pd

from pyinla_lite.errors import InputError, examples, warn

# The first age in a group, and the first age beyond it.
Range = tuple[float, float]

_NOISE = re.compile(r"(?<![a-z])(?:age[sd]?|group|years?|yrs?|y|old|of)(?![a-z])")
_OVER = r"(?:\+|p|plus|(?:and|or|&) ?(?:over|older|above|up|more))"
_FORMS: dict[str, Callable[..., Range]] = {
    r"(\d+) ?(?:-+|to|through|\.+|_|:| ) ?(\d+)": lambda first, last: (first, last + 1),
    r"(\d+) ?(?:-|to) ?(?:<|under) ?(\d+)": lambda first, beyond: (first, beyond),
    r"\[(\d+), ?(\d+)\)": lambda first, beyond: (first, beyond),
    r"\[(\d+), ?(\d+)\]": lambda first, last: (first, last + 1),
    r"\((-?\d+), ?(\d+)\]": lambda before, last: (max(before + 1, 0), last + 1),
    r"\[(\d+), ?inf[)\]]": lambda first: (first, math.inf),
    r"\((\d+), ?inf[)\]]": lambda before: (before + 1, math.inf),
    rf"(\d+)[ _]?{_OVER}": lambda first: (first, math.inf),
    r"(?:>=|ge)[ _]?(\d+)": lambda first: (first, math.inf),
    r"(?:>|over|above|older than) ?(\d+)": lambda before: (before + 1, math.inf),
    r"(?:<|lt|under|below|less than|younger than)[ _.]?(\d+)": lambda beyond: (0, beyond),
    r"(?:<=|up to) ?(\d+)": lambda last: (0, last + 1),
    r"(\d+) ?(?:and|or|&) ?(?:under|younger|below|less)": lambda last: (0, last + 1),
}
_DATE = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d+[-/]\d+[-/]\d+")
_SIGNS = str.maketrans({**dict.fromkeys("‐‑‒–—−", "-"), "≥": ">=", "≤": "<="})
# A group that ends here or later, such as "85-120", is meant to be open.
_OLDEST = 110


def _text(label: object) -> str:
    text = " ".join(_NOISE.sub(" ", str(label).lower().translate(_SIGNS)).split()).strip("_ ")
    return re.sub(r"(?<=\d)\.0(?=$|[,)\]])", "", text)


def _range(text: str) -> Range | None:
    for form, bounds in _FORMS.items():
        match = re.fullmatch(form, text)
        if match:
            first, beyond = bounds(*map(int, match.groups()))
            return (first, math.inf if beyond >= _OLDEST else beyond) if first < beyond else None
    return None


def _from_lower_bounds(bounds: list[int]) -> list[Range]:
    """Each group runs to the next bound, and the last is open."""
    ordered = sorted(set(bounds))
    if len(ordered) < 2 or ordered[:2] == [1, 2] or any(bound % 5 and bound != 1 for bound in ordered):
        raise InputError(
            f"The age labels {examples(ordered, 8)} could be codes, single years or midpoints. Replace them with "
            "ranges such as '0-4' and '85+', or give the standard as weights by label."
        )
    if ordered[-1] < 65:
        warn(f"The last age label, {ordered[-1]}, was read as '{ordered[-1]}+'. If it has an end, write ranges.")
    beyond = dict(pairwise([*ordered, math.inf]))
    return [(bound, beyond[bound]) for bound in bounds]


def age_ranges(labels: Sequence[object]) -> list[Range]:
    """The range of each distinct label. Labels that cannot be read, or that overlap, are an error."""
    texts = [_text(label) for label in labels]
    if all(text.isdecimal() for text in texts):
        ranges = _from_lower_bounds([int(text) for text in texts])
    else:
        # Among ranges, a bare number is one year of age, as in "0", "1-4".
        read = [(int(text), int(text) + 1) if text.isdecimal() else _range(text) for text in texts]
        unread = [label for label, found in zip(labels, read, strict=True) if found is None]
        if unread:
            dates = any(_DATE.search(str(label).lower()) for label in unread)
            raise InputError(
                f"Cannot read the age labels {examples(unread)}. "
                + ("A spreadsheet may have turned them into dates. " if dates else "")
                + "Write them like '0-4', '35-44 years' or '85+', and drop totals and unknown ages."
            )
        ranges = [found for found in read if found is not None]
    for (earlier, first), (later, second) in pairwise(sorted(zip(ranges, map(str, labels), strict=True))):
        if later[0] < earlier[1]:
            raise InputError(
                f"The age groups {first!r} and {second!r} overlap, so some people would count twice. "
                "Give each age one label; both ends of a label such as '5-9' belong to it."
            )
    return ranges


def distinct_labels(labels: Iterable[object]) -> pd.Index:
    """The labels that occur, each once, in the order of their first appearance."""
    found = pd.Series(labels if isinstance(labels, pd.Series | pd.Index) else list(labels)).drop_duplicates()
    if found.isna().any():
        raise InputError(f"An age label is missing in row {found.index[found.isna()][0]}. Fill it in or drop the row.")
    if found.empty:
        raise InputError("There are no age labels to weight.")
    return pd.Index(found.tolist(), name=found.name)
