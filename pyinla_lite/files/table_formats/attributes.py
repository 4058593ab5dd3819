"""dBase files, and the tables that go with polygons."""

import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.limits import require_size
from pyinla_lite.files.table_formats.libraries import choose, parsing
from pyinla_lite.files.table_formats.values import frame, plain
from pyinla_lite.files.text import PathLike, codec, existing

_ENDINGS = {b"\0\0\x27\x0a": ".shp", b"SQLite": ".gpkg", b"PK\x03\x04": ".zip"}


@contextmanager
def _on_disk(content: bytes, path: PathLike, ending: str) -> Iterator[Path]:
    """The file under the ending by which GDAL knows it; where it lies if possible, for the files beside it."""
    file = existing(path)
    if file.suffix.lower() == ending and file.stat().st_size == len(content):
        yield file.resolve()
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "table" + ending)
        copy.write_bytes(content)
        yield copy


def _require_whole(content: bytes, path: PathLike) -> None:
    rows, start, length = struct.unpack_from("<IHH", content, 4)
    if start + rows * length > len(content):
        raise InputError(f"{path} is damaged or incomplete: it announces {rows:,} rows. Copy or download it again.")


def _undeclared_utf_8(table: pd.DataFrame) -> pd.DataFrame:
    """dBase text is taken for Latin-1 unless a .cpg file says otherwise. Real Latin-1 is never valid UTF-8."""
    texts = {text for _, column in table.items() if column.dtype.kind == "O" for text in column.unique()}
    accented = [text for text in {*texts, *table.columns} if isinstance(text, str) and not text.isascii()]
    with suppress(UnicodeError):
        if repaired := {text: text.encode("latin-1").decode() for text in accented}:
            for name in [name for name, column in table.items() if column.dtype.kind == "O"]:
                table[name] = table[name].map(lambda text: repaired.get(text, text))
            return table.rename(columns=repaired)
    return table


def read_attributes(
    content: bytes, path: PathLike, kind: str, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The table of a dBase file or of polygons, in the file's order. `sheet` names a layer."""
    import pyogrio

    if kind == "dbf":
        _require_whole(content, path)
    ending = next((end for mark, end in _ENDINGS.items() if content.startswith(mark)), ".geojson")
    with _on_disk(content, path, ".dbf" if kind == "dbf" else ending) as file, parsing(path, "dBase or polygon"):
        layers = [str(name) for name, _ in pyogrio.list_layers(file)]
        options = {"layer": choose(layers, layers, sheet, path, "layers"), "encoding": encoding and codec(encoding)}
        about = pyogrio.read_info(file, **options)
        if not len(about["fields"]):
            raise InputError(f"{path} has no columns. A shapefile keeps them in the .dbf file beside it.")
        require_size(path, about["features"], len(about["fields"]))
        table = pyogrio.read_dataframe(file, read_geometry=False, **options)
        table = frame(([(name, plain(column))] for name, column in table.items()), path)
    return table if encoding else _undeclared_utf_8(table)
