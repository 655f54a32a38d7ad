"""Interest rates: beside each option, or as a zero curve in a file of its own."""

import os
import re
from datetime import datetime

import numpy as np

from ...core.keywords import keyword
from ...market import Curve
from ...tables.cells import alphanumeric, tidy
from ...tables.dates import DAYS_A_YEAR
from ...tables.report import Report
from ...tables.source import FilePath, read_tables
from ...tables.table import Table
from ..conventions.roles import cells_fit, meanings
from ..conventions.vendors import ZERO_CURVE, Vendor
from ..curves import as_curve
from ..hints import Hints
from ..layout.columns import Side, sample_of
from ..layout.header import SEARCH_ROWS
from ..layout.lines import Schema, take_rows
from ..layout.records import Records
from .units import read_rates, read_times_to_expiry


def read_discounting(records: Records, maturity: np.ndarray, is_book: bool = False) -> np.ndarray:
    """Each option's zero rate. A discount factor comes first, since it has only one meaning."""
    if "discount" not in records:
        return read_rates(records, "rate", is_book)
    discount = records.numbers("discount")
    if (bad := (discount <= 0) | (discount > 2)).any():
        raise records.cell_error(
            "discount", int(bad.argmax()), "is not a discount factor, such as 0.97"
        )
    rate = -np.log(discount) / np.where(maturity > 0, maturity, np.inf) + 0.0
    if "rate" in records:
        records.report.note(
            f"Rates come from {records.name('discount')!r}, not {records.name('rate')!r}."
        )
    return rate


def _schema(table: Table, report: Report) -> Schema | None:
    for position, row in enumerate(table.rows[:SEARCH_ROWS]):
        header, body = [tidy(cell) for cell in row], table.rows[position + 1 :]
        columns: dict[str, list[int]] = {}
        for index, name in enumerate(header):
            roles = (
                ["rate"] if re.fullmatch("(zero)?(yield)?(pct)?", alphanumeric(name) or "-") else []
            )
            for role in roles + [meaning.role for meaning in meanings(name)]:
                if cells_fit(role, sample_of(body[:5], index)):
                    columns.setdefault(role, [index])
                    break
        if columns.keys() & {"rate", "discount"} and columns.keys() & {"maturity", "expiry"}:
            is_known = set(map(alphanumeric, header)) >= set(str(ZERO_CURVE.columns).split())
            schema = Schema(
                table, header, [Side(columns)], [], ZERO_CURVE if is_known else Vendor()
            )
            take_rows(schema, position + 1, Hints(), Report(report.source), is_book=False)
            return schema
    return None


def read_rate_file(
    path: FilePath, date: datetime | None, hints: Hints, notes: Report
) -> float | Curve:
    """Continuously compounded zero rates by maturity, for the quote date if there are several."""
    report = Report(os.fspath(path), notes=notes.notes)
    schema = next(
        filter(None, (_schema(table, report) for table in read_tables(path, report))), None
    )
    if schema is None:
        raise report.error("a file of rates needs columns named rate, and maturity, days or expiry")
    shared = Hints(date_order=hints.date_order, decimal=hints.decimal, rate_unit=hints.rate_unit)
    records = Records(schema, shared, report)
    if "maturity" in records:
        times = read_times_to_expiry(records)
    elif date is None:
        raise report.error(f"the rates are by date: pass {keyword('date', 'YYYY-MM-DD')}")
    else:
        ends = records.parse("expiry", records.date)
        times = np.array(
            [(end.toordinal() - date.toordinal()) / DAYS_A_YEAR if end else np.nan for end in ends]
        )
    days = [day.date() if day else None for day in records.parse("date", records.date)]
    if "time_unit" in report.needs:
        raise report.error(f"head column {records.name('term')!r} with its unit: days or years")
    report.require_complete()
    rates = read_discounting(records, times)
    wanted = (times > 0) & np.isfinite(rates)
    if any(days) and date is not None:
        if date.date() not in days:
            raise report.error(f"has no rates for the quote date, {date:%Y-%m-%d}")
        wanted &= [day == date.date() for day in days]
    elif len(set(days)) > 1:
        raise report.error(f"has rates for several dates: pass {keyword('date', 'YYYY-MM-DD')}")
    points = np.unique(np.column_stack([times, rates])[wanted], axis=0)
    if not len(points) or (np.diff(points[:, 0]) == 0).any():
        raise report.error("needs exactly one rate for each maturity")
    report.note(f"Rates from {report.source} run from {points[0, 1]:.3%} to {points[-1, 1]:.3%}.")
    return as_curve(points[:, 0], points[:, 1])
