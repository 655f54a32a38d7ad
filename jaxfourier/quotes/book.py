"""A file as contracts to price: every row, in the file's order."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.keywords import keyword
from ..tables.report import Report
from ..tables.source import FilePath, read_tables
from .book_columns import BookColumns, CellReader
from .conventions.option_words import is_type, parse_type
from .conventions.products import is_product
from .fields.maturities import Dates, given_date, read_expiries, read_maturities, read_quote_dates
from .fields.option_types import read_types
from .fields.rates import read_discounting
from .fields.spots import read_forwards, read_spots
from .fields.strikes import read_strikes
from .fields.underlyings import Symbols, read_roots, read_symbols
from .fields.units import read_rates
from .hints import Hints
from .layout.records import Records
from .layout.schema import find_schema
from .payoffs import MOST_SHARE, Payoff, TermError, read_payoff

_HOLDING = ("quantity", "multiplier")


@dataclass(frozen=True)
class Contracts:
    """A file's contracts in its own order. What the file does not give is None.

    Maturities are in years, and rates are decimals, from discount factors if there are any.
    `rows` has each contract's cells as they were written, under `header`; a row with a call
    and a put appears twice. Without `payoffs` nothing says that they are not European.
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
    forward: np.ndarray | None = None
    payoffs: list[Payoff] | None = None
    quantity: np.ndarray | None = None
    lines: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.strike)


def _require(records: Records, roles: tuple[str, ...], valid: np.ndarray, rule: str) -> None:
    """Raise for the first invalid contract, blaming the first of these columns that exists."""
    if not valid.all():
        role = next((role for role in roles if role in records), None)
        if role is None:
            raise records.report.error(f"contract {np.argmin(valid) + 1} {rule}")
        raise records.cell_error(role, int(np.argmin(valid)), rule)


def _read_payoffs(
    columns: BookColumns, maturity: np.ndarray, expiries: Dates | None, today: Sequence[Any]
) -> list[Payoff] | None:
    words = columns.descriptions()
    terms = {name: columns.texts(at) for name, at in columns.terms.items() if name not in _HOLDING}
    if not (words or terms):
        return None
    levels = (terms.get(name, []) for name in ("lower", "upper", "barrier", "rebate"))
    reader = CellReader(columns.records, list(itertools.chain(*levels)))
    known: dict[Any, Payoff] = {}
    # The expired rows are refused later, for that.
    times = np.nan_to_num(maturity).clip(0).tolist()
    rows = list(
        zip(
            times,
            expiries or [None] * len(times),
            today,
            *words.values(),
            *terms.values(),
            strict=True,
        )
    )
    for index, row in enumerate(rows):
        if row not in known:
            reader.maturity, reader.expiry, reader.today, *cells = row
            own = (
                {name: text for name, text in zip(names, texts, strict=False) if text}
                for names, texts in ((words, cells), (terms, cells[len(words) :]))
            )
            try:
                known[row] = read_payoff(next(own), next(own), reader.maturity, reader)
            except TermError as error:
                ignore = f". To ignore the column, pass {keyword('columns', f'{error.term}=none')}"
                cure = ignore if error.term in terms else ""
                raise columns.cell_error(error.term, index, f"{error}{cure}") from None
    return [known[row] for row in rows]


def _take_shares(records: Records, is_swap: np.ndarray, is_later: np.ndarray) -> np.ndarray:
    """The strikes that are no prices. They are blanked, so as not to decide the others' unit."""
    shares = np.zeros(len(records))
    if not (is_swap | is_later).any():
        return shares
    role = "strike" if "strike" in records else "moneyness"
    shares = records.numbers(role)
    rule = "is not valid: a variance swap's price is its fair strike, so leave this blank"
    _require(records, (role,), ~(is_swap & (shares > 0)), rule)
    rule = "is not valid: a forward start's strike is a share of the price then, as in 1 or 100%"
    _require(records, (role,), ~(is_later & (shares > MOST_SHARE)), rule)
    for index in np.flatnonzero(is_swap | is_later):
        records.texts(role)[index] = ""
    return np.where(is_swap, 0, shares)


