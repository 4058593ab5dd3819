"""Telling a file's format by its first bytes."""

import codecs
import io
import re
import zipfile

from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.text import PathLike, suffix
from pyinla_lite.files.unpacking import ZIP, members

_SAS = rb"\0{12}\xc2\xea\x81%b\xb3\x14\x11\xcf"
_SIGNATURES = {
    "parquet": rb"PAR1",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0",
    # Before release 13: the version, the byte order, 1 and a spare byte, then counts, which have a zero byte.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01.{1,6}\0",
    "sas7bdat": _SAS % rb"\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}ASCII SPSS PORT FILE.*SPSSPORT|.{440,480}SPSSPORT",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n",
    # The version, a date, and after the header's 32 bytes the name and type of the first field.
    "dbf": rb"(?=.{0,31}\0)[\x02-\x05\x30-\x32\x43\x83\x8b\xcb\xf5].[\0-\x0c][\0-\x1f].{39}[A-Z]",
    "polygons": rb'\0\0\x27\x0a|SQLite format 3\0.{52}GP|(\xef\xbb\xbf)?\s*\{.*"(FeatureCollection|Feature|Topology)"',
    "seer": rb"(\xef\xbb\xbf)?\s*[12][0-9]{3}[A-Z]{2}[0-9]{20}(\.[0-9])?[ \t]*(\r|\n|\Z)",
}
_NOT_READ = {
    "a SAS catalog of formats": _SAS % rb"\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a Feather or Arrow file": rb"ARROW1|FEA1.{0,60}\0",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "an Access database": rb".{4}Standard (Jet|ACE) DB",
    "a PC-Axis file": rb'(\xef\xbb\xbf)?(CHARSET|AXIS-VERSION)="',
    "a MATLAB file": rb"MATLAB [0-9.]+ MAT-file",
    "a Python pickle": rb"\x80[\x04\x05]\x95",
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff",
}
_NOT_UNPACKED = {
    "7-Zip": rb"7z\xbc\xaf",
    "RAR": rb"Rar!\x1a",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "tar": rb".{257}ustar[\0 ]",
}
_IN_ARCHIVE = {"xlsb": r"xl/workbook\.bin", "xlsx": r"xl/.*", "ods": r"content\.xml", "polygons": r".*\.(shp|gpkg)"}
_HEAD = 4096


def _archive_format(content: bytes, path: PathLike) -> str:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [member.filename for member in members(archive)]
    for kind, pattern in _IN_ARCHIVE.items():
        if any(re.fullmatch(pattern, name, re.IGNORECASE) for name in names):
            return kind
    if "word/document.xml" in names:
        raise InputError(f"{path} is a Word document, which is not read. Copy its table to a workbook.")
    raise InputError(f"{path} holds {len(names)} files ({examples(names)}). Unpack it and name one of them.")


def format_of(content: bytes, path: PathLike) -> str:
    """The format of unpacked content, or "text". One that is known but not read is an error that names it."""
    if content.startswith(ZIP):
        return _archive_format(content, path)

    def first(signatures: dict[str, bytes]) -> str | None:
        return next((name for name, mark in signatures.items() if re.match(mark, content[:_HEAD], re.DOTALL)), None)

    # Of these formats only SEER's is text, which an editor may have saved as UTF-16.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "seer" if re.match(_SIGNATURES["seer"], content[2:_HEAD].replace(b"\0", b"")) else "text"
    kind = first(_SIGNATURES)
    # Only its name tells this from the dBase file whose header it keeps.
    if kind == "dbf" and suffix(path) == ".dbc":
        raise InputError(f"{path} is a compressed DATASUS file, which is not read. Expand it to .dbf with TabWin.")
    if kind is None and (name := first(_NOT_READ)):
        raise InputError(f"{path} is {name}, which is not read. Export the table as CSV.")
    if kind is None and (name := first(_NOT_UNPACKED)):
        raise InputError(f"{path} is packed with {name}, which is not read. Unpack it first.")
    return kind or "text"
