"""Text in any encoding, and its rows under any separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from ...core.keywords import keyword
from ..report import Report
from ..table import Table, check_size, tabulate

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000  # Enough lines to show which separator a file has.


def decode(data: bytes, encoding: str | None, report: Report) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise report.error(f"{keyword('encoding', str(encoding))} is not an encoding") from None
    except UnicodeError:
        if encoding is not None:
            raise report.error(f"the text is not {encoding}: check {keyword('encoding')}") from None
        # Digits and separators are the same in every legacy code page.
        text = data.decode("cp1252", errors="replace")
        report.note(f"The text is not UTF-8, so is read as {keyword('encoding', 'cp1252')}.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if re.search("[\x01-\x08\x1a]", text[:1000]) or text.count("\0", 0, 1000) > 100:
        raise report.error("this is not a text table, a workbook or a Parquet file")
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


def from_delimited(text: str, report: Report) -> Table:
    hint = re.match(r'"?sep=([^\r\n"])"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    separator = hint[1] if hint else _separator(text)
    height = (text.count("\n") or text.count("\r")) - text.count("\n\n") - text.count("\n\r\n")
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

    return tabulate(numbered(), "text", separator=separator)
