"""Finds the header and the columns, whether options come one a row, two a row or in a grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..validation import unknown_name
from .cells import is_blank, is_number, is_type, parse_type, squash, tidy
from .dates import is_written_date
from .grid import unpivot
from .limits import check_size
from .options import Options, Report, flag
from .symbols import parse_symbol
from .table import Table
from .vocabulary import ROLES, Meaning, fits, meanings

_HEADER_SEARCH_ROWS = 100
_MAX_COLUMNS = 2000
_SAMPLE = 40
_PAIRED = ("bid", "ask", "bid_vol", "ask_vol", "price", "last", "implied_vol", "symbol")
# Names so plain that a column of bad cells is an error, rather than some other column.
_PLAIN = re.compile("strike|maturity|expiry|expiration(date)?|bid|ask|spot|rate|optiontype|iscall")


@dataclass
class Side:
    """The columns that describe one option in each row."""

    columns: dict[str, int]
    is_call: bool | None = None


@dataclass
class Layout:
    """A table's data rows, and where in them each role is found."""

    table: Table
    header: list[str]
    titles: list[list[str]]  # The rows above the header.
    sides: list[Side]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    headings: list[tuple[str, str]] = field(default_factory=list)  # Expiry and type, by row.
    named: frozenset[str] = frozenset()  # The roles that the user assigned.
    is_grid: bool = False


def _assignments(options: Options) -> dict[str, str]:
    columns = options.columns or {}
    if not isinstance(columns, Mapping):
        pairs = [item.partition("=") for item in str(columns).split(",")]
        if not all(name for _, _, name in pairs):
            raise ValueError(f"{flag('columns')} takes pairs such as 'strike=Basis,bid=Geld'")
        columns = {role.strip(): name.strip() for role, _, name in pairs}
    assigned = {"term" if role == "maturity" else role: name for role, name in columns.items()}
    known = ["maturity" if role == "term" else role for role in ROLES]
    for role in columns.keys() - known:
        raise ValueError(unknown_name(f"{flag('columns')} role", role, known))
    return assigned


