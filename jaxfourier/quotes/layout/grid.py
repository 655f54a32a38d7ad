"""Grids with strikes along one edge and maturities along the other."""

import re
from typing import NamedTuple

from ...tables.cells import alphanumeric, is_blank, is_number, parse_number, tidy
from ...tables.dates import is_written_date, parse_tenor
from ...tables.report import Report
from ...tables.table import Table, check_size
from ..conventions.roles import meanings
from .header import SEARCH_ROWS, Header
from .lines import second_table

_BY_EXPIRY = frozenset(
    {"spot", "forward", "rate", "discount", "dividend", "date", "expiry", "maturity"}
)
UNSUPPORTED_AXIS = re.compile(
    r"delta|\blog|\bln\b|k ?/ ?f|(forward|fwd)[ _]?moneyness", re.IGNORECASE
)
_DELTA = re.compile(
    r"\d\d? ?(d|delta|Δ) ?(c|p|call|put|rr|bf)|\d\d ?(rr|bf|delta|Δ)", re.IGNORECASE
)


def _is_time(label: str) -> bool:
    return parse_tenor(label) is not None or is_written_date(label)


def _is_label(label: str) -> bool:
    return is_number(label) or _is_time(label) or label.upper() == "ATM"


def _label(cell: str) -> str:
    return re.sub(r"^[KTkt] ?= ?", "", tidy(cell))


def _axis(name: str) -> str | None:
    roles = {meaning.role for meaning in meanings(name)}
    if roles & {"maturity", "expiry"}:
        return "time"
    return "strike" if roles & {"strike", "moneyness"} else None


def _time_runs_down(corner: str, down: list[str], across: list[str], report: Report) -> bool:
    """Tenors and dates settle it, then percent signs, the corner's names, and last the numbers."""
    for is_down, labels in ((True, down), (False, across)):
        if all(map(_is_time, labels)):
            return is_down
    for is_down, labels in ((False, down), (True, across)):
        if any("%" in label or label.upper() == "ATM" for label in labels):
            return is_down
    # Strikes span a narrower range, by ratio, than maturities do.
    spans = []
    for labels in (down, across):
        numbers = [parse_number(label, ".") for label in labels if is_number(label)]
        spans.append(max(numbers, default=1) / max(min(numbers, default=1), 1e-9))
    clear = min(map(len, (down, across))) > 1 and max(spans) > 2 * min(spans)
    names = [_axis(name) for name in re.split(r"[\\/|]", corner)]
    # People write T/K for either direction, and K\T only for strikes down.
    if names[0] and not ("/" in corner and clear):
        return names[0] == "time"
    if not clear:
        raise report.error(
            "cannot tell which edge of the grid holds the strikes: "
            "write K\\T in its corner for strikes down the side, or T\\K for strikes across"
        )
    edge = "down the side" if spans[0] > spans[1] else "across the top"
    report.note(f"The grid's maturities are taken to run {edge}; K\\T or T\\K in its corner says.")
    return spans[0] > spans[1]


class Unpivoted(NamedTuple):
    """A grid as a table with one vol a row."""

    table: Table
    header: Header
    labels: list[str]  # Those that ran across the top.


def unpivot(table: Table, header: int | None, report: Report) -> Unpivoted | None:
    """The table's grid, or None if it has none.

    `header` is the row that names columns, if any does: a grid can only start there.
    """
    first, last = (0, SEARCH_ROWS) if header is None else (header, header + 1)
    if header is not None and sum(bool(cell.strip()) for cell in table.rows[header]) == 1:
        last += 1  # A caption such as "Strike" over the top edge.
    for position in range(first, min(last, len(table.rows) - 1)):
        top = [_label(cell) for cell in table.rows[position]]
        if sum(bool(_DELTA.fullmatch(cell)) for cell in top) > 1:
            raise report.error("the grid is by delta: convert its deltas to strikes first")
        columns = [index for index, cell in enumerate(top) if _is_label(cell)]
        if not columns or any(m.role in ("bid", "ask") for cell in top for m in meanings(cell)):
            continue
        # A line of strikes may stand between the labels and the first vols.
        nearest = ([_label(cell) for cell in row] for row in table.rows[position + 1 :][:2])
        below = next((row for row in nearest if any(map(_is_label, row[: columns[0]]))), [])
        edges = [index for index, cell in enumerate(below[: columns[0]]) if _is_label(cell)]
        if not edges or len(below) <= columns[0]:
            continue
        unknown = [index for index in edges if not _is_by_expiry(top[index])]
        edge = next((index for index in edges if _axis(top[index])), (unknown or edges)[0])
        others = sum(bool(cell) and not _is_by_expiry(cell) for cell in top[edge + 1 :])
        if 2 * len(columns) <= others:
            continue
        if len(columns) == 1 and not _is_time(top[columns[0]]) and "\\" not in top[edge]:
            continue
        # A title with a number in it would pass for labels, but is narrower than what follows.
        if any(below[len(top) - next(n for n, cell in enumerate(top[::-1]) if cell) :]):
            continue
        cells = below[columns[0] : columns[-1] + 1]
        if 2 * sum(is_blank(cell) or is_number(cell) for cell in cells) >= len(cells):
            return _unpivot(table, position, edge, columns, report)
    return None


