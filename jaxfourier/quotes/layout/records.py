"""A table's cells by role, one entry per option, parsed with errors that say where."""

import itertools
import re
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...core.keywords import keyword
from ...tables.cells import (
    AmbiguousNumberError,
    decimal_mark,
    is_blank,
    is_number,
    parse_number,
    tidy,
)
from ...tables.dates import AmbiguousDateError, parse_date, shared_order
from ...tables.report import Report
from ...tables.table import PARENT
from ..conventions.roles import LOOSE_RANK, meanings
from ..hints import CHOICES, Hints
from .facts import find_facts
from .lines import Schema

T = TypeVar("T")


class Records:
    """The options in file order. A row with a call and a put gives two, one after the other.

    A role comes from its column, or else from the heading above the row, or else from what is
    stated around the table.
    """

    def __init__(self, schema: Schema, hints: Hints, report: Report) -> None:
        self.schema, self.hints, self.report, self.vendor = schema, hints, report, schema.vendor
        self.facts = find_facts(schema.remarks)
        self.width = len(schema.sides)  # Options in a row.
        sections = {id(each): each for each in schema.headings}.values()
        self._headed = {role for each in sections for role, text in each.items() if text}
        self._texts: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.schema.rows) * self.width

    def __contains__(self, role: str) -> bool:
        return self.has_column(role) or role in self._headed or role in self.facts

    def has_column(self, role: str) -> bool:
        return any(role in side.columns for side in self.schema.sides)

    def name(self, role: str, index: int = 0) -> str:
        """The header of the column that gives this option its role, or else the role's label."""
        for side in (self.schema.sides[index % self.width], *self.schema.sides):
            if role in side.columns:
                place = side.columns[role][0]
                return self.schema.header[place].removeprefix(PARENT) or str(place + 1)
        return self.facts[role].label if role in self.facts else role

    def by_row(self, values: list[T]) -> list[T]:
        """One value a row, repeated for each option in the row."""
        return [value for value in values for _ in range(self.width)]

    def texts(self, role: str) -> list[str]:
        """Tidy cells; blank throughout if nothing gives the role."""
        if role in self._texts:
            return self._texts[role]
        if self.has_column(role):
            places = [side.columns.get(role, [None])[0] for side in self.schema.sides]
            rows = self.schema.rows
            texts = ["" if at is None else tidy(row[at]) for row in rows for at in places]
        elif role in self._headed:
            texts = self.by_row([each.get(role, "") for each in self.schema.headings])
        else:
            texts = [self.facts[role].text if role in self.facts else ""] * len(self)
        return self._texts.setdefault(role, texts)

    def cell_error(self, role: str, index: int, problem: str) -> ValueError:
        place, labels = repr(self.name(role, index)), self.schema.grid_labels
        if self.has_column(role):
            place = repr(labels[index % len(labels)]) if labels and "vol" in role else place
            place = f"line {self.schema.lines[index // self.width]}, column {place}"
        return self.report.error(f"{place}: {self.texts(role)[index]!r:.60} {problem}")

    def _account_for(self, role: str) -> None:
        """Say where a role comes from if that is not plain, and refuse columns that disagree."""
        name = self.name(role)
        if role in self.facts and len(self) and not (self.has_column(role) or role in self._headed):
            self.report.note(f"The {role}, {self.facts[role].text}, is stated outside the table.")
        elif [meaning.rank for meaning in meanings(name)] == [LOOSE_RANK]:
            self.report.note(f"Column {name!r} is read as the {role}; see {keyword('columns')}.")
        for side in self.schema.sides:
            first, *twins = side.columns.get(role, [0])
            if any(tidy(row[at]) != tidy(row[first]) for at in twins for row in self.schema.rows):
                form = f"call_{role}={{}},put_{role}=POSITION" if self.width > 1 else f"{role}={{}}"
                raise self.report.error(
                    f"columns {first + 1} and {twins[0] + 1} are both named {name!r}, and differ: "
                    f"choose by position, as in {keyword('columns', form.format(first + 1))}"
                )

    def parse(self, role: str, parser: Callable[[str], T]) -> list[T]:
        """The parser's answer for each cell; it runs once for each distinct text."""
        self._account_for(role)
        texts = self.texts(role)
        known: dict[str, T] = {}
        for text in dict.fromkeys(texts):
            try:
                known[text] = parser(text)
            except AmbiguousNumberError:
                cure = f"pass {keyword('decimal', *CHOICES['decimal'])}"
                problem = f"may have a decimal mark or a thousands mark: {cure}"
                raise self.cell_error(role, texts.index(text), problem) from None
            except ValueError as error:
                raise self.cell_error(role, texts.index(text), str(error)) from None
        return [known[text] for text in texts]

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark of the table as a whole."""
        cells = map(tidy, itertools.chain.from_iterable(self.schema.rows[:2000]))
        return decimal_mark(cells) if self.schema.table.form == "text" else "."

    def number_parser(self, role: str) -> Callable[[str], float]:
        """A percent sign makes a cell a hundredth of its number."""
        return self.parser_for(self.texts(role))

    def parser_for(self, texts: list[str], takes_percent: bool = True) -> Callable[[str], float]:
        """`number_parser` for any cells."""
        mark = self.hints.decimal or decimal_mark(texts) or self._decimal
        if mark is None and self.schema.table.separator != ";":
            # With no sign of decimal commas anywhere, 1.234 is what it seems.
            mark = None if any("," in text for text in texts) else "."

        def parse(text: str) -> float:
            if "%" in text and not takes_percent:
                raise ValueError("is a percentage: write it in the units of spot")
            return parse_number(text, mark) / (100 if "%" in text else 1)

        return parse

    @property
    def has_decimal_commas(self) -> bool:
        return (self.hints.decimal or self._decimal) == ","

    def numbers(self, role: str) -> np.ndarray:
        """NaN for blanks, and throughout if nothing gives the role."""
        if role not in self:
            return np.full(len(self), np.nan)
        return np.array(self.parse(role, self.number_parser(role)), float)

    def lenient_numbers(self, role: str) -> np.ndarray:
        """`numbers` for a column that is only evidence, where a bad cell is as good as none."""
        if role not in self:
            return np.full(len(self), np.nan)
        mark = self.hints.decimal or decimal_mark(self.texts(role)) or self._decimal or "."
        known = {
            t: parse_number(t, mark) if is_number(t) else np.nan for t in set(self.texts(role))
        }
        return np.array([known[text] for text in self.texts(role)])

    def percent_signs(self, role: str) -> np.ndarray:
        return np.array(["%" in text for text in self.texts(role)], bool)

    def is_headed_percent(self, role: str) -> bool:
        return role in self and bool(re.search("%|pct|percent", self.name(role).lower()))

    @cached_property
    def _date_order(self) -> str | None:
        texts = {*self.texts("expiry"), *(self.texts("date") if self.has_column("date") else ())}
        order = self.hints.date_order or shared_order(texts)
        if order is None and any(re.match(r"\d\d?\.\d\d?\.\d{4}", text) for text in texts):
            self.report.note(f"Dates with dots are read day first; see {keyword('date_order')}.")
            return "dmy"
        return order

    def date(self, text: str) -> datetime | None:
        """A date of this file. None for a blank, or if the user must say which order it has."""
        try:
            order = self._date_order or shared_order([text]) or self.vendor.date_order
            return None if is_blank(text) else parse_date(text, order)
        except AmbiguousDateError:
            self.report.need(
                f"{text!r} could be more than one date", "date_order", *CHOICES["date_order"]
            )
            return None
