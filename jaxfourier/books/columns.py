"""The columns of a book that say what each contract pays, and how much of it is held."""

import re

import numpy as np

from ..core.keywords import keyword
from ..quotes.conventions.products import (
    BOOKINGS,
    TERM_COLUMNS,
    TERM_HEADERS,
    UNSUPPORTED_HEADERS,
    is_product,
    names_a_product,
    term_headed,
    words_in,
)
from ..quotes.conventions.roles import BOOLEANS, STYLE_HEADERS
from ..quotes.layout.columns import MAX_COLUMNS, sample_of, term_assignments
from ..quotes.layout.records import Records
from ..tables.cells import alphanumeric, is_blank, is_number, tidy

# Patterns match a header in lower case without punctuation.
# Columns of words, each of which must be understood:
_STRICT_HEADERS = re.compile(
    "|".join([STYLE_HEADERS, *(x.word_headers for x in BOOKINGS if x.word_headers)])
)
# Columns that may name the product, or may be free text:
_DESCRIBING_HEADERS = re.compile(
    "(?:option|contract|product|instrument|payoff|trade|deal)?(?:type|kind|class)"
    "|contract|product|instrument|payoff|structure|option|exotic|average|direction"
)
# Columns whose words say nothing of the payoff, since a desk may be called Asian:
_LABEL_HEADERS = re.compile(
    ".*(?:reg|zone|desk|book|name|note|comment|descr|trader|market|side).*|id|tradeid"
)
_SIGN_HEADERS = re.compile("side|buy|long|dir|pos|bs")
_SIGNS = {"buy": 1, "b": 1, "long": 1, "bought": 1, "sell": -1, "s": -1, "short": -1, "sold": -1}


class BookColumns:
    """Finds them by their headers and cells. Each is known by its position."""

    def __init__(self, records: Records) -> None:
        self.records, schema = records, records.schema
        roles = {
            at: role for side in schema.sides for role, ats in side.columns.items() for at in ats
        }
        given = term_assignments(records.hints, schema.header, records.report)
        placed = {term: at for term, at in given.items() if at is not None}
        self.terms = {term: at for term, at in placed.items() if term in TERM_HEADERS}
        # The columns of words, each with whether all of its words must be understood.
        self.words = {at: True for term, at in placed.items() if term not in TERM_HEADERS}
        self.sign: int | None = None  # The column that says buy or sell.
        settled = set(given)  # By the user, who may have said that there is none.
        for at, title in enumerate(schema.header[:MAX_COLUMNS]):
            name, role = alphanumeric(re.sub(r"\(.*\)", "", title[:80])), roles.get(at)
            is_free = role in (None, "type", "style") and at not in placed.values()
            is_style = role is None and _STRICT_HEADERS.fullmatch(name)
            is_unwanted = name in settled or (is_style and "style" in settled)
            if is_free and not is_unwanted and (sample := sample_of(schema.rows, at)):
                self._classify(at, name, sample, role, settled)

    def _classify(
        self, at: int, name: str, sample: list[str], role: str | None, settled: set[str]
    ) -> None:
        term = term_headed(name)
        if term in settled:
            return
        cells = set(self.texts(at)) - {""}
        may_be_words = term in TERM_COLUMNS and TERM_COLUMNS[term].may_hold_words
        if _SIGN_HEADERS.search(name) and {cell.lower() for cell in cells} <= _SIGNS.keys():
            self.sign = at
        elif term and not (may_be_words and all(map(names_a_product, cells))):
            if self.terms.setdefault(term, at) != at:
                other = self.records.schema.header[self.terms[term]]
                cure = f"choose with {keyword('columns', f'{term}=NAME')}"
                problem = f"and column {other!r} both give the {term}: {cure}"
                raise self._error_at(at, self._first(at, cells), problem)
        elif UNSUPPORTED_HEADERS.fullmatch(name):
            if used := {cell for cell in cells if BOOLEANS.get(cell.lower()) != 0}:
                ignore = f"ignore the column with {keyword('columns', f'{name}=none')}"
                problem = f"is a term that cannot be priced: leave the row out, or {ignore}"
                raise self._error_at(at, self._first(at, used), problem)
        elif term or _STRICT_HEADERS.fullmatch(name):
            self.words[at] = True
        elif role == "type":
            self.words[at] = False
        elif "contract" not in settled and (role == "style" or _DESCRIBING_HEADERS.fullmatch(name)):
            # Once it names one product, an unknown word may be another.
            self.words[at] = any(map(names_a_product, cells)) and not _LABEL_HEADERS.fullmatch(name)
        elif "contract" not in settled and not _LABEL_HEADERS.fullmatch(name):
            is_mostly_known = 2 * sum(map(is_product, sample)) > len(sample)
            if is_mostly_known and any(len(x) > 4 and names_a_product(x) for x in cells):
                self.words[at] = True

    def _first(self, at: int, cells: set[str]) -> int:
        return next(index for index, text in enumerate(self.texts(at)) if text in cells)

    def texts(self, at: int) -> list[str]:
        """Each trade's tidy cell, with "" for a blank."""
        cells = [row[at] for row in self.records.schema.rows]
        known = {cell: "" if is_blank(text := tidy(cell)) else text for cell in set(cells)}
        return self.records.by_row([known[cell] for cell in cells])

    def phrases(self) -> dict[str, list[str]]:
        """Each trade's words that bear on its payoff, by their column's position or their role."""
        records, found = self.records, {}
        for at, is_strict in self.words.items():
            texts = self.texts(at)
            known = {text: text if is_strict else _if_product(text) for text in set(texts)}
            if any(known.values()):
                found[str(at)] = [known[text] for text in texts]
        if "style" in records and not records.has_column("style"):
            found["style"] = records.texts("style")
        if "is_american" in records:
            flags = records.texts("is_american")
            found["is_american"] = [
                "american" * (BOOLEANS.get(text.lower()) == 1) for text in flags
            ]
        return found

    def cell_error(self, source: str, index: int, problem: str) -> ValueError:
        """The error for one trade's cell. `source` is a term, or a key of `phrases`."""
        if source in self.terms or source.isdecimal():
            at = self.terms[source] if source in self.terms else int(source)
            return self._error_at(at, index, problem)
        return self.records.cell_error(source, index, problem)

    def _error_at(self, at: int, index: int, problem: str) -> ValueError:
        schema = self.records.schema
        place = f"line {schema.lines[index // self.records.width]}, column {schema.header[at]!r}"
        return self.records.report.error(f"{place}: {self.texts(at)[index]!r:.60} {problem}")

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


def _if_product(text: str) -> str:
    """A cell of free text, if it names a product."""
    if re.fullmatch("[cp]a", text.lower()):  # NSE wrote CA and PA.
        return "american"
    topics = {word.topic for word in words_in(text)}
    names_one = "unsupported" in topics or (len(text) > 1 and "contract" in topics)
    return text if names_one or names_a_product(text) else ""
