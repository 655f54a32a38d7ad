"""A contract's terms, and a market's fields, from the texts of flags."""

import contextlib
from collections.abc import Iterator

from ..books.parsers import TermParser
from ..books.trade_terms import TradeTerms, read_trade_terms
from ..contracts.booking import TermError
from ..market import Dividends
from ..quotes.conventions.products import TERM_COLUMNS
from ..tables.dates import DAYS_A_YEAR, parse_date
from ..tables.report import Report
from . import parsing
from .flags import refuse
from .options import MarketFlags


class FlagParser(TermParser):
    """As flags spell them. `date` is the text of --date."""

    def __init__(self, date: str | None, notes: list[str]) -> None:
        self._date, self.report = date, Report("the flags", notes)

    def number(self, text: str) -> float:
        try:
            return parsing.number("", text)
        except ValueError:
            raise ValueError("is not valid: it must be a finite number") from None

    def items(self, text: str) -> list[str]:
        return parsing.items([text.replace(";", ",")])

    def years_until(self, date: str) -> float:
        if self._date is None:
            raise ValueError("is a date, so today's is needed: give --date YYYY-MM-DD")
        try:
            today, day = (parse_date(each, None) for each in (self._date, date))
        except ValueError:
            raise ValueError("and --date must both be written as YYYY-MM-DD") from None
        return (day.toordinal() - today.toordinal()) / DAYS_A_YEAR


def trade_terms(flags: dict[str, str], maturity: float, parser: FlagParser) -> TradeTerms:
    """A flag that is named for a book's column gives that term, and any other holds words."""
    phrases = {name: text for name, text in flags.items() if name not in TERM_COLUMNS}
    texts = {name: text.strip() for name, text in flags.items() if name in TERM_COLUMNS}
    with blaming_flags(flags):
        return read_trade_terms(phrases, texts, maturity, parser)


@contextlib.contextmanager
def blaming_flags(flags: dict[str, str]) -> Iterator[None]:
    """Turns a `TermError` into one that names the flag and its text."""
    try:
        yield
    except TermError as error:
        raise ValueError(f"--{error.source} {flags[error.source]!r:.60} {error}") from None


def market_fields(flags: MarketFlags, date: str | None) -> dict[str, float | Dividends]:
    """The arguments of `Market` that are given. Dividends that have been paid are left out."""
    fields = flags.given()
    if "dividends" not in fields:
        return fields
    refuse("is a yield, and cannot be used with --dividends", dividend=flags.dividend)
    parser, due = FlagParser(date, []), []
    for item in parsing.items(fields.pop("dividends")):
        when, _, amount = item.replace("=", ":").rpartition(":")
        try:
            if not when:
                raise ValueError("is not valid: it must be WHEN:AMOUNT, as in 0.25:1.5")
            due.append((parser.years(when.strip()), parser.number(amount)))
        except ValueError as error:
            raise ValueError(f"--dividends {item!r:.60} {error}") from None
    due = sorted((time, amount) for time, amount in due if time > 0)
    return fields | {"dividend": Dividends([t for t, _ in due], [amount for _, amount in due])}
