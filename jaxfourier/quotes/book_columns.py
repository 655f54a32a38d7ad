"""The columns of a book that say what each contract pays, and how much of it is held."""

import re
from datetime import datetime

import numpy as np

from ..core.keywords import keyword
from ..tables.cells import alphanumeric, is_blank, is_number, tidy
from ..tables.dates import DAYS_A_YEAR, is_written_date, parse_tenor
from .conventions.products import (
    DESCRIBING_NAMES,
    LABEL_NAMES,
    STRICT_NAMES,
    TERM_NAMES,
    UNSUPPORTED_NAMES,
    is_product,
    names_a_product,
    traits,
)
from .conventions.roles import FLAGS
from .layout.columns import MAX_COLUMNS, sample_of, term_assignments
from .layout.records import Records

_MAY_DESCRIBE = ("type", "style")
_NUMBER_OR_LIST = re.compile(r"\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?")
_SIGN_NAMES = re.compile("side|buy|long|dir|pos|bs")
_SIGNS = {"buy": 1, "b": 1, "long": 1, "bought": 1, "sell": -1, "s": -1, "short": -1, "sold": -1}


class BookColumns:
    """Each is known by its position. Texts have one entry for each contract."""

    def __init__(self, records: Records) -> None:
        self.records, schema = records, records.schema
        roles = {
            at: role for side in schema.sides for role, ats in side.columns.items() for at in ats
        }
        given = term_assignments(records.hints, schema.header, records.report)
        self.terms = {
            term: at for term, at in given.items() if at is not None and term in TERM_NAMES
        }
        self.words: dict[int, bool] = {}  # Whether every word must be understood.
        self.sign: int | None = None
        self.words |= {
            at: True for term, at in given.items() if at is not None and term not in TERM_NAMES
        }
        ignored = set(given)
        for at, title in enumerate(schema.header[:MAX_COLUMNS]):
            name, sample = (
                alphanumeric(re.sub(r"\(.*\)", "", title[:80])),
                sample_of(schema.rows, at),
            )
            is_free = roles.get(at, "type") in _MAY_DESCRIBE and at not in given.values()
            is_unwanted = name in ignored or (
                roles.get(at) is None and "style" in ignored and STRICT_NAMES.fullmatch(name)
            )
            if sample and is_free and not is_unwanted:
                self._classify(at, name, sample, roles.get(at), ignored)

    def _classify(
        self, at: int, name: str, sample: list[str], role: str | None, ignored: set[str]
    ) -> None:
        term = next((term for term, names in TERM_NAMES.items() if re.fullmatch(names, name)), None)
        if term in ignored:
            return
        cells = set(self.texts(at)) - {""}
        if _SIGN_NAMES.search(name) and {cell.lower() for cell in cells} <= _SIGNS.keys():
            self.sign = at
        elif term and not (term == "barrier" and all(map(names_a_product, cells))):
            if self.terms.setdefault(term, at) != at:
                other = self.records.schema.header[self.terms[term]]
                cure = f"choose with {keyword('columns', f'{term}=NAME')}"
                problem = f"and column {other!r} both give the {term}: {cure}"
                raise self.cell_error(at, self._first(at, cells), problem)
        elif UNSUPPORTED_NAMES.fullmatch(name):
            if used := {cell for cell in cells if FLAGS.get(cell.lower()) != 0}:
                ignore = f"ignore the column with {keyword('columns', f'{name}=none')}"
                problem = f"is a term that cannot be priced: leave the row out, or {ignore}"
                raise self.cell_error(at, self._first(at, used), problem)
        elif term or STRICT_NAMES.fullmatch(name):
            self.words[at] = True
        elif role == "type":
            self.words[at] = False
        elif "contract" not in ignored and (role == "style" or DESCRIBING_NAMES.fullmatch(name)):
            # Once it names one product, an unknown word may be another.
            self.words[at] = any(map(names_a_product, cells)) and not LABEL_NAMES.fullmatch(name)
        elif "contract" not in ignored and not LABEL_NAMES.fullmatch(name):
            is_mostly_known = 2 * sum(map(is_product, sample)) > len(sample)
            if is_mostly_known and any(len(x) > 4 and names_a_product(x) for x in cells):
                self.words[at] = True

    def _first(self, at: int, cells: set[str]) -> int:
        return next(index for index, text in enumerate(self.texts(at)) if text in cells)

    def texts(self, at: int) -> list[str]:
        """Tidy cells, with "" for a blank."""
        cells = [row[at] for row in self.records.schema.rows]
        known = {cell: "" if is_blank(text := tidy(cell)) else text for cell in set(cells)}
        return self.records.by_row([known[cell] for cell in cells])

    def descriptions(self) -> dict[str, list[str]]:
        """The words that bear on each payoff, by the position of their column."""
        records, found = self.records, {}
        for at, is_strict in self.words.items():
            texts = self.texts(at)
            known = {text: text if is_strict else _bearing(text) for text in set(texts)}
            if any(known.values()):
                found[str(at)] = [known[text] for text in texts]
        if "style" in records and not records.has_column("style"):
            found["style"] = records.texts("style")
        if "is_american" in records:
            flags = records.texts("is_american")
            found["is_american"] = ["american" * (FLAGS.get(text.lower()) == 1) for text in flags]
        return found

    def cell_error(self, source: int | str, index: int, problem: str) -> ValueError:
        """For a column by its position or its term, or for a role."""
        at = self.terms.get(source, source)  # type: ignore[arg-type]
        if isinstance(at, str) and not at.isdecimal():
            return self.records.cell_error(at, index, problem)
        schema, text = self.records.schema, self.texts(int(at))[index]
        place = (
            f"line {schema.lines[index // self.records.width]}, column {schema.header[int(at)]!r}"
        )
        return self.records.report.error(f"{place}: {text!r:.60} {problem}")

    def quantities(self) -> np.ndarray | None:
        """How many of each are held: negative if short, and NaN where that is not a number."""
        factors = [
            self.texts(self.terms[term])
            for term in ("quantity", "multiplier")
            if term in self.terms
        ]
        if not factors and self.sign is None:
            return None
        number = self.records.parser_for([text for texts in factors for text in texts])
        held = np.ones(len(self.records))
        for texts in factors:
            known = dict.fromkeys(set(texts), np.nan)
            for text in filter(is_number, known):
                try:
                    known[text] = number(text)
                except ValueError:
                    continue
            held *= [known[text] for text in texts]
        if self.sign is not None:
            signs = np.array([_SIGNS.get(text.lower(), np.nan) for text in self.texts(self.sign)])
            held = np.where(signs < 0, -abs(held), signs * held)
        return held


