"""Finds the table of options in a file, among its titles, other sheets and blocks of cells."""

import re
from itertools import groupby

from ...core.keywords import keyword
from ...tables.cells import tidy
from ...tables.report import Report
from ...tables.table import Table, check_size
from ..conventions.roles import SIDED_ROLES
from ..conventions.vendors import recognise
from ..hints import Hints
from .columns import assignments, find_sides
from .grid import unpivot
from .header import find_header, first_rows, is_value, named_roles
from .lines import Schema, take_rows

Remarks = list[list[str]]


def _within_lines(table: Table, hints: Hints) -> tuple[Table, Remarks]:
    """The lines that the user chose, and the others unless they belong to another table."""
    if hints.lines is None:
        return table, []
    text = ":".join(map(str, hints.lines)) if isinstance(hints.lines, tuple | list) else hints.lines
    if not (match := re.fullmatch(r"(\d*)(?:[:-](\d*))?", str(text).strip())):
        raise ValueError(f"pass the table's first and last line, as in {keyword('lines', '3:40')}")
    chosen = range(int(match[1] or 0), int(match[2] or 10**9) + 1)
    inside = [index for index, line in enumerate(table.lines) if line in chosen]
    start, stop = (inside[0], inside[-1] + 1) if inside else (0, 0)
    parts = (table.rows[:start], table.rows[stop:])
    rest = [row for part in parts if not find_header(part, {}) for row in first_rows(part)]
    return table._replace(rows=table.rows[start:stop], lines=table.lines[start:stop]), rest


def _without_side_blocks(table: Table, start: int, header: list[str]) -> tuple[Table, Remarks]:
    """Blank any short or unheaded block that an empty column parts from the table."""
    top = first_rows(table.rows[start:])
    used = {at for row in top if sum(map(bool, row)) > 2 for at, cell in enumerate(row) if cell}
    runs = groupby(range(max(used, default=0) + 1), used.__contains__)
    blocks = sorted((list(run) for is_used, run in runs if is_used), key=len)
    gone, remarks = set(), []
    for block in blocks[:-1]:
        cut = slice(block[0], block[-1] + 1)
        is_short = 0 < sum(any(row[cut]) for row in top[1:]) < len(top) / 2
        is_short = is_short and named_roles(header[cut], {}).isdisjoint(SIDED_ROLES)
        if block != [0] and (is_short or any(map(is_value, header[cut])) or not any(header[cut])):
            gone.update(block)
            remarks += [row[cut] for row in top if any(row[cut])]
    if not gone:
        return table, []
    header[:], *rows = (
        ["" if at in gone else cell for at, cell in enumerate(row)]
        for row in (header, *table.rows[start:])
    )
    return table._replace(rows=table.rows[:start] + rows), remarks


def _sample(rows: list[list[str]], underlying: str | None) -> list[list[str]]:
    """Some rows. In a dump of a crypto exchange each underlying has its own conventions."""
    if underlying:
        rows = [row for row in rows if f"{underlying}-".lower() in "".join(row).lower()] or rows
    return rows[:: len(rows) // 20 + 1]


def _describe(table: Table, hints: Hints, report: Report, is_book: bool) -> Schema | None:
    table, remarks = _within_lines(table, hints)
    assigned = {name.lower(): meaning.role for meaning, name in assignments(hints)}
    found = find_header(table.rows, assigned)
    labels: list[str] = []
    is_free = assigned.keys() <= {"none"}
    if is_free and (grid := unpivot(table, found.stop - 1 if found else None, report)):
        table, found, labels = grid
    if found is None:
        return None
    first, start, header = found
    if not labels and table.form != "typed":
        table, beside = _without_side_blocks(table, first, header)
        remarks += beside
    above, body = [list(map(tidy, row)) for row in table.rows[:start]], table.rows[start:]
    check_size(len(body), len(body) * len(header), report)
    texts = [tidy(cell) for row in above + _sample(body, hints.underlying) for cell in row[:200]]
    vendor = recognise(header, texts)
    sides = find_sides([*above, header][-4:], body, hints, vendor, report)
    if not sides:
        return None
    schema = Schema(table, header, sides, above[:first] + remarks, vendor, grid_labels=labels)
    if labels:
        schema.rows, schema.lines = body, list(table.lines[start:])
    else:
        take_rows(schema, start, hints, report, is_book)
    check_size(len(schema.rows), 0, report, margin=0)
    return schema


def find_schema(tables: list[Table], hints: Hints, report: Report, is_book: bool = False) -> Schema:
    """The schema of the one table that holds options."""
    schemas = [schema for table in tables if (schema := _describe(table, hints, report, is_book))]
    if len(schemas) > 1:
        names = [schema.table.name for schema in schemas]
        raise report.error(f"several sheets hold options: pass {keyword('sheet', *names)}")
    if schemas:
        return schemas[0]
    rows = [row for table in tables for row in _within_lines(table, hints)[0].rows[:1]]
    if not rows:
        raise report.error("those lines are empty" if hints.lines else "the file is empty")
    raise report.error(
        "found no header with a strike or an option symbol, and no grid of vols; the first row is "
        f"{', '.join(rows[0])!r:.120}: give columns by name or position, as in "
        f"{keyword('columns', 'strike=NAME,bid=3,ask=4')}, and the table's place with "
        f"{keyword('lines', 'FIRST:LAST')}"
    )
