"""Telling a file's format by its content, and reading it. The extension plays no part."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rpgcm_cvx.files.text import FilePath, decode, path_name, read_bytes
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.delimited import text_sheets
from rpgcm_cvx.tables.formats.isolation import isolated
from rpgcm_cvx.tables.formats.parts import Frame, Sheet, damaged, require_unpacked
from rpgcm_cvx.tables.formats.r_files import R_START, r_frames
from rpgcm_cvx.tables.formats.statistical import statistical_frame
from rpgcm_cvx.tables.formats.workbooks import calamine_sheets, xlsx_sheets

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_PACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_STATISTICAL = {
    rb"\$FL[23]": ("SPSS", "sav"),
    rb"(?s).{0,210}SPSS PORT FILE|\xc1\xe2\xc3\xc9\xc9@\xe2\xd7\xe2\xe2@": ("SPSS", "por"),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("Stata", "dta"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "xport"),
}
_EXPORT = "Export the table as CSV or xlsx."
_AS_FRAME = "Read it with pandas or polars and pass the frame, or export the table as CSV."
_UNPACK = "Unpack it, and give the table's own file."
_COPY = "Copy the table into a spreadsheet, and save it as xlsx or CSV."
# Formats that are not read: how each starts, what it is, and what to do.
_OTHERS = [
    (rb"PAR1[\0-\x1f]", "a Parquet file", _AS_FRAME),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _AS_FRAME),
    (rb"MATLAB \d", "a MATLAB file", "Export the table as CSV, as with writetable."),
    (rb"\x89HDF", "an HDF5 file", _AS_FRAME),
    (rb"\x93NUMPY", "a NumPy file", _AS_FRAME),
    (rb"\x80[\2-\5]", "a Python pickle", _AS_FRAME),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"\0\x01\0\0Standard (?:Jet|ACE)", "an Access database", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalog of formats", "Give the sas7bdat file beside it."),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "Export the table as sas7bdat, XPORT or CSV."),
    (rb"(?s).{8}ENCRYPTEDSAV", "an SPSS file with a password", "Save it without one."),
    (rb"%PDF-", "a PDF document", _COPY),
    (rb"\{\\rtf", "an RTF document", _COPY),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "Give the table itself, as CSV or xlsx."),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[ \0]", "a compressed archive", _UNPACK),
    (b"|".join(_PACKERS), "a file that was compressed twice", _UNPACK),
]
_OTHER_TEXTS = [
    (r'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[', "a JSON file", _AS_FRAME),
    (r"(?i)\s*<(?:!doctype html|html|table|head|meta)\b", "an HTML page", _COPY),
    (r"\s*<\?xml", "an XML file", _EXPORT),
]
# By a part of the name of an entry in the zip archive.
_OTHER_ARCHIVES = [
    ("xl/workbook.bin", "an xlsb workbook", "Save it as xlsx or CSV."),
    ("word/", "a Word document", _COPY),
    ("ppt/", "a PowerPoint file", _COPY),
    (".iwa", "an Apple Numbers file", _EXPORT),
    ("xdata.json", "a jamovi or JASP file", _EXPORT),
    ("analyses.json", "a JASP file", _EXPORT),
    ("outputViewer", "SPSS output", "Give the sav file with the data."),
    (".npy", "a NumPy file", _AS_FRAME),
    ("content.xml", "an OpenDocument text or presentation", _COPY),
]


class Source(NamedTuple):
    """A file's format, and the parts of which one holds the table."""

    format: str
    parts: Sequence[Sheet | Frame]
    guessed_encoding: str | None = None
    content: bytes = b""  #: kept with a guess, so that an error can name a better one


