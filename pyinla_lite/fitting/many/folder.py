"""The folder of saved fits from which a study resumes."""

import hashlib
import re
from pathlib import Path
from typing import Any

from pyinla_lite.errors import InputError
from pyinla_lite.files.text import PathLike
from pyinla_lite.files.writing import atomic_file, atomic_folder
from pyinla_lite.storage import saving
from pyinla_lite.storage.codec import UnstorableError, digest
from pyinla_lite.storage.contents import Contents
from pyinla_lite.storage.kinds import KINDS


def model_stamp(arguments: dict[str, Any]) -> str | None:
    """Of all that the fits share. None if that holds a function, since nothing can tell whether one has changed."""
    decisive = sorted((name, value) for name, value in arguments.items() if name != "threads")
    if arguments.get("defaults") == "r-inla":
        # Files of format 1 were fitted under other priors by that name, with the same release number.
        decisive.append(("format", 2))
    try:
        return digest([saving.release(), decisive], KINDS)
    except UnstorableError:
        return None


def job_stamp(model: str, data: Any, seed: int) -> str:
    try:
        table = digest(data, KINDS)
    except UnstorableError:
        table = digest(saving.storable_table(data)[0], KINDS)
    return hashlib.sha256(f"{model} {table} {seed}".encode()).hexdigest()


class Folder:
    """A file's name holds its stamp, so a changed study writes beside the earlier one and never over it."""

    def __init__(self, path: PathLike) -> None:
        saving.check_path(path)
        self._path = Path(path).expanduser().resolve()
        # A folder that cannot be written is found now, not after the first fit.
        with atomic_folder(path):
            pass

    def _file(self, key: Any, stamp: str) -> Path:
        words = re.findall(r"[A-Za-z0-9]+", " ".join(map(str, key)) if isinstance(key, tuple) else str(key))
        return self._path / f"{'-'.join(words)[:60]}_{stamp[:16]}.fit"

    def find(self, key: Any, stamp: str) -> tuple[bytes, Contents] | None:
        """A file that is damaged, or is another fit's, counts as absent."""
        try:
            stored = self._file(key, stamp).read_bytes()
            contents = saving.from_bytes(stored)
        except (OSError, InputError):
            return None
        return (stored, contents) if contents.notes.get("stamp") == stamp else None

    def keep(self, key: Any, stamp: str, stored: bytes) -> None:
        with atomic_file(self._file(key, stamp)) as scratch:
            scratch.write_bytes(stored)
