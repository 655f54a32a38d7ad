"""A file as quotes to fit."""

import os
from collections.abc import Mapping
from dataclasses import fields
from datetime import date as Date
from datetime import time as Time

from ..market import Curve, Dividends
from ..tables.report import Report
from ..tables.source import FilePath, read_tables
from .hints import Hints
from .quotes import Quotes, from_tables


def read_quotes(
    path: FilePath,
    *,
    spot: float | None = None,
    date: str | Date | None = None,
    rate: float | Curve | None = None,
    dividend: float | Curve | Dividends | None = None,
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
    columns: str | Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    lines: str | tuple[int, int] | None = None,
    call_code: str | int | None = None,
    rate_unit: str | None = None,
    expiry_time: str | Time | None = None,
    exercise: str | None = None,
) -> Quotes:
    """The out-of-the-money quotes of a CSV, JSON, Excel or Parquet file, by maturity and strike.

    Columns are recognised by meaning. Forwards and discounts come from put-call parity
    where both sides are quoted. Maturities are actual/365. The result's `dropped` counts
    what was left out, and its `notes` say what was inferred. If the file lacks something or
    is ambiguous, a ValueError names the keywords to pass. The limit is 50 MB.

    Args:
        spot: The underlying's price, in place of the file's.
        date: The day of the quotes, and perhaps the time. Chooses one where the file has several.
        rate: The continuous interest rate, as a decimal, in place of the file's or parity's.
        dividend: The continuous yield, or cash `Dividends`. Forwards then follow from spot.
        option_type: "call", "put" or "otm" (out of the money), where the file does not say.
        expiry: A date, a tenor such as "3M", or years, for a file with no maturities.
        rate_file: A table of continuous zero rates by maturity.
        values: What the quotes are: "prices", "vols", "percent-vols" or "coins".
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/24.
        time_unit: "years", "months" or "days", for maturities that are plain numbers.
        strike_scale: What to multiply the file's strikes by.
        decimal: "." or ",", for numbers such as 1,234.
        underlying: The ticker or root to keep, where the file has several.
        sheet: The workbook's sheet or the archive's file, where there are several.
        columns: Names or positions by role: {"strike": "Basis", "bid": 3} or "strike=Basis,bid=3".
        encoding: The text encoding, where it is not UTF-8 and has no byte-order mark.
        lines: The first and last line of the table, header included: (3, 40) or "3:40".
        call_code: What marks a call, where types are codes such as 1 and 2.
        rate_unit: "decimal" or "percent", for the rates and yields in a file.
        expiry_time: The hour at which options end, such as "16:00" or "16:00 ET".
        exercise: "american" or "european", in place of what the file or its prices show.
            American quotes become the European ones of the same vols.
    """
    given = dict(locals())
    hints = Hints(**{field.name: given[field.name] for field in fields(Hints)})
    report = Report(os.fspath(path))
    return from_tables(read_tables(path, report, encoding, sheet), hints, report)
