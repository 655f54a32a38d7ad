"""The two ways to read a file: as quotes to fit, or as contracts to price."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date as Date
from typing import Any

import numpy as np

from ..market import Curve
from .layout import find_layout
from .maturities import Dates, given_date, read_maturities, read_quote_dates
from .options import FilePath, Options, Report
from .quotes import Quotes, from_tables
from .records import Records
from .snapshot import read_spots
from .table import read_tables
from .terms import read_strikes, read_symbols, read_types


def read_quotes(
    path: FilePath,
    *,
    spot: float | None = None,
    date: str | Date | None = None,
    rate: float | Curve | None = None,
    dividend: float | Curve | None = None,
    option_type: str | None = None,
    expiry: str | float | Date | None = None,
    rate_file: FilePath | None = None,
    values: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    strike_scale: float | None = None,
    decimal: str | None = None,
    underlying: str | None = None,
    sheet: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Quotes:
    """The out-of-the-money quotes of a CSV, JSON or Excel file, by maturity and strike.

    Columns are recognised by meaning. Forwards and discounts come from put-call parity
    where both sides are quoted. Maturities are actual/365. The result's `dropped` counts
    what was left out, and its `notes` say what was inferred. If the file lacks something or
    is ambiguous, a ValueError names the keywords to pass. The limit is 50 MB.

    Args:
        spot: The underlying's price, in place of the file's.
        date: The day of the quotes. Chooses one where the file has several.
        rate: The continuous interest rate, as a decimal, in place of the file's or parity's.
        dividend: The continuous yield. With it, forwards follow from spot and not parity.
        option_type: "call", "put" or "otm" (out of the money), where the file does not say.
        expiry: A date, a tenor such as "3M", or years, for a file with no maturities.
        rate_file: A table of continuous zero rates by maturity.
        values: What the quotes are: "prices", "vols", "percent-vols" or "coins".
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/24.
        time_unit: "years", "months" or "days", for maturities that are plain numbers.
        strike_scale: What to multiply the file's strikes by.
        decimal: "." or ",", for numbers such as 1,234.
        underlying: The ticker or root to keep, where the file has several.
        sheet: The workbook's sheet, where several hold options.
        columns: Names that are not recognised, by role: {"strike": "Basis"} or "strike=Basis".
        encoding: The text encoding, where it is not UTF-8 and has no byte-order mark.
    """
    options = Options(
        spot=spot,
        date=date,
        rate=rate,
        dividend=dividend,
        option_type=option_type,
        expiry=expiry,
        rate_file=rate_file,
        values=values,
        date_order=date_order,
        time_unit=time_unit,
        strike_scale=strike_scale,
        decimal=decimal,
        underlying=underlying,
        columns=columns,
    )
    report = Report(os.fspath(path))
    return from_tables(read_tables(path, report, encoding, sheet), options, report)


@dataclass(frozen=True)
class Contracts:
    """A file's contracts in its own order. What the file does not give is None.

    Maturities are in years and rates are decimals. `rows` has each contract's cells as they
    were written, under `header`; a row with a call and a put appears twice.
    """

    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray | None
    spot: np.ndarray | None
    rate: np.ndarray | None
    dividend: np.ndarray | None
    header: tuple[str, ...]
    rows: list[list[str]]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.strike)


def _require(records: Records, roles: tuple[str, ...], valid: np.ndarray, rule: str) -> None:
    """Raise for the first invalid contract, blaming the first of these columns that exists."""
    if not valid.all():
        role = next((role for role in roles if role in records), None)
        if role is None:
            raise records.report.error(f"contract {np.argmin(valid) + 1} {rule}")
        raise records.fault(role, int(np.argmin(valid)), rule)


def read_contracts(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None, **reading: Any
) -> Contracts:
    """Every contract in a file, none dropped or reordered. A bad cell is an error.

    Takes `spot`, `date`, `expiry`, `date_order`, `time_unit`, `strike_scale`, `decimal` and
    `columns` as `read_quotes` does. `spot` only scales strikes that are relative to it.
    """
    options, report = Options(**reading), Report(os.fspath(path))
    layout = find_layout(read_tables(path, report, encoding, sheet), options, report)
    records = Records(layout, options, report)
    symbols, spot = read_symbols(records), read_spots(records)
    strike, is_call = read_strikes(records, symbols, spot), read_types(records, symbols)
    given = given_date(records, "date")
    dates: Dates = [given] * len(records) if given else read_quote_dates(records)
    maturity = read_maturities(records, symbols, dates)
    report.require_complete()

    _require(records, ("strike", "symbol", "moneyness"), strike >= 0, "gives no strike")
    timing = ("term", "expiry", "symbol")
    _require(records, timing, ~np.isnan(maturity), "gives no maturity, or has no quote date")
    _require(records, timing, maturity >= 0, "is in the past: maturity must be >= 0")
    typed = "type" in records or "is_call" in records or not np.isnan(is_call).all()
    if typed:
        _require(records, ("type", "is_call", "symbol"), ~np.isnan(is_call), "is not call or put")
    has_spot = options.spot is None and ("spot" in records or not np.isnan(spot).all())
    if has_spot:
        _require(records, ("spot",), spot > 0, "is not valid: spot must be > 0")
    rates = {role: records.rates(role) for role in ("rate", "dividend") if role in records}
    for role, values in rates.items():
        _require(records, (role,), np.isfinite(values), "is not a number")
    return Contracts(
        strike=strike,
        maturity=maturity,
        is_call=is_call == 1 if typed else None,
        spot=spot if has_spot else None,
        rate=rates.get("rate"),
        dividend=rates.get("dividend"),
        header=tuple(layout.header),
        rows=records.by_row(layout.rows),
        notes=tuple(report.notes),
    )