def _sample(rows: list[list[str]], index: int) -> list[str]:
    spread = rows[:: max(len(rows) // _SAMPLE, 1)]
    for candidates in (spread, rows):
        cells = (tidy(row[index]) for row in candidates if index < len(row))
        if found := [cell for cell in cells if not is_blank(cell)][: 2 * _SAMPLE]:
            return found
    return []


def _header_position(table: Table, assigned: dict[str, str]) -> int | None:
    """The row that names most roles, among those that locate a strike."""
    best, most = None, 0
    wanted = {name.lower(): role for role, name in assigned.items()}
    for position, row in enumerate(table.rows[:_HEADER_SEARCH_ROWS]):
        cells = [tidy(cell) for cell in row[:_MAX_COLUMNS]]
        if any(map(parse_symbol, cells)) or 2 * sum(map(is_number, cells)) >= sum(map(bool, cells)):
            continue
        roles = {wanted[cell.lower()] for cell in cells if cell.lower() in wanted}
        roles |= {found[0].role for cell in cells if (found := meanings(cell))}
        below = table.rows[position + 1 : position + 2]
        if any(parse_symbol(tidy(cell)) for row in below for cell in row[:_MAX_COLUMNS]):
            roles.add("symbol")
        if roles & {"strike", "moneyness", "symbol"} and len(roles) > most:
            best, most = position, len(roles)
    return best


def _candidates(
    header: list[str], rows: list[list[str]], assigned: dict[str, str], report: Report
) -> dict[str, list[tuple[int, Meaning]]]:
    """For each role, its best-ranked columns from left to right."""
    found: dict[str, list[tuple[int, Meaning]]] = {}
    for role, name in assigned.items():
        if name.lower() not in map(str.lower, header):
            raise report.error(unknown_name("column", name, filter(None, header)))
    for index, name in enumerate(header[:_MAX_COLUMNS]):
        sample = _sample(rows, index)
        options = meanings(name)
        chosen = [role for role, given in assigned.items() if given.lower() == name.lower()]
        if chosen:
            role = "expiry" if chosen[0] == "term" and fits("expiry", sample) else chosen[0]
            suitable = [Meaning(role, -1, None)]
        else:
            suitable = [meaning for meaning in options if fits(meaning.role, sample)]
            if sample and fits("symbol", sample):
                suitable = [Meaning("symbol", 0, None)]
            elif not suitable and sample and fits("type", sample):
                suitable = [Meaning("type", 9, None)]
            elif not suitable and _PLAIN.fullmatch(squash(name)):
                suitable = [meaning._replace(rank=30) for meaning in options[-1:]]
            elif not suitable and squash(name) == "type" and not any(map(str.isalpha, sample)):
                suitable = [Meaning("type", 30, None)]
            elif not sample and rows:
                suitable = [meaning._replace(rank=20) for meaning in suitable]
        for meaning in suitable[:1]:
            found.setdefault(meaning.role, []).append((index, meaning))
    # Deribit calls its spot the index, and each expiry's forward the underlying.
    spots = {meaning.rank: (index, meaning) for index, meaning in found.get("spot", [])}
    if {0, 1} <= spots.keys():
        found.setdefault("forward", [spots[1]])
    for role, columns in found.items():
        best = min(meaning.rank for _, meaning in columns)
        if best == 20 and role not in ("strike", "term", "expiry", *_PAIRED):
            columns.clear()
        elif role not in _PAIRED or best < 0 or all(m.side is None for _, m in columns):
            columns[:] = [column for column in columns if column[1].rank == best]
    return {role: columns for role, columns in found.items() if columns}


def _calls_left(rows: list[list[str]]) -> bool | None:
    """Whether "Calls" comes before "Puts" in the header or a band above it."""
    for row in reversed(rows):
        words = [word[0] for cell in row for word in re.findall(r"\b(call|put)", cell.lower())]
        if len(set(words)) == 2 and sum(map(bool, row)) > 1:
            return words[0] == "c"
    return None


def _sides(
    found: dict[str, list[tuple[int, Meaning]]], above: list[list[str]], report: Report
) -> list[Side]:
    header = above[-1]

    def name(index: int) -> str:
        return squash(re.sub(r"[._]\d$", "", header[index]))

    def twins(columns: list[tuple[int, Meaning]]) -> list[int]:
        return [index for index, _ in columns if name(index) == name(columns[0][0])]

    shared = {role: columns[0][0] for role, columns in found.items()}
    labelled = []
    for is_call in (True, False):
        own = {
            role: min(matching, key=lambda column: column[1].rank)[0]
            for role, columns in found.items()
            if (matching := [column for column in columns if column[1].side is is_call])
        }
        if own:
            common = {role: index for role, index in shared.items() if role not in _PAIRED}
            common.pop("type", None)
            if "symbol" in shared:
                common["symbol"] = shared["symbol"]
            labelled.append(Side(common | own, is_call))
    doubled = {role: twins(columns) for role, columns in found.items() if len(twins(columns)) > 1}
    paired = doubled.keys() & set(_PAIRED)
    if labelled and not paired and not {"bid", "ask"} <= _unlabelled(found):
        return labelled
    if not paired:
        for role in doubled.keys() & {"strike", "term", "expiry", "type", "spot", "rate"}:
            raise report.error(f"two columns are named {header[shared[role]]!r}: rename one")
        return [Side(shared)]
    if any(len(doubled[role]) > 2 for role in paired):
        raise report.error("more than two sets of quotes stand side by side: give each its rows")
    if "symbol" in found:
        doubled["symbol"] = [found["symbol"][0][0], found["symbol"][-1][0]]
    left = _calls_left(above[-3:])
    return [
        Side(shared | {role: pair[place] for role, pair in doubled.items()}, is_call)
        for place, is_call in enumerate((left, None if left is None else not left))
    ]


def _unlabelled(found: dict[str, list[tuple[int, Meaning]]]) -> set[str]:
    return {role for role, columns in found.items() if columns[0][1].side is None}


def _take_rows(layout: Layout, start: int, report: Report) -> None:
    """Sort what follows the header into data, section headings and remarks."""
    table, width = layout.table, len(layout.header)
    names = [cell.lower() for cell in layout.header]
    keys = {"strike", "moneyness", "symbol"}
    key = min(index for role, index in layout.sides[0].columns.items() if role in keys)
    expiry = kind = ""
    remarks = []
    titles = [(0, row) for row in layout.titles[-2:] if sum(map(bool, row)) == 1]
    for line, row in (*titles, *zip(table.lines[start:], table.rows[start:], strict=True)):
        first = row[0].lstrip().lower()
        if not line or key >= len(row) or not row[key][-1:].isdigit() or first[:1] == "#":
            cells = [tidy(cell) for cell in row]
            filled = [cell for cell in cells if cell]
            lone = filled[0] if len(filled) == 1 and width > 1 else ""
            if is_type(lone) and len(lone) > 2:
                kind = "call" if parse_type(lone) else "put"
                continue
            if is_written_date(lone) and not parse_symbol(lone):
                # Above the header, a bare date is more likely the day of the quotes.
                expiry = lone if line or "exp" in lone.lower() else expiry
                continue
            if not line or [cell.lower() for cell in cells] == names:
                continue
            if (
                not filled
                or all(re.fullmatch(r"[-=:_+]+", cell) for cell in filled)
                or (first[:1] == "#" and not is_blank(first) and not first[1:2].isdigit())
                or re.match(r"(grand )?totals?\b|sum(me)?\b", filled[0].lower())
                or (len(filled) < min(width, 3) and _is_prose(filled[0]))
            ):
                remarks.append(line)
                continue
        if len(row) > width and "".join(row[width:]).strip():
            raise report.error(
                f"line {line} has {len(row)} cells but the header has {width}: "
                "a number with a separator in it needs quotation marks"
            )
        layout.rows.append(row if len(row) == width else (row + [""] * width)[:width])
        layout.lines.append(line)
        layout.headings.append((expiry, kind))
    if remarks:
        listed = ", ".join(map(str, remarks[:5])) + (", ..." if remarks[5:] else "")
        report.note(f"Lines that hold a remark and no option are skipped: {listed}.")


def _is_prose(text: str) -> bool:
    return bool(re.search(r"[^\W\d]{2}\W* \S", text[:200])) and not parse_symbol(text)


def _lay_out(table: Table, options: Options, report: Report) -> Layout | None:
    assigned = _assignments(options)
    position = _header_position(table, assigned)
    grid = None if assigned else unpivot(table, position, report)
    if grid is not None:
        table, position = grid
    if position is None:
        return None
    above = [[tidy(cell) for cell in row] for row in table.rows[: position + 1]]
    header, body = above[-1], table.rows[position + 1 :]
    check_size(len(body), len(body) * len(header), report)
    found = _candidates(header, body, assigned, report)
    if not found.keys() & {"strike", "moneyness", "symbol"}:
        # The name was plain and the cells are not: let them be reported one by one.
        for index, name in enumerate(header):
            if "strike" in [meaning.role for meaning in meanings(name)]:
                found["strike"] = [(index, Meaning("strike", 0, None))]
        if "strike" not in found:
            return None
    layout = Layout(table, header, above[:-1], _sides(found, above, report))
    _take_rows(layout, position + 1, report)
    return replace(layout, named=frozenset(assigned), is_grid=grid is not None)


def find_layout(tables: list[Table], options: Options, report: Report) -> Layout:
    """The layout of the one table that holds options."""
    layouts = [layout for table in tables if (layout := _lay_out(table, options, report))]
    if len(layouts) > 1:
        names = ", ".join(repr(layout.table.name) for layout in layouts)
        raise report.error(f"several sheets hold options ({names}): pass {flag('sheet', 'NAME')}")
    if layouts:
        return layouts[0]
    rows = [row for table in tables for row in table.rows[:1]]
    if not rows:
        raise report.error("the file is empty")
    raise report.error(
        "found no header with a strike or an option symbol, and no grid of vols; the first row is "
        f"{', '.join(rows[0])!r:.120}: name the columns with {flag('columns', 'strike=NAME,...')}"
    )
