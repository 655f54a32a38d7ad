"""When each option was quoted and when it ends, from dates, tenors or a column of numbers."""

import re
from datetime import datetime, timedelta
from pathlib import PurePath

import numpy as np

from ...core.keywords import keyword
from ...tables.cells import is_blank, is_number, tidy
from ...tables.dates import (
    DAYS_A_YEAR,
    PER_YEAR,
    is_written_date,
    parse_date,
    parse_tenor,
    possible_dates,
    shared_order,
)
from ..conventions.roles import BOOLEANS
from ..layout.facts import UNLABELLED
from ..layout.records import Records
from .exchange_hours import ExchangeHours
from .underlyings import Symbols
from .units import read_times_to_expiry

Dates = list[datetime | None]
_NAMED_EXPIRY = re.compile(
    r"(?:option-chain-[A-Z]{2}-.+-|exp(?:iry|iration)?[-_ ]?)"
    r"(\d\d?-[A-Za-z]{3}-\d{4}|\d{4}-\d\d-\d\d|\d{8})"
)


def given_date(records: Records, name: str) -> datetime | None:
    """The date that the user passed under this keyword."""
    value = getattr(records.hints, name)
    if value is None:
        return None
    text = tidy(str(value))
    try:
        return parse_date(text, records.hints.date_order or shared_order([text]))
    except ValueError:
        raise ValueError(f"{keyword(name)} takes a date like 2024-06-21, not {text!r}") from None


def _stated_date(records: Records, expiries: Dates | None) -> datetime | None:
    """The moment of the quotes, according to the lines around the table."""
    # thinkorswim counts the days to each expiry, while its title has the user's own clock.
    for row in records.schema.remarks:
        match = re.match(r"(\d\d? [A-Za-z]{3} \d\d) +\((\d{1,4})\)", "".join(row))
        if match and (expiry := possible_dates(match[1]).get("")):
            day = expiry - timedelta(int(match[2]))
            stamps = possible_dates(records.texts("date")[0]).values()
            records.report.note(f"The quote date, {day:%Y-%m-%d}, comes from the days to expiry.")
            return next((stamp for stamp in stamps if stamp.date() == day.date()), day)
    if "date" not in records:
        return None
    fact, given = records.facts["date"], given_date(records, "date")
    if given:
        return next(
            (d for d in possible_dates(fact.text).values() if d.date() == given.date()), None
        )
    if fact.rank == UNLABELLED:
        # It could be an expiry, unless it comes before them all.
        first = min((day.toordinal() for day in expiries or () if day), default=0)
        days = [day.toordinal() for day in possible_dates(fact.text).values()]
        if first in days or min(days) > first:
            return None
    return records.parse("date", records.date)[0]


def read_quote_dates(records: Records, expiries: Dates | None) -> Dates:
    """When each option was quoted, according to the file."""
    if not records.has_column("date"):
        return [_stated_date(records, expiries) if len(records) else None] * len(records)
    dates = records.parse("date", records.date)
    if "time" not in records:
        return dates
    pairs = list(zip(dates, records.texts("time"), strict=True))
    joined = {
        (d, t): d and t and possible_dates(f"{d:%Y-%m-%d} {t}").get("") for d, t in set(pairs)
    }
    return [joined[pair] or pair[0] for pair in pairs]


def _fill_down(records: Records, role: str) -> None:
    """Merged cells that were saved as text give each expiry once, at the top of its rows."""
    texts = records.texts(role)
    firsts = list(filter(None, texts[:: records.width]))
    is_sparse = (
        texts and texts[0] and len(set(firsts)) == len(firsts) < len(records.schema.rows) / 2
    )
    if is_sparse and records.schema.table.form in ("text", "typed"):
        records.report.note("A blank expiry is taken to be the one above it.")
        for index in range(1, len(texts)):
            texts[index] = texts[index] or texts[index - 1]


