"""The results folder: tested before the fit, then filled all at once."""

import json
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.writing import atomic_folder, write_table

RECORD = "run.json"
# What any command may write. Nothing else is ever removed, whatever the record says.
COMMON = ("fixed.csv", "hyper.csv", "criteria.csv", "summary.txt", "report.html", RECORD)
OF_RATES = ("rates.csv", "crude_rates.csv", "exceedance.csv")
OF_FIT = ("effects.csv", "fitted.csv")


def refuse_to_replace(target: Path, inputs: Sequence[Path]) -> None:
    if target.exists() and any(file.exists() and file.samefile(target) for file in inputs):
        raise InputError(f"{target} is an input, and the results would take its place. Choose another --out.")


@contextmanager
def _past_stopping() -> Iterator[None]:
    """Ignore Ctrl-C: once files begin to move, finishing is what leaves the folder whole."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@dataclass(frozen=True)
class ResultsFolder:
    path: Path

    @classmethod
    def tested(cls, out: str, names: Sequence[str], inputs: Sequence[Path]) -> "ResultsFolder":
        """A folder that can take the files `names` without harm to an input. It is not made yet."""
        folder = cls(Path(out).expanduser())
        nearest = next(place for place in (folder.path, *folder.path.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"--out must be a folder, but {nearest} is a file.")
        try:
            with tempfile.TemporaryFile(dir=nearest):
                pass
        except OSError as error:
            raise InputError(f"Cannot write in {nearest} ({error.strerror}). Choose another --out.") from error
        for target in (folder.path / name for name in (*COMMON, *names, *folder._earlier_files())):
            refuse_to_replace(target, inputs)
            if target.is_dir():
                raise InputError(f"{target} is a folder, so no file can take its place. Choose another --out.")
        return folder

    def _earlier_files(self) -> list[str]:
        try:
            listed = json.loads((self.path / RECORD).read_text(encoding="utf-8"))["files"]
            return [name for name in (*COMMON, *OF_RATES, *OF_FIT) if name in listed]
        except (OSError, ValueError, KeyError, TypeError):
            return []

    def write(self, tables: Mapping[str, pd.DataFrame], texts: Mapping[str, str], command: str) -> list[str]:
        """Replace the earlier run's files with these, and return their names."""
        names = [*tables, *texts]
        stale = [name for name in self._earlier_files() if name not in (*names, RECORD)]
        record = json.dumps({"version": version("pyinla-lite"), "command": command, "files": names}, indent=2)
        with ExitStack() as last_steps:
            with atomic_folder(self.path) as staged:
                for name, table in tables.items():
                    write_table(table, staged / name)
                for name, text in {**texts, RECORD: record + "\n"}.items():
                    (staged / name).write_text(text, encoding="utf-8")
                last_steps.enter_context(_past_stopping())
            for name in stale:
                (self.path / name).unlink(missing_ok=True)
        return names
