"""Delimited text, JSON, workbooks and data frames as rows of text."""

import codecs
import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .cells import as_text
from .limits import MAX_BYTES, check_size
from .options import FilePath, Report, flag
from .workbook import read_sheets

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000


@dataclass(frozen=True)
class Table:
    """The non-empty rows of a file. Rows may differ in length."""

    rows: list[list[str]]
    lines: Sequence[int]
    decimal: str | None = None  # The decimal mark, where the format settles it.
    separator: str = ""
    name: str = ""  # Of the sheet.


def read_tables(
    path: FilePath, report: Report, encoding: str | None = None, sheet: str | None = None
) -> list[Table]:
    """The file's table, or each sheet of a workbook. Content decides, not the extension."""
    with Path(path).expanduser().open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise report.error(f"the file is over the limit of {MAX_BYTES // 10**6} MB")
    if data.startswith(_WORKBOOKS):
        sheets = read_sheets(data, sheet, report)
        return [_table(enumerate(rows, 1), decimal=".", name=name) for name, rows in sheets]
    if sheet is not None:
        raise report.error(f"{flag('sheet')} is for workbooks, and this is a text file")
    if data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise report.error("the file is compressed: unpack it first")
    text = _decode(data, encoding, report)
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise report.error("this is a web page or XML, not a table: save it as CSV or xlsx")
    if re.match(r'\s*(\{\s*"|\[\s*[{\]])', text):
        return [_from_json(text, report)]
    return [_from_delimited(text, report)]


def from_frame(frame: Any, report: Report) -> Table:
    """A pandas or Polars data frame, or a mapping of columns. Line 1 is the header."""
    if hasattr(frame, "itertuples"):
        if any(frame.index.names) or frame.index.dtype.kind != "i":
            frame = frame.reset_index(allow_duplicates=True)
        header, body = list(frame.columns), frame.itertuples(index=False, name=None)
    else:
        header = list(frame if isinstance(frame, Mapping) else frame.columns)
        if len({len(frame[name]) for name in header}) > 1:
            raise report.error("the columns differ in length")
        body = zip(*(frame[name] for name in header), strict=True)
    rows = ([as_text(cell) for cell in row] for row in (header, *body))
    return _table(enumerate(rows, 1), decimal=".")


def _table(numbered: Iterator[tuple[int, list[str]]], **details: Any) -> Table:
    rows, lines = [], []
    for line, row in numbered:
        if "".join(row).strip():
            rows.append(row)
            lines.append(line)
    return Table(rows, lines, **details)


def _decode(data: bytes, encoding: str | None, report: Report) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise report.error(f"{flag('encoding', repr(encoding))} is not an encoding") from None
    except UnicodeError:
        if encoding is not None:
            raise report.error(f"the text is not {encoding}: check {flag('encoding')}") from None
        # Digits and separators are the same in every legacy code page.
        text = data.decode("cp1252", errors="replace")
        report.note(f"The text is not UTF-8 and is read as Windows-1252; see {flag('encoding')}.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if re.search("[\x01-\x08\x1a]", text[:1000]) or text.count("\0", 0, 1000) > 100:
        raise report.error("this is not a text table or an Excel workbook")
    return text.replace("\0", "")


def _separator(text: str) -> str:
    """The one that splits most lines alike. A tie goes against the comma, a decimal mark too."""
    sample = text[:_SAMPLE_CHARACTERS].splitlines()

    widths = {}
    for separator in _SEPARATORS:
        rows = csv.reader(sample, delimiter=separator, skipinitialspace=True)
        widths[separator] = Counter(len(row) for row in rows if len(row) > 1)
    # Commas occur by accident, so only lines of one width count for them.
    scores = {separator: counts.total() for separator, counts in widths.items()}
    scores[","] = max(widths[","].values(), default=0)
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    words = [line.split() for line in sample if line.strip()]
    return " " if words and len(words[-1]) > 1 else ","


def _from_delimited(text: str, report: Report) -> Table:
    hint = re.match(r'"?sep=([^\r\n"])"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    separator = hint[1] if hint else _separator(text)
    height = max(text.count("\n"), text.count("\r"))
    check_size(height, height + text.count(separator), report)
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=separator != "\t"
    )

    def numbered() -> Iterator[tuple[int, list[str]]]:
        start = 1
        try:
            for row in reader:
                # Left alone, a stray quotation mark would swallow the rows after it.
                if reader.line_num > start and any(
                    "\n" in cell and cell.count(separator) >= max(len(row) - 1, 2) for cell in row
                ):
                    raise csv.Error("a quotation mark is not closed")
                yield start, row
                start = reader.line_num + 1
        except csv.Error as error:
            raise report.error(f"line {start} is not valid CSV: {error}") from None

    return _table(numbered(), separator=separator)


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _record_lists(node: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(node, dict):
        for value in node.values():
            yield from _record_lists(value)
    elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield node


def _from_json(text: str, report: Report) -> Table:
    """The lists of records in an API response, or one record a line. Lines count records."""
    check_size(text.count("{") // 10, text.count(",") + text.count("["), report)
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        lists = list(_record_lists(document))
        longest: list[dict[str, Any]] = max(lists, key=len, default=[{}])
        # Calls and puts often come as two lists of like records.
        alike = [items for items in lists if 2 * len(items[0].keys() & longest[0]) > len(items[0])]
        records = [dict(_flatten(item)) for items in alike for item in items]
    except (ValueError, RecursionError) as error:
        raise report.error(f"the JSON is not valid: {error}") from None
    header = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(records) * len(header), report)
    body = ([as_text(record.get(key)) for key in header] for record in records)
    return _table(enumerate((header, *body)), decimal=".")