def _bearing(text: str) -> str:
    """A cell of free text, if it names a product."""
    if re.fullmatch("[cp]a", text.lower()):  # NSE wrote CA and PA.
        return "american"
    is_refused = any(trait == "unsupported" for trait, _ in traits(text))
    says_kind = len(text) > 1 and any(trait == "kind" for trait, _ in traits(text))
    return text if is_refused or says_kind or names_a_product(text) else ""


class CellReader:
    """Numbers, lists and times as this file spells them, for a contract that ends then."""

    def __init__(self, records: Records, texts: list[str]) -> None:
        self._records, self.note = records, records.report.note
        self.number = records.parser_for(texts, takes_percent=False)
        self.maturity = 0.0
        self.expiry: datetime | None = None
        self.today: datetime | None = None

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

    def years(self, text: str) -> float:
        """From years, a tenor or a date. A date counts back from expiry, so their clocks agree."""
        if (tenor := parse_tenor(text)) is not None:
            return tenor
        if not is_written_date(text):
            if (years := self.number(text)) < 0:
                raise ValueError("is not valid: a time must be >= 0")
            return years
        day = self._records.date(text)
        self._records.report.require_complete()
        end, left = (self.expiry, self.maturity) if self.expiry else (self.today, 0.0)
        if day is None or end is None:
            raise ValueError(
                f"is a date, and today's is not known: pass {keyword('date', 'YYYY-MM-DD')}"
            )
        return round(left + (day.toordinal() - end.toordinal()) / DAYS_A_YEAR, 14) + 0.0
