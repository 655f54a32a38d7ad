"""A layout's cells by role, one entry per option, parsed with errors that say where."""

import itertools
import re
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from typing import TypeVar

import numpy as np

from .cells import AmbiguousNumberError, decimal_mark, is_blank, parse_number, tidy
from .dates import AmbiguousDateError, parse_date, shared_order
from .layout import Layout
from .options import Options, Report, choice, flag

T = TypeVar("T")
_DOUBTFUL_RATE = 0.25


class Records:
    """Options in file order. A row with a call and a put gives two, one after the other."""

    def __init__(self, layout: Layout, options: Options, report: Report) -> None:
        self.layout, self.options, self.report = layout, options, report
        self._width = len(layout.sides)
        self._texts: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.layout.rows) * self._width

    def __contains__(self, role: str) -> bool:
        return any(role in side.columns for side in self.layout.sides)

    def name(self, role: str, index: int = 0) -> str:
        """The header of the column that gives this option its role."""
        sides = self.layout.sides
        side = next(s for s in (sides[index % self._width], *sides) if role in s.columns)
        return self.layout.header[side.columns[role]]

    def by_row(self, values: list[T]) -> list[T]:
        """One value a row, repeated for each option in the row."""
        return [value for value in values for _ in range(self._width)]

    def texts(self, role: str) -> list[str]:
        if role not in self._texts:
            places = [side.columns.get(role) for side in self.layout.sides]
            self._texts[role] = [
                "" if place is None else tidy(row[place])
                for row in self.layout.rows
                for place in places
            ]
        return self._texts[role]

    def fault(self, role: str, index: int, problem: str) -> ValueError:
        line = self.layout.lines[index // self._width]
        place = f"line {line}, column {self.name(role, index)!r}"
        return self.report.error(f"{place}: {self.texts(role)[index]!r:.60} {problem}")

    def parse(self, role: str, parser: Callable[[str], T]) -> list[T]:
        """The parser's answer for each cell; it runs once for each distinct text."""
        texts = self.texts(role)
        known: dict[str, T] = {}
        for text in dict.fromkeys(texts):
            try:
                known[text] = parser(text)
            except AmbiguousNumberError:
                cure = f"may have a decimal mark or a thousands mark: pass {choice('decimal')}"
                raise self.fault(role, texts.index(text), cure) from None
            except ValueError as error:
                raise self.fault(role, texts.index(text), str(error)) from None
        return [known[text] for text in texts]

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark of the table as a whole."""
        table = self.layout.table
        cells = map(tidy, itertools.chain.from_iterable(self.layout.rows[:2000]))
        return self.options.decimal or table.decimal or decimal_mark(cells)

    def number_parser(self, role: str) -> Callable[[str], float]:
        mark = self.options.decimal or decimal_mark(self.texts(role)) or self.decimal
        if mark is None and self.layout.table.separator != ";":
            # With no sign of decimal commas anywhere, 1.234 is what it seems.
            mark = None if any("," in text for text in self.texts(role)) else "."
        return lambda text: parse_number(text, mark)

    def numbers(self, role: str) -> np.ndarray:
        """NaN for blanks, and throughout if there is no such column."""
        if role not in self:
            return np.full(len(self), np.nan)
        return np.array(self.parse(role, self.number_parser(role)), float)

    def percent_signs(self, role: str) -> np.ndarray:
        """Which cells are marked as percentages, themselves or by their header."""
        named = role in self and bool(re.search("%|pct|percent", self.name(role).lower()))
        return np.array([named or "%" in text for text in self.texts(role)], bool)

    @cached_property
    def _date_order(self) -> str | None:
        if self.options.date_order:
            return self.options.date_order
        texts = {*self.texts("date"), *self.texts("expiry")}
        texts |= {expiry for expiry, _ in self.layout.headings}
        order = shared_order(texts)
        if order is None and any(re.match(r"\d\d?\.\d\d?\.\d{4}", text) for text in texts):
            self.report.note(f"Dates with dots are read day first; see {flag('date_order')}.")
            return "dmy"
        return order

    def date(self, text: str) -> datetime | None:
        """A date of this file. None for a blank, or if the user must say which order it has."""
        try:
            return (
                None
                if is_blank(text)
                else parse_date(text, self._date_order or shared_order([text]))
            )
        except AmbiguousDateError:
            if not any("--date-order" in need for need in self.report.needs):
                self.report.need(f"{text!r} could be more than one date", choice("date_order"))
            return None

    def rates(self, role: str, percent_above: float = 1) -> np.ndarray:
        """A column of rates as decimals."""
        values, marked = self.numbers(role), self.percent_signs(role)
        size = np.where(marked, 0, np.abs(values))
        if (np.abs(values) > 100).any():
            raise self.fault(role, int(np.argmax(np.abs(values) > 100)), "is too large for a rate")
        if (size > percent_above).any():
            largest = np.nanmax(size)
            self.report.note(
                f"Column {self.name(role)!r} reaches {largest:g}, so is read as percent."
            )
            return values / 100
        if (size > _DOUBTFUL_RATE).any():
            problem = "may be a decimal or a percentage: write it with a % sign"
            raise self.fault(role, int(np.argmax(size > _DOUBTFUL_RATE)), problem)
        return np.where(marked, values / 100, values)
