"""A zero curve in a file of its own."""

import os
from datetime import datetime

import numpy as np

from ..market import Curve
from .cells import squash, tidy
from .columns import Side
from .curves import as_curve
from .dates import years_between
from .layout import Layout
from .maturities import read_terms
from .options import FilePath, Options, Report, flag
from .records import Records
from .table import Table, read_tables
from .vocabulary import fits, meanings


def _layout(table: Table) -> Layout | None:
    for position, row in enumerate(table.rows[:100]):
        header = [tidy(cell) for cell in row]
        body = [(row + [""] * len(header))[: len(header)] for row in table.rows[position + 1 :][:5]]
        columns: dict[str, int] = {}
        for index, name in enumerate(header):
            roles = ["rate"] if squash(name) in ("yield", "zero", "zeroyield") else []
            for role in roles + [meaning.role for meaning in meanings(name)]:
                if fits(role, [tidy(row[index]) for row in body]):
                    columns.setdefault(role, index)
                    break
        if "rate" in columns and columns.keys() & {"term", "expiry"}:
            rows = [(row + [""] * len(header))[: len(header)] for row in table.rows[position + 1 :]]
            return Layout(table, header, [], [Side(columns)], rows, [*table.lines[position + 1 :]])
    return None


def read_rate_file(
    path: FilePath, date: datetime | None, options: Options, notes: Report
) -> float | Curve:
    """Continuously compounded zero rates by maturity, for the quote date if there are several."""
    report = Report(os.fspath(path), notes=notes.notes)
    layout = next(filter(None, map(_layout, read_tables(path, report))), None)
    if layout is None:
        raise report.error(f"{flag('rate_file')} needs a rate column and a maturity or days column")
    records = Records(
        layout, Options(date_order=options.date_order, decimal=options.decimal), report
    )
    # OptionMetrics' curve is in percent, and its rates have been as low as 0.1%.
    is_optionmetrics = [squash(name) for name in layout.header] == ["date", "days", "rate"]
    rates = records.rates("rate", percent_above=0.1 if is_optionmetrics else 1)
    if "term" in records:
        times = read_terms(records)
    elif date is None:
        raise report.error(f"the rates are by date: pass {flag('date', 'YYYY-MM-DD')}")
    else:
        ends = records.parse("expiry", records.date)
        times = np.array([years_between(date, end) if end else np.nan for end in ends])
    days = [day.date() if day else None for day in records.parse("date", records.date)]
    if any("--time-unit" in need for need in report.needs):
        raise report.error(f"head column {records.name('term')!r} with its unit: days or years")
    report.require_complete()
    wanted = (times > 0) & np.isfinite(rates)
    if any(days) and date is not None:
        if date.date() not in days:
            raise report.error(f"has no rates for the quote date, {date:%Y-%m-%d}")
        wanted &= [day == date.date() for day in days]
    elif len(set(days)) > 1:
        raise report.error(f"has rates for several dates: pass {flag('date', 'YYYY-MM-DD')}")
    points = np.unique(np.column_stack([times, rates])[wanted], axis=0)
    if not len(points) or (np.diff(points[:, 0]) == 0).any():
        raise report.error("needs exactly one rate for each maturity")
    report.note(f"Rates from {report.source} run from {points[0, 1]:.3%} to {points[-1, 1]:.3%}.")
    return as_curve(points[:, 0], points[:, 1])
