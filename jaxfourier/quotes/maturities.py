"""Years to expiry, from dates, tenors or a column of numbers."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from .cells import is_blank, is_number, tidy
from .dates import PER_YEAR, parse_date, parse_tenor, readings, shared_order, years_between
from .options import choice, flag
from .records import Records
from .terms import Symbols
from .titles import title_date, title_expiry
from .vocabulary import time_unit

Dates = list[datetime | None]
_LONGEST = 500
_QUOTED = ("bid", "bid_vol", "price", "last", "implied_vol")


def given_date(records: Records, keyword: str) -> datetime | None:
    """The date that the user passed under this keyword."""
    value = getattr(records.options, keyword)
    if value is None:
        return None
    text = tidy(str(value))
    try:
        return parse_date(text, records.options.date_order or shared_order([text]))
    except ValueError:
        raise ValueError(f"{flag(keyword)} must be a date like 2024-06-21, not {text!r}") from None


def read_quote_dates(records: Records) -> Dates:
    """When each option was quoted, according to the file."""
    if "date" in records:
        return records.parse("date", records.date)
    title = title_date(records) if records.options.date is None else None
    day = records.date(title) if title else None
    if day:
        records.report.note(f"The quote date, {day:%Y-%m-%d}, comes from above the header.")
    return [day] * len(records)


def _fill_down(expiries: Dates, records: Records) -> Dates:
    """Merged cells give each expiry once, at the top of its rows."""
    firsts = [day for day in expiries[:: len(records.layout.sides)] if day]
    if all(expiries) or not expiries[0] or len(firsts) > len(set(firsts)):
        return expiries
    if 2 * len(firsts) >= len(records.layout.rows) or records.report.needs:
        return expiries
    records.report.note("A blank expiry is taken to be the one above it.")
    filled = expiries[:1]
    for day in expiries[1:]:
        filled.append(day or filled[-1])
    return filled


def _expiries(records: Records, symbols: Symbols) -> Dates | None:
    """None if the file has no expiry dates at all."""
    headings = records.by_row([expiry for expiry, _ in records.layout.headings])
    named = [symbol.expiry if symbol else None for symbol in symbols]
    if "expiry" in records:
        # A crypto symbol implies its hour, and a symbol's date is never ambiguous.
        if all(named) and not any(":" in text for text in set(records.texts("expiry"))):
            return named
        return _fill_down(records.parse("expiry", records.date), records)
    if any(named):
        return named
    if any(headings):
        dates = {text: records.date(text) for text in set(headings)}
        return [dates[text] for text in headings]
    title = None if "term" in records or records.options.expiry else title_expiry(records)
    return [records.date(title)] * len(records) if title else None


def _last_trading_days(expiries: Dates, records: Records) -> Dates:
    """Until February 2015, US monthly options were dated the Saturday after they ended."""
    saturdays = {
        day: day - timedelta(days=1)
        for day in set(expiries)
        if day and day.weekday() == 5 and 16 <= day.day <= 22 and (day.year, day.month) < (2015, 2)
    }
    if saturdays:
        records.report.note("Monthly expiries dated Saturday are moved to the Friday before.")
    return [saturdays.get(day, day) if day else None for day in expiries]


def _unit(records: Records, terms: np.ndarray, expiries: Dates | None) -> str:
    """The unit of a column of plain numbers."""
    name, report = records.name("term"), records.report
    if stated := records.options.time_unit or time_unit(name):
        return stated
    pairs = sorted(
        (t, day.toordinal())
        for t, day in zip(terms, expiries or [], strict=False)
        if day and t >= 0
    )
    if pairs and pairs[-1][1] > pairs[0][1] and pairs[-1][0] > pairs[0][0]:
        days = (pairs[-1][1] - pairs[0][1]) / (pairs[-1][0] - pairs[0][0])
        for unit in ("days", "months", "years"):
            if abs(days / 365 * PER_YEAR[unit] - 1) < 0.2:
                return unit
    terms = terms[np.isfinite(terms)]
    whole, longest = bool((terms % 1 == 0).all()), terms.max(initial=0)
    by_default = name.lower() in ("maturity", "t", "tau")
    # In a bare list of contracts, "maturity" means what it does everywhere else in the package.
    is_list = by_default and not any(role in records for role in _QUOTED)
    if longest <= (10 if whole and not is_list else 50) or (
        by_default and not whole and np.median(terms) <= 50
    ):
        if not by_default or (whole and longest > 5):
            report.note(f"Column {name!r} is read as years; see {flag('time_unit')}.")
        return "years"
    if longest > 60 and (terms[terms > 12] % 6 != 0).any():
        report.note(f"Column {name!r} is read as calendar days; see {flag('time_unit')}.")
        return "days"
    report.need(f"column {name!r} runs to {longest:g} in no stated unit", choice("time_unit"))
    return "years"


def read_terms(records: Records, expiries: Dates | None = None) -> np.ndarray:
    """The column of times to expiry, in years."""
    number: Callable[[str], float] = records.number_parser("term")

    def parse(text: str) -> tuple[float, bool]:
        tenor = parse_tenor(text)
        if tenor is None and not (is_number(text) or is_blank(text)):
            raise ValueError("is not a number or a tenor, and the column is not one of full dates")
        return (number(text), False) if tenor is None else (tenor, True)

    parsed = np.array(records.parse("term", parse), float).reshape(-1, 2)
    terms, is_tenor = parsed[:, 0], parsed[:, 1] > 0
    if is_tenor.all():
        return terms
    unit = _unit(records, np.where(is_tenor, np.nan, terms), expiries)
    years = np.where(is_tenor, terms, terms / PER_YEAR[unit])
    if (years > _LONGEST).any():
        problem = f"is over {_LONGEST} years if in {unit}: give full dates, or {flag('time_unit')}"
        raise records.fault("term", int(np.argmax(years > _LONGEST)), problem)
    return years


def _given_expiry(records: Records) -> float | datetime | None:
    text = tidy(str(records.options.expiry))
    if is_number(text) and not readings(text):
        years = float(text.replace(",", ".")) / PER_YEAR[records.options.time_unit or "years"]
        if years < 0:
            raise ValueError(f"{flag('expiry')} must not be negative, but is {text}")
        return years
    return parse_tenor(text) or given_date(records, "expiry")


def read_maturities(records: Records, symbols: Symbols, quoted: Dates) -> np.ndarray:
    """Years from `quoted` to expiry: negative once expired, NaN where the file has a gap.

    The file's own times to expiry come first, unless the user gives a date to count from.
    """
    options, report = records.options, records.report
    expiries = _expiries(records, symbols)
    if options.expiry is not None:
        if expiries is not None or "term" in records:
            raise report.error(f"the file has its own maturities: leave out {flag('expiry')}")
        expiry = _given_expiry(records)
        if isinstance(expiry, float):
            return np.full(len(records), expiry)
        expiries = [expiry] * len(records)
    if "term" in records:
        # A count of whole days is no better than the dates that it came from.
        coarse = all(text.isdigit() or is_blank(text) for text in set(records.texts("term")))
        if expiries is None or not (any(quoted) and (coarse or options.date is not None)):
            return read_terms(records, expiries)
    if not len(records):
        return np.empty(0)
    if expiries is None:
        report.need("no expiry or maturity", flag("expiry", "DATE|TENOR|YEARS"))
        return np.ones(len(records))
    if not any(quoted) and "date" not in records:
        report.need("no quote date", flag("date", "YYYY-MM-DD"))
    if report.needs and not (any(quoted) and all(expiries)):
        # Stand-ins that keep expiries apart, so that the other checks can still run.
        return np.array([day.toordinal() if day else 1 for day in expiries], float)
    pairs = list(zip(quoted, _last_trading_days(expiries, records), strict=True))
    years = {pair: years_between(pair[0], pair[1]) for pair in set(pairs) if pair[0] and pair[1]}
    return np.array([years.get(pair, np.nan) for pair in pairs])