def read_source(path: FilePath | io.BytesIO, encoding: str | None) -> Source:
    """The parts of a file in any format that can be read."""
    if isinstance(path, io.BytesIO):
        content = path.getvalue()
        limits.require_within("data", len(content), limits.PILOT_BYTES, "bytes")
    else:
        content = read_bytes(path, field="data", limit=limits.PILOT_BYTES)
    content = _unpacked(content)
    if content.startswith(b"PK\x03\x04"):
        return _zipped(content)
    if content.startswith(_OLD_OFFICE):
        return _old_office(content)
    if R_START.match(content):
        return Source("R", isolated("R", "rdata", len(content), r_frames, content, _known(encoding)))
    for start, (program, extension) in _STATISTICAL.items():
        if re.match(start, content):
            catalog = _catalog_beside(path) if extension == "sas7bdat" else None
            arguments = (content, program, extension, _known(encoding), catalog)
            frame = isolated(program, "pyreadstat", len(content), statistical_frame, *arguments)
            return Source(program, [frame], frame.guessed_encoding, content)
    for start, what, remedy in _OTHERS:
        if re.match(start, content):
            raise _not_read(what, remedy)
    text, guess = _decoded(content, encoding)
    for opening, what, remedy in _OTHER_TEXTS:
        if re.match(opening, text[:1000]):
            raise _not_read(what, remedy)
    return Source("text", text_sheets(text), guess, content if guess else b"")


def _unpacked(content: bytes) -> bytes:
    """What a file in gzip, bzip2 or xz holds. R's own files mostly are such."""
    for mark, opened in _PACKERS.items():
        if re.match(mark, content):
            try:
                inner = opened(io.BytesIO(content)).read(limits.PILOT_BYTES + 1)
            except (OSError, EOFError, MemoryError, lzma.LZMAError, zlib.error) as error:
                raise damaged("R or compressed", error) from None
            limits.require_within("data", len(inner), limits.PILOT_BYTES, "or more unpacked bytes")
            return inner
    return content


def _decoded(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    try:
        return decode(content, field="data", encoding=encoding)
    except InputError as error:
        if encoding is not None:
            raise
        formats = "Tables are read from CSV, xlsx, xls, ods, SPSS, Stata, SAS and R files."
        raise InputError(
            "data", f"{error.problem} If it is no text file, it is damaged or of an unknown format. {formats}"
        ) from None


def _zipped(content: bytes) -> Source:
    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except Exception as error:  # zipfile has half a dozen kinds for damage
        raise damaged("xlsx, ods or zip", error) from None
    size, names = sum(entry.file_size for entry in entries), [entry.filename for entry in entries]
    require_unpacked(size)
    if "content.xml" in names and not re.search(rb"opendocument\.(?:text|pres|graph)", content[:200]):
        return Source("ods", _by_calamine(content, "ods", size))
    if "xl/workbook.xml" not in names:
        for part, what, remedy in _OTHER_ARCHIVES:
            if any(part in name for name in names):
                raise _not_read(what, remedy)
        if "[Content_Types].xml" not in names:
            raise _not_read("a zip archive", _UNPACK)
    return Source("xlsx", xlsx_sheets(content, lambda: _by_calamine(content, "xlsx", size)))


def _old_office(content: bytes) -> Source:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise _not_read("a workbook with a password", "Save it without one.")
    if "WordDocument".encode("utf-16-le") in content and "Workbook".encode("utf-16-le") not in content:
        raise _not_read("a Word document", _COPY)
    return Source("xls", _by_calamine(content, "xls", len(content)))


def _by_calamine(content: bytes, extension: str, size: int) -> list[Sheet]:
    kind = "old xls" if extension == "xls" else extension
    return isolated(kind, "python_calamine", size, calamine_sheets, content, extension)


def _catalog_beside(path: FilePath | io.BytesIO) -> bytes | None:
    """The value labels of a SAS file: in a catalog of its own name, or in SAS's usual one."""
    if isinstance(path, io.BytesIO):
        return None
    name = path_name("data", path)
    for stem in (os.path.splitext(name)[0], os.path.join(os.path.dirname(name), "formats")):
        if os.path.isfile(f"{stem}.sas7bcat"):
            return read_bytes(f"{stem}.sas7bcat", field="data", limit=limits.PILOT_BYTES)
    return None


def _known(encoding: str | None) -> str | None:
    try:
        b"a".decode("ascii" if encoding is None else encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(
            "encoding", f"{checks.shown(encoding)} is not a text encoding. Give one such as 'cp1252'."
        ) from None
    return encoding


def _not_read(what: str, remedy: str) -> InputError:
    return InputError("data", f"this is {what}, which cannot be read as a table here. " + remedy)