def _is_by_expiry(name: str) -> bool:
    return any(meaning.role in _BY_EXPIRY for meaning in meanings(name))


def _extra_columns(top: list[str], edge: int, columns: list[int], report: Report) -> list[int]:
    """Columns such as Forward or Rate, beside those of the grid."""
    kept = []
    for index in sorted(set(range(len(top))) - {edge, *columns}):
        if columns[0] < index < columns[-1]:
            raise report.error(f"the grid's label {top[index]!r} is not a strike or a maturity")
        if _is_by_expiry(top[index]):
            kept.append(index)
        elif top[index]:
            report.note(f"Column {top[index]!r} is not part of the grid, and is left out.")
    return kept


def _unpivot(
    table: Table, position: int, edge: int, columns: list[int], report: Report
) -> Unpivoted:
    top = [_label(cell) for cell in table.rows[position]]
    corner = top[edge]
    if UNSUPPORTED_AXIS.search(corner):
        raise report.error(f"the grid is by {corner!r}: convert it to strikes or fractions of spot")
    check_size(len(table.rows[position + 1 :]) * len(columns), 0, report)
    extra_rows: list[list[str]] = []
    remarks: list[list[str]] = []
    body: list[tuple[int, list[str]]] = []
    for line, row in zip(table.lines[position + 1 :], table.rows[position + 1 :], strict=True):
        cells = row + [""] * (len(top) - len(row))
        side, numbers = _label(cells[edge]), sum(is_number(tidy(cells[at])) for at in columns)
        is_total = re.match(r"\s*(grand )?totals?\b", "".join(cells[: edge + 1]).lower())
        if body and side == corner and (corner or cells == table.rows[position]):
            raise second_table(line, False, report)
        if is_total or (_is_by_expiry(side) and not _is_label(side)):
            (extra_rows if numbers == len(columns) and not is_total else remarks).append(cells)
        elif _is_label(side) or numbers:
            body.append((line, cells))
        else:
            remarks.append(cells)
    across_as_written = [top[index] for index in columns]
    down, across = [_label(row[edge]) for _, row in body], list(across_as_written)
    time_down = _time_runs_down(corner, list(filter(None, down)), across, report)
    times, strikes = (down, across) if time_down else (across, down)
    names = re.split(r"[\\/|]", corner)
    time_name = next((name for name in names if _axis(name) == "time"), "maturity")
    relative = "moneyness" in alphanumeric(corner) or any("%" in label for label in strikes)
    if "ATM" in map(str.upper, strikes):
        largest = max((parse_number(k, ".") for k in strikes if is_number(k)), default=1)
        if not relative and largest > 300:
            raise report.error("the grid has ATM among absolute strikes: write its strike instead")
        level = "100%" if largest > 5 else "1"
        strikes[:] = [level if label.upper() == "ATM" else label for label in strikes]
    if any(map(is_written_date, times)):
        time_name = "expiry"
    extra = _extra_columns(top, edge, columns, report)
    header = [time_name, "moneyness" if relative else "strike", "implied vol"]
    rows = [[*header, *(top[at] for at in extra), *(row[edge] for row in extra_rows)]]
    lines = [table.lines[position]] * (position + len(remarks) + 1)
    for (line, cells), side in zip(body, down, strict=True):
        for index, label in zip(columns, across, strict=True):
            labels = [side, label] if time_down else [label, side]
            more = [*(cells[at] for at in extra), *(row[index] for row in extra_rows)]
            rows.append([*labels, cells[index], *more])
            lines.append(line)
    titles = table.rows[:position] + remarks
    table = table._replace(rows=titles + rows, lines=lines)
    return Unpivoted(table, Header(len(titles), len(titles) + 1, rows[0]), across_as_written)
