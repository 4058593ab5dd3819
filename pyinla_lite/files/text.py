"""From a path to its bytes and its text: encodings are handled here alone."""

import codecs
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.unpacking import unpack

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other scripts, and UTF-8 with a stray byte, look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f\xa0]{4}|[ÂÃ][\xa1-\xbf]|[ƒ‚][A-Za-z][ƒ‚]")
# Words of the exports of TabNet, GENESIS, INE and the Nordic offices, which are known to be in Windows-1252.
_WESTERN_OFFICE = re.compile(
    r'Período:|"Município"|Óbitos|GENESIS-Tabelle|Bevölkerung|;Periodo;Total|"(kön|kjønn|ålder|år)"'
)


def existing(path: PathLike) -> Path:
    """The path of a local file that exists."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if os.path.isdir(file):
        raise InputError(f"{file} is a folder. Name one of the files in it.")
    if not os.path.exists(file):
        raise InputError(f"There is no file {file}. Check the name and the folder.")
    return file


def suffix(path: PathLike) -> str:
    """The lower-case suffix that names the format: ".csv" for "deaths.CSV.gz"."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name.lower())).suffix


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, decompressed."""
    file = existing(path)
    try:
        with file.open("rb") as stream:
            content = unpack(stream, path)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot open {path}. Close any program that holds it, and check its permissions.") from error
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or incomplete ({error}). Copy or download it again.") from error
    if not content or content.isspace():
        raise InputError(f"{path} is empty.")
    return content


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def codec(encoding: str) -> str:
    """The usual name of an encoding, which other libraries know too."""
    try:
        " ".encode(encoding)  # Some codecs, such as "hex", are not for text.
        return codecs.lookup(encoding).name.replace("iso8859", "iso-8859").removesuffix("-sig")
    except LookupError as error:
        raise InputError(f"{encoding!r} is not an encoding. Usual ones are 'utf-8', 'cp1252' and 'cp1250'.") from error


def decode(content: bytes, path: PathLike, encoding: str | None = None, *, quiet: bool = False) -> str:
    """Text with "\\n" for every line end. A legacy code page is taken as Windows-1252, with a warning unless quiet."""
    declared = encoding or _evident_encoding(content)
    try:
        text = content.decode(codec(declared or "utf-8"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or content.startswith(tuple(_MARKS)):
            raise InputError(f"Line {line} of {path} is not {declared} text. Name another encoding=.") from error
        text = content.decode("cp1252", errors="replace")
        if _NOT_WESTERN.search(text) and "\0" not in text:
            raise InputError(
                f"Line {line} of {path} is not UTF-8, and the file does not look like Windows-1252 either. "
                "Save it as CSV UTF-8, or pass encoding=."
            ) from error
        if not quiet and "\0" not in text and not _WESTERN_OFFICE.search(text[:2000]):
            words = dict.fromkeys(re.findall(r"[A-Za-z]*[^\x00-\x7f]\w*", text[max(error.start - 30, 0) :][:20_000]))
            warn(
                f"{path} is not UTF-8 and was read as Windows-1252, which gives {examples(words, 3)}. "
                "If that is wrong, pass encoding=."
            )
    if "\0" in text:
        raise InputError(f"{path} is in no format that is read, or is damaged. Save it as CSV UTF-8.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
