"""Rows of text, and how many there may be. A full SPX chain has 10,000 rows in 1.5 MB."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .report import Report

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
PARENT = "parent."  # Starts the name of a column that JSON records inherit.


class Table(NamedTuple):
    """The non-empty rows of a file. Rows may differ in length."""

    rows: list[list[str]]
    lines: Sequence[int]  # Each row's number in the file.
    form: str  # "text", "xlsx", "xls", or "typed" for JSON, Parquet and data frames.
    separator: str = ""
    name: str = ""  # Of the sheet, or the file within an archive.


def tabulate(numbered: Iterable[tuple[int, list[str]]], form: str, **details: str) -> Table:
    """The table of these rows, each with its line's number, without the blank ones."""
    rows, lines = [], []
    for line, row in numbered:
        if "".join(row).strip():
            rows.append(row)
            lines.append(line)
    return Table(rows, lines, form, **details)


def as_text(value: object) -> str:
    """A typed cell as text that parses back to it."""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value)


def check_size(rows: int, cells: int, report: Report, margin: int = 1000) -> None:
    """Refuse a table beyond the limits, before it is built. The margin is for its headings."""
    for count, limit, unit in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit + margin * (10 if unit == "cells" else 1):
            raise report.error(f"{count:,} {unit} are over the limit of {limit:,}: split the file")
