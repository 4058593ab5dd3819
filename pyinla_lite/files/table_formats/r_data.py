"""The data frames in R's .rds and .RData files. Only these are converted, so the file may hold anything else too."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError, warn
from pyinla_lite.files.limits import require_size
from pyinla_lite.files.table_formats.libraries import choose, library, parsing
from pyinla_lite.files.table_formats.values import DAY, categories, dates, frame, labelled, plain, warn_of_code_page
from pyinla_lite.files.text import PathLike, codec

_LATIN_1, _UTF_8 = 1 << 2, 1 << 3
_DEEPEST_LIST = 3


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pairlist, which is how R keeps attributes and the objects of a workspace."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _attributes(node: Any) -> dict[str, Any]:
    return dict(_pairs(node.attributes))


@dataclass
class _Reader:
    """`encoding` is that of the text which R has not marked. `guessed` collects what turned out not to be in it."""

    path: PathLike
    encoding: str
    guessed: list[str] = field(default_factory=list)

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        encoding = "cp1252" if node.info.gp & _LATIN_1 else "utf-8" if node.info.gp & _UTF_8 else self.encoding
        try:
            return node.value.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            self.guessed.append(node.value.decode("cp1252", errors="replace"))
            return self.guessed[-1]

    def texts(self, node: Any) -> list[Any]:
        return [] if node is None or node.info.type.name != "STR" else [self.text(item) for item in node.value]

    def frames(self, name: str, node: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
        """The data frames in an object, named as R would reach them: "study$cases"."""
        attributes, kind = _attributes(node), node.info.type.name
        if kind == "VEC" and "data.frame" in self.texts(attributes.get("class")):
            yield name, node
        elif kind == "S4" and "data" in attributes:
            yield from self.frames(name, attributes["data"], depth + 1)
        elif kind == "VEC" and "class" not in attributes and depth < _DEEPEST_LIST:
            names = self.texts(attributes.get("names")) or [""] * len(node.value)
            for number, (inner, item) in enumerate(zip(names, node.value, strict=True), start=1):
                yield from self.frames(f"{name}${inner or number}".removeprefix("$"), item, depth + 1)

    def vector(self, node: Any) -> np.ndarray:
        if node.info.type.name == "STR":
            return plain(np.array(self.texts(node), dtype=object))
        values = node.value
        return plain(values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values))

    def columns(self, name: str, node: Any) -> list[tuple[str, Any]]:
        attributes = _attributes(node)
        classes, values = self.texts(attributes.get("class")), self.vector(node)
        if "factor" in classes:
            levels = {code: level for code, level in enumerate(self.vector(attributes["levels"]), 1) if level == level}
            return [(name, categories(values, levels, ordered="ordered" in classes))]
        if "Date" in classes:
            return [(name, dates(np.floor(values) * float(DAY)))]
        if "POSIXct" in classes:
            # Without a zone of its own, R too shows a moment in that of the computer.
            zone = next(iter(self.texts(attributes.get("tzone"))), None) or "tzlocal()"
            return [(name, plain(pd.to_datetime(values, unit="s", utc=True).tz_convert(zone)))]
        if "integer64" in classes:
            whole = np.asarray(node.value, dtype=float).view(np.int64)
            return [(name, plain(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)))]
        # The labels and missing values of a Stata or SPSS file, as the package haven keeps them.
        if "na_values" in attributes:
            values = plain(pd.Series(values).mask(np.isin(values, self.vector(attributes["na_values"]))))
        if "na_range" in attributes:
            values = plain(pd.Series(values).mask(pd.Series(values).between(*self.vector(attributes["na_range"]))))
        if "labels" in attributes and (labels := self.texts(_attributes(attributes["labels"]).get("names"))):
            return labelled(name, values, dict(zip(self.vector(attributes["labels"]), labels, strict=True)), self.path)
        return [(name, values)]

    def table(self, node: Any) -> pd.DataFrame:
        attributes = _attributes(node)
        names, rows = self.texts(attributes.get("names")), attributes["row.names"]
        # R abbreviates the numbers 1 to n to NA and -n.
        count = abs(int(rows.value[1])) if np.ma.is_masked(rows.value) else len(rows.value)
        require_size(self.path, count, len(names))
        named = self.texts(rows) not in ([], [str(row + 1) for row in range(len(self.texts(rows)))])
        columns = [[("", self.vector(rows))]] if named else []
        for name, column in zip(names, node.value, strict=True):
            if column.info.type.name in ("LGL", "INT", "REAL", "STR") and len(column.value) == count:
                columns.append(self.columns(name or "", column))
            elif "sfc" not in self.texts(_attributes(column).get("class")):
                warn(f"Column {name!r} of {self.path} holds no plain numbers or text, and was left out.")
        return frame(columns, self.path)


def _parse(content: bytes, path: PathLike) -> Any:
    parser = library("rdata.parser", "R")

    def checked(expand: Any) -> Any:
        def sequence(state: Any) -> Any:
            require_size(path, int(state.value[0]))
            return expand(state)

        return sequence

    # A sequence such as 1:n takes a few bytes in the file, however long it is.
    expanders = {
        name: checked(expand) if name.startswith(b"compact_") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    return parser.parse_data(content, altrep_constructor_dict=expanders)


def read_r(content: bytes, path: PathLike, sheet: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """The only data frame in the file, or the one that `sheet` names."""
    with parsing(path, "R"):
        parsed = _parse(content, path)
        reader = _Reader(path, codec(encoding) if encoding else parsed.extra.encoding or "utf-8")
        objects = _pairs(parsed.object) if content.startswith(b"RD") else [("", parsed.object)]
        frames = dict(found for name, node in objects for found in reader.frames(name, node))
        if not frames:
            raise InputError(f"{path} is an R file that holds no data frame. Save one, made with as.data.frame().")
        table = reader.table(frames[choose(list(frames), list(frames), sheet, path, "data frames")])
    if reader.guessed:
        warn_of_code_page(path, reader.guessed)
    return table
