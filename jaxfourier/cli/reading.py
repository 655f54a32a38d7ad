"""The flags that say how to read a file, each a keyword of `read_quotes`."""

from pathlib import Path

from .flags import Flags, flag
from .options import MARKET

_READING = "Reading the file (only where it does not say, or is ambiguous)"


class TableFlags(Flags):
    """For any table, of quotes or of trades."""

    date: str | None = flag(
        _READING, "DATE", "The valuation date, as in 2024-05-03 or '2024-05-03 15:45'."
    )
    expiry: str | None = flag(
        _READING, "WHEN", "The expiry of all rows: a date, a tenor (3M) or years."
    )
    expiry_time: str | None = flag(
        _READING, "HH:MM", "The hour at which options end, as in 16:00 or '16:00 ET'."
    )
    date_order: str | None = flag(_READING, "ORDER", "How to read 01/02/03: dmy, mdy or ymd.")
    time_unit: str | None = flag(_READING, "UNIT", "The unit of maturities: years, months or days.")
    rate_unit: str | None = flag(
        _READING, "UNIT", "The unit of the file's rates and yields: decimal or percent."
    )
    strike_scale: float | None = flag(
        _READING, "X", "What to multiply the file's strikes by, such as 0.001."
    )
    call_code: str | None = flag(
        _READING, "CODE", "What marks a call, where types are codes such as 1 and 2."
    )
    decimal: str | None = flag(_READING, "MARK", "The decimal mark: . or ,")
    sheet: str | None = flag(
        _READING, "NAME", "The sheet of a workbook, or the file in a zip archive."
    )
    lines: str | None = flag(
        _READING, "FIRST:LAST", "Where the table is, header included. Either may be left out."
    )
    columns: str | None = flag(
        _READING, "ROLE=NAME,...", "Columns by name or position: strike=Basis,call_bid=3."
    )
    encoding: str | None = flag(_READING, "NAME", "The text encoding, such as cp1252.")


class _QuoteOnlyFlags(Flags):
    rate_file: Path | None = flag(MARKET, "FILE", "A table of maturities and their zero rates.")
    option_type: str | None = flag(
        _READING, "TYPE", "What all rows are: call, put, or otm for out of the money."
    )
    values: str | None = flag(
        _READING, "KIND", "What the quotes are: prices, vols, percent-vols or coins."
    )
    exercise: str | None = flag(
        _READING, "STYLE", "american or european, whatever the file or its prices show."
    )
    underlying: str | None = flag(_READING, "NAME", "The underlying to keep, if there are several.")


class QuoteFlags(TableFlags, _QuoteOnlyFlags):
    """For a file of quotes. The last base's flags come first in --help."""