def read_expiries(records: Records, symbols: Symbols) -> Dates | None:
    """None if the file has no expiry dates at all."""
    for role in ("expiry", "maturity"):
        _fill_down(records, role)
    named = [symbol.expiry if symbol else None for symbol in symbols]
    if records.has_column("expiry"):
        # A symbol's date is never ambiguous, but has no time of day.
        is_timed = any(
            ":" in text or (len(text) > 9 and text.isdigit())
            for text in set(records.texts("expiry"))
        )
        return (
            named
            if named and all(named) and not is_timed
            else records.parse("expiry", records.date)
        )
    if any(named):
        return named
    is_needed = "maturity" not in records and records.hints.expiry is None
    if "expiry" in records and (is_needed or len(set(records.texts("expiry"))) > 1):
        return records.parse("expiry", records.date)
    if is_needed and (match := _NAMED_EXPIRY.search(PurePath(records.report.source).name)):
        records.report.note(f"The expiry, {match[1]}, comes from the file's name.")
        return [records.date(match[1])] * len(records)
    return None


def _given_expiry(records: Records) -> float | datetime | None:
    text = tidy(str(records.hints.expiry))
    if is_number(text) and not possible_dates(text):
        years = float(text.replace(",", ".")) / PER_YEAR[records.hints.time_unit or "years"]
        if years < 0:
            raise ValueError(f"{keyword('expiry')} must not be negative, but is {text}")
        return years
    return parse_tenor(text) or given_date(records, "expiry")


def read_maturities(
    records: Records, expiries: Dates | None, quoted: Dates, roots: list[str]
) -> np.ndarray:
    """Years from `quoted` to expiry: negative once expired, NaN where the file has a gap.

    The file's own times to expiry come first, unless the user gives a date to count from.
    """
    hints, report = records.hints, records.report
    if hints.expiry is not None:
        if expiries is not None or "maturity" in records:
            raise report.error(f"the file has its own maturities: leave out {keyword('expiry')}")
        expiry = _given_expiry(records)
        if isinstance(expiry, float):
            return np.full(len(records), expiry)
        expiries = [expiry] * len(records)
    ordinals = (
        None if expiries is None else np.array([d.toordinal() if d else np.nan for d in expiries])
    )
    if "maturity" in records:
        # A tenor, or a count of whole days, is no better than the dates that it came from.
        texts = set(records.texts("maturity"))
        coarse = all(re.fullmatch(r"\d+(\.0+)?", t) or is_blank(t) or parse_tenor(t) for t in texts)
        if expiries is None or not (any(quoted) and (coarse or hints.date is not None)):
            return read_times_to_expiry(records, ordinals)
    if not len(records):
        return np.empty(0)
    if expiries is None or ordinals is None:
        row = zip(records.schema.header, map(tidy, records.schema.rows[0]), strict=False)
        names = [name for name, cell in row if is_written_date(cell) or parse_tenor(cell)]
        column = next((name for name in names if name != records.name("date")), "NAME")
        cure = f"name its column with {keyword('columns', f'expiry={column}')}"
        report.need("no expiry or maturity", "expiry", otherwise=cure)
        return np.ones(len(records))
    if not any(quoted) and "date_order" not in report.needs:
        report.need("no quote date", "date", "YYYY-MM-DD")
    if report.needs and not (any(quoted) and all(expiries)):
        # Stand-ins that keep expiries apart, so that the other checks can still run.
        return np.nan_to_num(ordinals, nan=1)
    hours = ExchangeHours(records)
    mornings = [BOOLEANS.get(text.lower()) == 1 for text in records.texts("is_morning")]
    cases = list(zip(quoted, expiries, roots, mornings, strict=True))
    days: dict[object, float] = {
        (start, end, root, morning): hours.days(start, end, root, morning)
        for start, end, root, morning in dict.fromkeys(cases)
        if start and end
    }
    return np.array([days.get(case, np.nan) for case in cases]) / DAYS_A_YEAR
