"""Compressed files and archives, measured as a stream before they are held in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

from pyinla_lite.errors import InputError
from pyinla_lite.files.limits import require_size, require_unpacked

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MOST_LAYERS = 4
_CHUNK = 1 << 22
# Lines that titles, a header and notes may add to a table's rows.
_OTHER_LINES = 1000


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files of an archive, without what macOS adds to it."""
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX") and ".DS_Store" not in member.filename
    ]


def _inner(stream: IO[bytes], path: object, stack: ExitStack) -> IO[bytes] | None:
    """What a compressed stream, or an archive of one file, holds."""
    head = stream.read(16)
    stream.seek(0)
    for mark, opener in _COMPRESSED.items():
        if re.match(mark, head):
            return stack.enter_context(opener(stream))
    if head.startswith(ZIP):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        files = members(archive)
        if any(member.flag_bits & 1 for member in files):
            raise InputError(f"{path} is protected by a password. Unpack it yourself.")
        if len(files) == 1:
            return stack.enter_context(archive.open(files[0]))
        # No member is ever unpacked beyond the size that it declares.
        workbook = any(member.filename.startswith(("xl/", "content.xml")) for member in files)
        require_unpacked(path, sum(member.file_size for member in files), workbook=workbook)
    return None


def _has_rows(head: bytes) -> bool:
    """Whether the lines of a file that starts so are the rows of a table: it is text, and not JSON."""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    return b"\0" not in head and not head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")


def _measure(stream: IO[bytes], path: object, *, packed: bool) -> None:
    chunk, size, lines = stream.read(_CHUNK), 0, 0
    has_rows = _has_rows(chunk)
    while chunk and (packed or has_rows):
        size += len(chunk)
        if packed:
            require_unpacked(path, size)
        if has_rows:
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            require_size(path, lines - _OTHER_LINES)
        chunk = stream.read(_CHUNK)
    stream.seek(0)


def unpack(stream: IO[bytes], path: object) -> bytes:
    """The innermost content. An archive of several files, such as a workbook, is left as it is."""
    if not stream.seekable():
        stream = io.BytesIO(stream.read())
    for layer in range(_MOST_LAYERS + 1):
        with ExitStack() as stack:
            inner = _inner(stream, path, stack)
            if inner is None:
                stream.seek(0)
                if layer == 0:
                    _measure(stream, path, packed=False)
                return stream.read()
            _measure(inner, path, packed=True)
            stream = io.BytesIO(inner.read())
    raise InputError(f"{path} is packed more than {_MOST_LAYERS} times over. Unpack it yourself.")
