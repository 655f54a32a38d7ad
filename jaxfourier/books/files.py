"""A file as trades to price: every row, in the file's order."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..contracts.booking import TermError
from ..core.keywords import keyword
from ..quotes.conventions.option_words import is_type, parse_type
from ..quotes.conventions.products import TERM_COLUMNS, is_product
from ..quotes.fields.maturities import (
    Dates,
    given_date,
    read_expiries,
    read_maturities,
    read_quote_dates,
)
from ..quotes.fields.option_types import read_types
from ..quotes.fields.rates import read_discounting
from ..quotes.fields.spots import read_forwards, read_spots
from ..quotes.fields.strikes import read_strikes
from ..quotes.fields.underlyings import Symbols, read_roots, read_symbols
from ..quotes.fields.units import read_rates
from ..quotes.hints import Hints
from ..quotes.layout.records import Records
from ..quotes.layout.schema import find_schema
from ..tables.report import Report
from ..tables.source import FilePath, read_tables
from .columns import BookColumns
from .parsers import CellParser, Timing
from .trade_terms import MOST_SHARE, TradeTerms, read_trade_terms


@dataclass(frozen=True)
class BookFile:
    """What a file says of each trade, and None for what it does not give.

    Maturities are in years, and rates are decimals, from discount factors if there are any.
    `rows` has each trade's cells as they were written, under `header`; a row with a call
    and a put appears twice. Without `terms` nothing says that they are not European.
    """

    name: str
    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray | None
    terms: list[TradeTerms] | None
    quantity: np.ndarray | None
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    notes: tuple[str, ...]
    spot: np.ndarray | None = None
    rate: np.ndarray | None = None
    dividend: np.ndarray | None = None
    forward: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.strike)


def read_book_file(
    path: FilePath,
    *,
    default_spot: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **reading: Any,
) -> BookFile:
    """Every trade in a file, none dropped or reordered. A bad cell is an error.

    Takes the keywords of `read_quotes` that say how to read. `spot` scales strikes that are
    relative to it, as does `default_spot` if the file has no spot either. Given `spot`, `rate`
    or `dividend`, the file's own is left unread.
    """
    hints, report = Hints(**reading), Report(os.fspath(path))
    schema = find_schema(read_tables(path, report, encoding, sheet), hints, report, is_book=True)
    records = Records(schema, hints, report)
    symbols, spot = read_symbols(records), read_spots(records)
    expiries = read_expiries(records, symbols)
    given = given_date(records, "date")
    dates: Dates = [given] * len(records) if given else read_quote_dates(records, expiries)
    maturity = read_maturities(records, expiries, dates, read_roots(records, symbols))
    columns = BookColumns(records)
    terms = None if report.needs else _read_terms(columns, maturity, expiries, dates)
    other_strikes, has_no_side = _strikes_that_are_no_prices(records, terms or [])
    strike = read_strikes(records, symbols, spot)
    strike[list(other_strikes)] = list(other_strikes.values())
    report.require_complete()

    cure = f"complete the row, or leave it out with {keyword('lines')}"
    _require(records, ("strike", "symbol", "moneyness"), strike >= 0, f"gives no strike: {cure}")
    timing = ("maturity", "expiry", "symbol")
    _require(records, timing, ~np.isnan(maturity), f"gives no maturity or date: {cure}")
    _require(records, timing, maturity >= 0, "is in the past: maturity must be >= 0")
    is_call = _read_sides(columns, symbols, strike, maturity, has_no_side)
    market = _read_market(records, spot, maturity)
    if default_spot is not None and hints.spot is None and "spot" not in market:
        return read_book_file(path, sheet=sheet, encoding=encoding, spot=default_spot, **reading)
    return BookFile(
        name=report.source,
        strike=strike,
        maturity=maturity,
        is_call=is_call,
        terms=terms,
        quantity=columns.quantities(),
        header=tuple(schema.header),
        rows=records.by_row(schema.rows),
        lines=records.by_row(schema.lines),
        notes=tuple(report.notes),
        **market,
    )


def _require(records: Records, roles: tuple[str, ...], valid: np.ndarray, rule: str) -> None:
    """Raise for the first invalid trade, blaming the first of these columns that exists."""
    if not valid.all():
        role = next((role for role in roles if role in records), None)
        if role is None:
            raise records.report.error(f"contract {np.argmin(valid) + 1} {rule}")
        raise records.cell_error(role, int(np.argmin(valid)), rule)


def _read_terms(
    columns: BookColumns, maturity: np.ndarray, expiries: Dates | None, dates: Dates
) -> list[TradeTerms] | None:
    """Rows that say the same are read once."""
    records, phrases = columns.records, columns.phrases()
    texts = {name: columns.texts(at) for name, at in columns.terms.items() if name in TERM_COLUMNS}
    if not (phrases or texts):
        return None
    priced = (name for name, column in TERM_COLUMNS.items() if column.holds == "price")
    prices = [text for name in priced for text in texts.get(name, ())]
    number = records.parser_for(prices, takes_percent=False)
    years = np.nan_to_num(maturity).clip(0).tolist()  # Expired trades are refused later.
    ends = expiries or [None] * len(years)

    def read(index: int) -> TradeTerms:
        parser = CellParser(records, number, Timing(years[index], ends[index], dates[index]))
        own_phrases, own_texts = (
            {name: cells[index] for name, cells in group.items() if cells[index]}
            for group in (phrases, texts)
        )
        try:
            return read_trade_terms(own_phrases, own_texts, years[index], parser)
        except TermError as error:
            ignore = f". To ignore the column, pass {keyword('columns', f'{error.source}=none')}"
            cure = ignore if error.source in texts else ""
            raise columns.cell_error(error.source, index, f"{error}{cure}") from None

    rows = list(zip(years, ends, dates, *phrases.values(), *texts.values(), strict=True))
    known = {}
    for index, row in enumerate(rows):
        if row not in known:
            known[row] = read(index)
    return [known[row] for row in rows]


def _strikes_that_are_no_prices(
    records: Records, terms: list[TradeTerms]
) -> tuple[dict[int, float], np.ndarray]:
    """Those strikes by row, and which rows have none at all.

    Their cells are blanked, so as not to decide the unit of the others.
    """
    bookings = {at: x.booking for at, x in enumerate(terms) if x.booking.strike != "price"}
    role = "strike" if "strike" in records else "moneyness"
    has_none, strikes = np.zeros(len(records), bool), {}
    written = records.numbers(role) if bookings else np.empty(0)
    for at, booking in sorted(bookings.items(), key=lambda item: item[1].strike != "none"):
        has_none[at] = booking.strike == "none"
        if has_none[at]:
            limit, rule = 0.0, "price is its fair strike, so leave this blank"
        else:
            limit, rule = MOST_SHARE, "strike is a share of the price then, as in 1 or 100%"
        if written[at] > limit:
            raise records.cell_error(role, at, f"is not valid: a {booking.name}'s {rule}")
        strikes[at], records.texts(role)[at] = 0.0 if has_none[at] else written[at], ""
    return strikes, has_none


def _read_sides(
    columns: BookColumns,
    symbols: Symbols,
    strike: np.ndarray,
    maturity: np.ndarray,
    has_no_side: np.ndarray,
) -> np.ndarray | None:
    """Which are calls. A column of types may name only products, and a product its side."""
    records, named = columns.records, np.full(len(strike), np.nan)
    for at in columns.words:
        texts = columns.texts(at)
        known = {text: parse_type(text) if len(text) > 2 else np.nan for text in set(texts)}
        named = np.where(np.isnan(named), [known[text] for text in texts], named)
    # A type such as "digital" is hidden while the sides are read, and put back for the errors.
    types = records.texts("type")
    sideless = {x for x in set(types) if not is_type(x) and len(x) > 2 and is_product(x)}
    written, types[:] = list(types), ["" if text in sideless else text for text in types]
    is_call, has_types = read_types(records, symbols, strike, maturity), any(types)
    types[:] = written
    is_call = np.where(np.isnan(is_call), named, is_call)
    has_column = "is_call" in records or ("type" in records and (has_types or not sideless))
    if not has_column and np.isnan(is_call).all():
        return None
    roles = ("type", "is_call", "symbol")
    _require(records, roles, ~np.isnan(is_call) | has_no_side, "is not call or put")
    _require(records, roles, ~(abs(is_call - named) > 0), "contradicts the contract's name")
    return is_call == 1


def _read_market(records: Records, spot: np.ndarray, maturity: np.ndarray) -> dict[str, np.ndarray]:
    """Each trade's spot, rate, dividend and forward, where the file has them and the user not."""
    hints, market = records.hints, {}
    for role in ("spot", "rate", "discount", "dividend"):
        name = "rate" if role == "discount" else role
        if records.has_column(role) and getattr(hints, name) is not None:
            records.report.note(
                f"{keyword(name)} is used in place of column {records.name(role)!r}."
            )
    if hints.spot is None and "spot" in records:
        market["spot"] = spot
    if hints.rate is None and ("rate" in records or "discount" in records):
        market["rate"] = read_discounting(records, maturity, is_book=True)
    if hints.dividend is None and "dividend" in records:
        market["dividend"] = read_rates(records, "dividend", is_book=True)
    forward = read_forwards(records, maturity)
    if records.has_column("forward") or not np.isnan(forward).all():
        market["forward"] = forward
    for role, values in market.items():
        if role in ("spot", "forward"):
            _require(records, (role,), values > 0, f"is not valid: {role} must be > 0")
        blamed = ("discount", role) if role == "rate" else (role,)
        _require(records, blamed, np.isfinite(values), "is not a number")
    return market
