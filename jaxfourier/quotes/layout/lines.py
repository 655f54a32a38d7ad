"""Sorts the lines below a header into options, headings, remarks and the start of another table."""

import re
from dataclasses import dataclass, field

from ...core.keywords import keyword
from ...tables.cells import tidy
from ...tables.report import Report
from ...tables.table import Table
from ..conventions.option_words import is_type
from ..conventions.roles import STRIKE_ROLES
from ..conventions.symbols import parse_symbol
from ..conventions.vendors import Vendor
from ..hints import Hints
from .columns import MAX_COLUMNS, Side
from .facts import facts_in, heading
from .header import is_value, named_roles

_CONTRACT_ROLES = (*STRIKE_ROLES, "maturity", "expiry", "type", "is_call", "date")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?")
_REMARK_START = re.compile(r"\s*(#|total|grand|su[bm]|exp)", re.IGNORECASE)
_UNIT_OR_RULE = re.compile(r"[-=:_+]+|```\w*|[(\[]?([$€£%#]|USD|EUR|GBP|years|days|date)[)\]]?")
_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/?A( N/A)?|NV|#{3,})|Err:5\d\d")  # A spreadsheet's.
_MOST_REMARKS = 200  # That are searched for facts. A file with more is mostly not a table.


@dataclass
class Schema:
    """A table's rows of options, where in them each role is found, and what is said around them."""

    table: Table
    header: list[str]
    sides: list[Side]
    remarks: list[list[str]]  # Titles, footers and cells beside the table.
    vendor: Vendor
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    headings: list[dict[str, str]] = field(default_factory=list)  # Texts by role, for each row.
    grid_labels: list[str] = field(default_factory=list)  # Across the top, if it was a grid.


def _is_remark(cells: list[str], terms: list[int], is_book: bool) -> bool:
    """Whether a row is a comment, a footer, a total, a rule or a row of units.

    `terms` are the columns that define a contract, its strike first. A book may lose none, so
    there a row is no remark if it has part of one.
    """
    filled, own = [cell for cell in cells if cell], [cells[index] for index in terms]
    if any(map(_ERROR.fullmatch, filled)):
        return not is_book and all(map(_ERROR.fullmatch, filled))
    has_terms = any(is_value(cell) or is_type(cell) for cell in own)
    if _TOTAL.fullmatch(filled[0].lower()):
        return filled[0] in own or not has_terms or not (is_book or all(own))
    if filled[0][0] == "#":
        return not has_terms or (own[0] == filled[0] and not own[0][1:2].isdigit())
    may_be_fact = len(filled) == 2 and not (is_book and is_value(own[0]) and cells[0] not in own)
    if may_be_fact and any(fact.rank < 3 for fact in facts_in(filled)):
        return True
    is_prose = re.search(r"[^\W\d]{2}\W* \S", filled[0][:200]) and not is_value(own[0])
    is_short = len(filled) < min(len(cells), 3) and not (is_book and has_terms and filled[1:])
    return bool(is_prose and is_short) or all(map(_UNIT_OR_RULE.fullmatch, filled))


def _words(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.lower() for cell in cells if cell)


def second_table(line: int, is_alike: bool, report: Report) -> ValueError:
    first, second = keyword("lines", f"1:{line - 1}"), keyword("lines", f"{line}:")
    both = f", or both as one with {keyword('lines', '1:')}" if is_alike else ""
    return report.error(
        f"a second table starts on line {line}: read the first with {first}, "
        f"or the next with {second}{both}"
    )


def take_rows(schema: Schema, start: int, hints: Hints, report: Report, is_book: bool) -> None:
    """Fill the schema from the table's rows, from `start` on."""
    table, width, columns = schema.table, len(schema.header), schema.sides[0].columns
    key = min(
        columns[role][0]
        for role in STRIKE_ROLES & columns.keys() or {"rate", "discount"} & columns.keys()
    )
    terms = [key, *(columns[role][0] for role in _CONTRACT_ROLES if role in columns)]
    above = [[tidy(cell) for cell in row] for row in table.rows[:start]]
    seen = {*map(_words, above), _words(schema.header)}
    # Under a new title the same header starts another table, unless the rows say whose they are.
    is_one = hints.lines is not None or not columns.keys().isdisjoint({"symbol", "underlying"})
    first = {role: text for row in above[-3:-1] for role, text in heading(row).items()}
    said = {"type": first.get("type", "")}
    skipped: list[int] = []
    title = footer_width = 0
    for line, row in zip(table.lines[start:], table.rows[start:], strict=True):
        count = len(row) - row.count("")
        is_full = key < len(row) and count >= min(width, 3) and count > footer_width
        # Most rows are plainly data, and are spared the closer look.
        is_plain = is_full and (row[key][-1:].isdigit() or parse_symbol(row[key]))
        if not is_plain or _REMARK_START.match(row[0]):
            cells = [tidy(cell) for cell in row[:MAX_COLUMNS]] + [""] * (width - len(row))
            words = _words(cells)
            roles = set() if any(map(is_value, cells)) else named_roles(cells, {})
            is_header = bool(schema.rows and len(words) > 1 and roles & STRIKE_ROLES)
            if is_header and (words not in seen or (title and not is_one)):
                raise second_table(title or line, words in seen, report)
            if not words or (words in seen and roles):
                footer_width = 0
                continue
            if width > 1 and (not is_full or words[0][:3] == "exp") and (own := heading(cells)):
                said = ({"type": said["type"]} if "expiry" in own else said) | own
                continue
            # After a gap, names that are not a strike's head a table of something else.
            if len(words) > 1 and roles - {"type"} and schema.rows and line > schema.lines[-1] + 1:
                if is_book:
                    raise second_table(line, False, report)
                footer_width = count
            if words in seen or count <= footer_width or _is_remark(cells, terms, is_book):
                skipped.append(line)
                schema.remarks += [cells] if len(skipped) < _MOST_REMARKS else []
                if words not in seen and re.match(r"(?!page|.*total)[^\W\d]{2}", words[0]):
                    title = title or line
                continue
        if len(row) > width and "".join(row[width:]).strip():
            raise report.error(
                f"line {line} has {len(row)} cells but the header has {width}: "
                "a number with a separator in it needs quotation marks"
            )
        title = footer_width = 0
        schema.rows.append(row if len(row) == width else (row + [""] * width)[:width])
        schema.lines.append(line)
        schema.headings.append(said)
    # Above the header, a bare date is the first expiry only if others head the later rows.
    if schema.headings and "expiry" in schema.headings[-1]:
        schema.headings[:] = [own if "expiry" in own else first | own for own in schema.headings]
    elif "expiry" in said:
        schema.remarks.append([said["expiry"]])
    if skipped:
        listed = ", ".join(map(str, skipped[:5])) + (", ..." if skipped[5:] else "")
        report.note(f"Lines that hold a remark and no option are skipped: {listed}.")