def _read_sides(
    columns: BookColumns,
    symbols: Symbols,
    strike: np.ndarray,
    maturity: np.ndarray,
    is_swap: np.ndarray,
) -> np.ndarray | None:
    """Which are calls. A column of types may name only products, and a product its side."""
    records, named = columns.records, np.full(len(strike), np.nan)
    for at in columns.words:
        texts = columns.texts(at)
        known = {text: parse_type(text) if len(text) > 2 else np.nan for text in set(texts)}
        named = np.where(np.isnan(named), [known[text] for text in texts], named)
    types = records.texts("type")
    sideless = {x for x in set(types) if not is_type(x) and len(x) > 2 and is_product(x)}
    written, types[:] = list(types), ["" if text in sideless else text for text in types]
    is_call = read_types(records, symbols, strike, maturity)
    is_call, has_types, types[:] = np.where(np.isnan(is_call), named, is_call), any(types), written
    has_column = "is_call" in records or ("type" in records and (has_types or not sideless))
    if not has_column and np.isnan(is_call).all():
        return None
    is_known = ~np.isnan(is_call) | is_swap
    _require(records, ("type", "is_call", "symbol"), is_known, "is not call or put")
    _require(
        records,
        ("type", "is_call", "symbol"),
        ~(abs(is_call - named) > 0),
        "contradicts the contract's name",
    )
    return is_call == 1


def read_contracts(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None, **reading: Any
) -> Contracts:
    """Every contract in a file, none dropped or reordered. A bad cell is an error.

    Takes the keywords of `read_quotes` that say how to read. `spot` scales strikes that are
    relative to it; given `spot`, `rate` or `dividend`, the file's own is left unread.
    """
    hints, report = Hints(**reading), Report(os.fspath(path))
    schema = find_schema(read_tables(path, report, encoding, sheet), hints, report, is_book=True)
    records = Records(schema, hints, report)
    symbols, spot = read_symbols(records), read_spots(records)
    expiries = read_expiries(records, symbols)
    given = given_date(records, "date")
    dates = [given] * len(records) if given else read_quote_dates(records, expiries)
    maturity = read_maturities(records, expiries, list(dates), read_roots(records, symbols))
    columns = BookColumns(records)
    payoffs = None if report.needs else _read_payoffs(columns, maturity, expiries, dates)
    is_swap, is_later = (
        np.array([x.kind == kind for x in payoffs]) if payoffs else np.zeros(len(records), bool)
        for kind in ("variance swap", "forward start")
    )
    shares = _take_shares(records, is_swap, is_later)
    strike = np.where(is_swap | is_later, shares, read_strikes(records, symbols, spot))
    report.require_complete()

    cure = f"complete the row, or leave it out with {keyword('lines')}"
    _require(records, ("strike", "symbol", "moneyness"), strike >= 0, f"gives no strike: {cure}")
    timing = ("maturity", "expiry", "symbol")
    _require(records, timing, ~np.isnan(maturity), f"gives no maturity or date: {cure}")
    _require(records, timing, maturity >= 0, "is in the past: maturity must be >= 0")
    is_call = _read_sides(columns, symbols, strike, maturity, is_swap)

    for role in ("spot", "rate", "discount", "dividend"):
        name = "rate" if role == "discount" else role
        if records.has_column(role) and getattr(hints, name) is not None:
            report.note(f"{keyword(name)} is used in place of column {records.name(role)!r}.")
    market = {}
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
    return Contracts(
        strike=strike,
        maturity=maturity,
        is_call=is_call,
        payoffs=payoffs,
        quantity=columns.quantities(),
        lines=records.by_row(schema.lines),
        header=tuple(schema.header),
        rows=records.by_row(schema.rows),
        notes=tuple(report.notes),
        **{role: market.get(role) for role in ("spot", "rate", "dividend", "forward")},
    )
