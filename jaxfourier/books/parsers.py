"""The numbers, lists and times in a trade's terms. Each `ValueError` follows the text at fault."""

import abc
import re
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..contracts.booking import BookedDates, Booking
from ..core.keywords import keyword
from ..quotes.layout.records import Records
from ..tables.cells import is_number
from ..tables.dates import DAYS_A_YEAR, is_written_date, parse_tenor
from ..tables.report import Report

_NUMBER_OR_LIST = re.compile(r"\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?")
_DATES_A_YEAR = {
    "daily": 252,
    "weekly": 52,
    "monthly": 12,
    "quarterly": 4,
    "semiannual": 2,
    "annual": 1,
}
_WHOLE_PERIODS = 0.1  # A maturity within this share of a period of a whole number has no stub.


class TermParser(abc.ABC):
    """Cells and flags spell numbers, lists and dates differently, so each has a subclass."""

    report: Report

    @abc.abstractmethod
    def number(self, text: str) -> float:
        """One number."""

    @abc.abstractmethod
    def items(self, text: str) -> list[str]:
        """The entries of a list."""

    @abc.abstractmethod
    def years_until(self, date: str) -> float:
        """The time to a calendar date, which is negative if it has passed."""

    def years(self, text: str) -> float:
        """A time from now, written in years, as a tenor or as a date."""
        if (tenor := parse_tenor(text)) is not None:
            return tenor
        if is_written_date(text):
            return self.years_until(text)
        if (years := self.number(text)) < 0:
            raise ValueError("is not valid: a time must be >= 0")
        return years


class Timing(NamedTuple):
    """When one trade ends, in years and as a date, and the date that it is valued on."""

    maturity: float
    expiry: datetime | None
    today: datetime | None


class CellParser(TermParser):
    """As a file spells them, for one trade."""

    def __init__(self, records: Records, number: Callable[[str], float], timing: Timing) -> None:
        self._records, self._number, self._timing = records, number, timing
        self.report = records.report

    def number(self, text: str) -> float:
        return self._number(text)

    def items(self, text: str) -> list[str]:
        """Between semicolons, bars or spaces, or commas that cannot be part of a number."""
        found = []
        for part in filter(None, map(str.strip, re.split("[;|\n]", text.strip("[]() ")))):
            is_date = is_written_date(part) and len(re.findall(r"\d+", part)) <= 3
            if is_date or parse_tenor(part):
                found.append(part)
                continue
            for item in re.split(r",?\s+", part):
                is_unclear = _NUMBER_OR_LIST.fullmatch(item) and not re.search(r"[;|\s]", text)
                if is_unclear and (item.count(",") > 1 or not self._records.has_decimal_commas):
                    raise ValueError("may be one number or several: part them with semicolons")
                found += [item] if is_number(item) else item.split(",")
        return [item.strip("'\"") for item in found if item]

    def years_until(self, date: str) -> float:
        """Counted back from the expiry, if that is a date, so that both end at the same hour."""
        day, (maturity, expiry, today) = self._records.date(date), self._timing
        self.report.require_complete()
        end, left = (expiry, maturity) if expiry else (today, 0.0)
        if day is None or end is None:
            cure = f"pass {keyword('date', 'YYYY-MM-DD')}"
            raise ValueError(f"is a date, and today's is not known: {cure}")
        return round(left + (day.toordinal() - end.toordinal()) / DAYS_A_YEAR, 14) + 0.0


def read_schedule(
    text: str, maturity: float, parser: TermParser, booking: Booking, past: tuple[float, ...]
) -> BookedDates:
    """The dates still to come, from a frequency, a count or a list. `past` holds any fixings."""
    word = re.sub(r"\W", "", text.lower()).replace("yearly", "annual").replace("annually", "annual")
    if word in _DATES_A_YEAR:
        parser.report.note(
            "Dates by frequency go back from maturity, with 252 days or 52 weeks a year."
        )
        count = _DATES_A_YEAR[word] * maturity
        if word == "daily" or abs(count - round(count)) < _WHOLE_PERIODS or count < 1:
            return max(round(count), 1)
        return tuple(maturity - np.arange(int(count), -1, -1) / _DATES_A_YEAR[word])
    if re.fullmatch(r"\d{1,4}(\.0)?|10000", text):
        return int(float(text))
    times = [parser.years(item) for item in parser.items(text)]
    passed = sum(time < 0 for time in times)
    if passed and booking.passed_dates == "refused":
        raise ValueError("has dates that have passed, whose returns are not known here")
    if passed and booking.passed_dates == "fixed" and passed != len(past):
        raise ValueError(
            f"has {passed} dates that have passed, but there are {len(past)} past fixings"
        )
    if passed and booking.passed_dates == "skipped":
        parser.report.note(
            "Dates that have passed are left out, as if nothing had happened on them."
        )
    return tuple(time for time in times if time >= 0)
