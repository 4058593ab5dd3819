"""The container: an uncompressed zip of `fit.json` and numbered `.npy` members."""

import io
import json
import math
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from pyinla_lite.arrays import Array

DOCUMENT = "fit.json"
_HEADERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


class ForeignFileError(Exception):
    """The file was never a saved fit."""


def write_archive(stream: IO[bytes], document: Any, arrays: Sequence[Array]) -> None:
    """Members carry no date, so that one fit always gives the same bytes."""
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), json.dumps(document, allow_nan=False, separators=(",", ":")))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


class Archive:
    """Nothing is compressed, so no member can take more memory than the file takes on disk."""

    def __init__(self, stream: IO[bytes]) -> None:
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        if size and not b"PK\x03\x04".startswith(stream.read(4)):
            raise ForeignFileError
        self._zip = zipfile.ZipFile(stream)
        members = self._zip.infolist()
        if DOCUMENT not in self._zip.namelist():
            raise ForeignFileError
        if (total := sum(member.file_size for member in members)) > size:
            raise ValueError(f"its members claim {total:,} bytes, and the whole file has {size:,}")
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it was packed again, with compression")

    def document(self) -> Any:
        return json.loads(self._zip.read(DOCUMENT))

    def array(self, number: int) -> Array:
        info = self._zip.getinfo(f"{number}.npy")
        with self._zip.open(info) as member:
            shape, _, dtype = _HEADERS[np.lib.format.read_magic(member)](member)
            # An exact fit also means that the member is read to its end, where the zip's checksum is tested.
            if (
                dtype.hasobject
                or not dtype.itemsize
                or math.prod(shape) * dtype.itemsize != info.file_size - member.tell()
            ):
                raise ValueError(f"{info.filename} is not the plain array of shape {shape} that it claims to be")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)
