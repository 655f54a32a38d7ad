"""Finds the row, or the two rows, that name the columns."""

from typing import NamedTuple

from ...tables.cells import alphanumeric, is_blank, is_number, tidy
from ...tables.dates import is_written_date, parse_tenor
from ..conventions.option_words import is_type
from ..conventions.roles import QUOTE_ROLES, STRIKE_ROLES, meanings
from ..conventions.symbols import parse_symbol
from ..conventions.vendors import VENDORS
from .columns import MAX_COLUMNS

SEARCH_ROWS = 100  # More than any vendor's titles take.
_DECLARED = {name: role for vendor in VENDORS for name, role in vendor.roles.items()}


class Header(NamedTuple):
    """The columns' names, and the rows that hold them, as a slice's ends."""

    start: int
    stop: int
    names: list[str]


def first_rows(rows: list[list[str]]) -> list[list[str]]:
    """As much of a table as is searched, tidied."""
    return [[tidy(cell) for cell in row[:MAX_COLUMNS]] for row in rows[:SEARCH_ROWS]]


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, a date, a tenor or a symbol, and so not a name."""
    return bool(is_number(cell) or parse_tenor(cell) or is_written_date(cell) or parse_symbol(cell))


def named_roles(cells: list[str], assigned: dict[str, str]) -> set[str]:
    """The roles that a row names, if it could be a header. `assigned` has roles by name."""
    if any(map(parse_symbol, cells)) or 2 * sum(map(is_number, cells)) >= sum(map(bool, cells)):
        return set()
    roles = {assigned.get(cell.lower()) or _DECLARED.get(alphanumeric(cell), "") for cell in cells}
    roles |= {found[0].role for cell in cells if (found := meanings(cell))}
    return roles - {""}


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """The names of a header in two rows. A name above spreads over the blanks to its right."""
    if any(cell and (is_value(cell) or is_blank(cell)) for cell in (*upper, *lower)):
        return None
    names, band = [], ""
    for index in range(max(len(upper), len(lower))):
        top, own = (row[index] if index < len(row) else "" for row in (upper, lower))
        band = (top or band) if own and top != own else ""
        # Bands of calls and puts are seldom aligned, so only their order is used.
        prefix = "" if is_type(band) or sum(map(bool, upper)) < 2 else band
        qualifies = any(each.role in (*QUOTE_ROLES, "spot") for each in meanings(band))
        both = f"{prefix} {own}".strip()
        names.append((both if qualifies or meanings(both) else own) or top)
    return names


def _by_position(rows: list[list[str]], key: int) -> Header | None:
    """With no name to go by, any header is the row above the first strike."""
    for start, row in enumerate(rows):
        if any(map(is_value, row[key : key + 1])) and sum(map(bool, row)) >= min(len(rows[-1]), 2):
            names = rows[start - 1] if start and not any(map(is_value, rows[start - 1])) else []
            unnamed = [""] * (max(map(len, rows)) - len(names))
            return Header(start - bool(names), start, names + unnamed)
    return None


def find_header(table: list[list[str]], assigned: dict[str, str]) -> Header | None:
    """The first header that locates a strike. `assigned` has the user's roles by column."""
    rows, found = first_rows(table), []
    for last, cells in enumerate(rows):
        first, names, below = last, cells, rows[last + 1 : last + 5]
        if last and any(meanings(cell) or cell.lower() in assigned for cell in rows[last - 1]):
            joined = _joined(rows[last - 1], cells)
            first, names = (last - 1, joined) if joined and joined != cells else (last, cells)
        roles = named_roles(names, assigned)
        # By its name alone a symbol may be a ticker, so only its cells count, if there are any.
        if below and "symbol" not in assigned.values():
            roles.discard("symbol")
        if not any(map(is_value, names)) and any(parse_symbol(c) for row in below for c in row):
            roles.add("symbol")
        if roles & STRIKE_ROLES:
            leads = len(roles) >= 3 and below and sum(map(is_value, below[0])) >= 2
            found.append((len(roles), leads, Header(first, last + 1, names)))
    if not found:
        keys = [
            int(at) - 1 for at, role in assigned.items() if at.isdecimal() and role in STRIKE_ROLES
        ]
        return _by_position(rows, keys[0]) if keys else None
    # A header with rows below it is the first table's, even if a later one names more.
    most = max(count for count, _, _ in found)
    least, chosen = next((count, x) for count, leads, x in found if count == most or leads)
    return [x for count, _, x in found if x.start == chosen.start and count >= least][-1]
