"""Excel workbooks, measured before they are opened, with their cells as they are shown."""

import io
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree

from ...core.validation import unknown_name
from ..report import Report
from ..table import MAX_UNPACKED_BYTES, Table, as_text, check_size, tabulate

_COLUMN = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]+)\$?\d""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][$A-Za-z]*(\d{1,12})""")
_FORMAT_ONLY = re.compile(rb"<(?:c|row) r=[^<>]*/>")
_UNPLACED = re.compile(rb"<(?:\w{1,20}:)?(c|row)(?=[\s>/])(?![^<>]*\sr\s*=)")
_STRING_START = re.compile(rb"<(?:\w{1,20}:)?si[\s>/]")
_STRING_USE = re.compile(rb"""\st\s*=\s*["']s["'][^<>]{0,200}>\s*<[\w:]*v>(\d{1,12})""")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _extent(sheet: bytes) -> tuple[int, int]:
    """At least the rows and columns of a sheet's XML."""
    sheet = _FORMAT_ONLY.sub(b"", sheet)
    height = max(map(int, set(_ROW.findall(sheet))), default=0)
    width = max(map(_column_number, set(_COLUMN.findall(sheet))), default=0)
    # Rows and cells without a reference follow the one before.
    unplaced = b"".join(_UNPLACED.findall(sheet))
    return height + unplaced.count(b"row"), width + max(map(len, unplaced.split(b"row")))


def _check_expansion(data: bytes, report: Report) -> None:
    """A small xlsx can grow by compression, by one distant cell, or by reuse of a long text."""
    too_large = report.error(
        f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
    )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise too_large
        lengths: list[int] = []
        uses: list[bytes] = []
        cells = 0
        for member in archive.infolist():
            with archive.open(member) as file:
                part = file.read(member.file_size + 1)  # An understated size fails its checksum.
            if member.filename.lower().endswith("sharedstrings.xml"):
                lengths = [len(text) for text in _STRING_START.split(part)[1:]]
            elif b"sheetData" in part:
                height, width = _extent(part)
                cells += height * width
                check_size(height, cells, report)
                uses += _STRING_USE.findall(part)
    if sum(lengths[index] for index in map(int, uses) if index < len(lengths)) > MAX_UNPACKED_BYTES:
        raise too_large


def _percent_styles(styles: bytes) -> dict[str, int]:
    """The styles that show a percent sign, and what each multiplies its number by."""
    root = ElementTree.fromstring(styles)
    codes = {"9": "0%", "10": "0.00%"}
    for own in root.iterfind("{*}numFmts/*"):
        codes[own.get("numFmtId", "")] = own.get("formatCode", "")
    return {
        str(index): 100 if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code) else 1
        for index, style in enumerate(root.iterfind("{*}cellXfs/*"))
        if "%" in (code := re.sub("[_*].", "", codes.get(style.get("numFmtId", ""), "")))
    }


def _shown(data: bytes, name: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of percentages and errors, neither of which calamine reports."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {path.lower().removeprefix("xl/"): path for path in archive.namelist()}
        styles = _percent_styles(archive.read(parts["styles.xml"])) if "styles.xml" in parts else {}
        book, links = (
            ElementTree.fromstring(archive.read(parts[part]))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(each for each in book.iterfind("{*}sheets/*") if each.get("name") == name)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(each.get("Target", "") for each in links if each.get("Id") == link)
        sheet = archive.read(parts[target.lower().lstrip("/").removeprefix("xl/")])
    if not styles and not re.search(rb"""\st\s*=\s*["']e["']""", sheet):
        return
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(sheet)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line, column = int(row.get("r", line + 1)), 0
        for cell in row:
            letters = cell.get("r", "").strip("$0123456789").encode()
            column, value = _column_number(letters) or column + 1, cell.findtext("{*}v")
            if value and cell.get("t") == "e":
                yield line - 1, column - 1, value
            elif value and cell.get("t", "n") == "n" and (scale := styles.get(cell.get("s", "0"))):
                yield (
                    line - 1,
                    column - 1,
                    f"{(Decimal(repr(float(value))) * scale).normalize():f}%",
                )
        row.clear()


def _unmerge(rows: list[list[str]], first: tuple[int, int], last: tuple[int, int]) -> None:
    """A merged cell holds in each of its rows. Only a number spreads across: words are headings."""
    (top, left), (bottom, right) = first, last
    if top < len(rows) and left < len(rows[top]):
        value = rows[top][left]
        end = min(right + 1, len(rows[top])) if re.fullmatch(r"-?[\d.]+%?", value) else left + 1
        for row in rows[top : bottom + 1]:
            row[left:end] = [value] * (end - left)


def read_sheets(data: bytes, sheet: str | None, report: Report) -> list[Table]:
    """The chosen sheet, or else every visible one."""
    import python_calamine as calamine

    form = "xlsx" if data.startswith(b"PK") else "xls"
    try:
        if form == "xlsx":
            _check_expansion(data, report)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise report.error(unknown_name("sheet", str(sheet), book.sheet_names))
        visible = [
            entry.name
            for entry in book.sheets_metadata
            if entry.visible == calamine.SheetVisibleEnum.Visible
            and entry.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        tables, cells = [], 0
        for name in visible if sheet is None else [sheet]:
            page = book.get_sheet_by_name(name)
            last_row, last_column = page.end or (0, 0)
            cells += (last_row + 1) * (last_column + 1)
            check_size(last_row, cells, report)
            rows = [list(map(as_text, row)) for row in page.to_python(skip_empty_area=False)]
            for row, column, text in _shown(data, name) if form == "xlsx" and rows else ():
                rows[row][column] = text
            merged = page.merged_cell_ranges or []
            # Ranges that overlap could make the work of filling them unbounded.
            areas = ((min(b, last_row) - t + 1) * (r - left + 1) for (t, left), (b, r) in merged)
            check_size(0, sum(max(area, 0) for area in areas), report)
            for first, last in merged:
                _unmerge(rows, first, last)
            tables.append(tabulate(enumerate(rows, 1), form, name=name))
    except (calamine.CalamineError, ElementTree.ParseError, LookupError, RuntimeError) as error:
        raise report.error(f"the workbook is damaged or protected: {error}") from None
    return tables
