"""Opens a file, unpacks it, and picks its decoder. Content decides, not the extension."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from ..core.keywords import keyword
from ..core.validation import unknown_name
from .formats.delimited import decode, from_delimited
from .formats.frames import from_parquet
from .formats.json_records import from_json
from .formats.workbook import read_sheets
from .report import Report
from .table import MAX_BYTES, Table

FilePath = str | os.PathLike[str]

_STREAMS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CLUTTER = re.compile(r"/$|(^|/)(\.|__MACOSX|readme|licen[cs]e)|\.(pdf|html?|md)$", re.IGNORECASE)
_DEEPEST = 2  # Layers of packing, as in a gzip file within a zip archive.


def read_tables(
    path: FilePath, report: Report, encoding: str | None = None, sheet: str | None = None
) -> list[Table]:
    """The file's table, or one for each sheet of a workbook."""
    with Path(path).expanduser().open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        for _ in range(_DEEPEST + 1):
            if len(data) > MAX_BYTES:
                raise report.error(f"the data is over the limit of {MAX_BYTES // 10**6} MB")
            opener = next((o for mark, o in _STREAMS.items() if re.match(mark, data)), None)
            if opener:
                with opener(io.BytesIO(data)) as stream:
                    data = stream.read(MAX_BYTES + 1)
            elif data.startswith(b"PK") and (member := _member(data, sheet, report)):
                data, sheet = member
            else:
                return _decode(data, encoding, sheet, report)
    except _DAMAGE as error:
        raise report.error(f"the file is damaged or protected: {error}") from None
    raise report.error("archives are nested within the file: unpack it first")


def _member(data: bytes, sheet: str | None, report: Report) -> tuple[bytes, str | None] | None:
    """The file in a zip archive, and `sheet` if it did not choose that. None for anything else."""
    if data[2:4] not in (b"\x03\x04", b"\x05\x06"):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
        if any(name.endswith("workbook.xml") for name in names):
            return None
        if not names or {"mimetype", "[Content_Types].xml"} & set(names):
            raise report.error("this holds no table that can be read: save it as CSV or xlsx")
        if len(names) > 1 and sheet not in names:
            problem = unknown_name("file", sheet, names[:20]) if sheet else ", ".join(names[:20])
            raise report.error(f"choose one of its files with {keyword('sheet')} ({problem})")
        with archive.open(sheet if sheet in names else names[0]) as file:
            return file.read(MAX_BYTES + 1), None if sheet in names else sheet


def _decode(data: bytes, encoding: str | None, sheet: str | None, report: Report) -> list[Table]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_sheets(data, sheet, report)
    if sheet is not None:
        raise report.error(f"{keyword('sheet')} is for workbooks, and this is not one")
    if data.startswith(b"PAR1"):
        return [from_parquet(data, report)]
    text = decode(data, encoding, report)
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise report.error("this is a web page or XML, not a table: save it as CSV or xlsx")
    if re.match(r'\s*(\{\s*"|\[\s*[{\]])', text):
        return [from_json(text, report)]
    return [from_delimited(text, report)]
