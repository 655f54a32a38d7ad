"""Which contract one trade is, and its terms, from the texts of a book's row or of flags."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..contracts import BOOKABLE, Contract, European
from ..contracts.booking import BookedDates, Booking, BookRow, TermColumn, TermError
from ..core.validation import unknown_name
from ..quotes.conventions.products import BOOKINGS, TERM_COLUMNS, words_in
from .parsers import TermParser, read_schedule

MOST_SHARE = 5.0
"""A strike that is a share, and beyond this, was meant as a price or in percent."""

_BY_NAME = {contract._booking.name: contract for contract in BOOKABLE}
_CONTINUOUS = re.compile("cont(inuous(ly)?)?|always|any ?time|american")
_SCHEDULE_TERMS = {"dates", "monitoring"}  # Too many contracts have these for them to imply one.


class TradeTerms(NamedTuple):
    """All of a trade but its strike, maturity and side."""

    contract: type[Contract] = European
    shared: tuple[tuple[str, str | BookedDates], ...] = ()  # Arguments that cannot be arrays.
    numbers: Mapping[str, float] = {}  # Those that can.
    scale: float = 1.0  # What multiplies the contract's price.
    warnings: tuple[str, ...] = ()

    @property
    def booking(self) -> Booking:
        return self.contract._booking


class _Choice(NamedTuple):
    value: str
    source: str  # The cell whose word chose it.


def read_trade_terms(
    phrases: Mapping[str, str], texts: Mapping[str, str], maturity: float, parser: TermParser
) -> TradeTerms:
    """From cells of words under any names, and the texts of `TERM_COLUMNS`, without blanks.

    A `TermError` names the key of the one at fault.
    """
    choices = _choices(phrases)
    held = {name: column.holds for name, column in TERM_COLUMNS.items() if name in texts}
    numbers = {}
    for name, content in held.items():
        if content not in ("dates", "prices"):
            with _blaming(name):
                numbers[name] = (parser.years if content == "time" else parser.number)(texts[name])
    used = [x for x in texts if not _is_filler(TERM_COLUMNS[x], texts[x], numbers.get(x))]
    sources = {name: name for name in used} | {name: x.source for name, x in choices.items()}
    contract = _contract(choices.get("contract"), sources)
    booking, lists, dates = contract._booking, {}, None
    for name in (name for name in used if held[name] == "prices"):
        with _blaming(name):
            lists[name] = tuple(map(parser.number, parser.items(texts[name])))
    if "dates" in used:
        with _blaming("dates"):
            dates = read_schedule(texts["dates"], maturity, parser, booking, lists.get("past", ()))
    if (said := choices.get("monitoring")) and (said.value == "discrete") != (dates is not None):
        raise TermError(said.source, "needs dates" if dates is None else "needs no dates")

    words = {name: choice.value for name, choice in choices.items()}
    source = sources.get("contract") or next(iter([*used, *phrases]), "")
    row = BookRow(source, frozenset(texts), words, numbers, lists, dates)
    arguments = booking.arguments(row).items()
    for note in row.notes:
        parser.report.note(note)
    scale = numbers.get(booking.scaled_by, math.nan)
    return TradeTerms(
        contract,
        shared=tuple((name, x) for name, x in arguments if not isinstance(x, float)),
        numbers={name: x for name, x in arguments if isinstance(x, float)},
        scale=1.0 if math.isnan(scale) else scale,
        warnings=tuple(row.warnings),
    )


def contract_named(phrases: Mapping[str, str]) -> type[Contract]:
    """By words alone."""
    choices = _choices(phrases)
    return _contract(choices.get("contract"), {name: x.source for name, x in choices.items()})


@contextlib.contextmanager
def _blaming(term: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise TermError(term, str(error)) from None


def _is_filler(column: TermColumn, text: str, number: float | None) -> bool:
    """A zero often fills a term that does not apply, and a past time is the day of the trade."""
    if number is not None:
        return number <= 0 if column.holds == "time" else number == 0
    is_continuous = column.holds == "dates" and _CONTINUOUS.fullmatch(text.lower())
    return bool(is_continuous) or text in ("0", "0.0")


def _choices(phrases: Mapping[str, str]) -> dict[str, _Choice]:
    """What the words say, by topic."""
    choices: dict[str, _Choice] = {}
    for source, text in phrases.items():
        for topic, value in words_in(text):
            if topic == "unsupported":
                raise TermError(
                    source, f"cannot be priced. The contracts are: {', '.join(_BY_NAME)}"
                )
            if topic == "unknown":
                known = [*_BY_NAME, *(word for booking in BOOKINGS for word in booking.suggestions)]
                raise TermError(source, f"has an {unknown_name('word', value, known)}")
            if topic != "nothing":
                first = choices.setdefault(topic, _Choice(value, source)).value
                if first != value:
                    raise TermError(source, f"cannot be priced as both {first} and {value}")
    return choices


@functools.cache
def _terms_of(name: str) -> frozenset[str]:
    booking = _BY_NAME[name]._booking
    terms = frozenset([*booking.words, *(column.name for column in booking.columns)])
    return terms | _SCHEDULE_TERMS if "dates" in terms else terms


def _contract(named: _Choice | None, sources: Mapping[str, str]) -> type[Contract]:
    """The one that is named, or else the first that has one of these terms. It must have all."""
    implied = (name for name in _BY_NAME if (_terms_of(name) - _SCHEDULE_TERMS) & sources.keys())
    name = named.value if named else next(implied, European._booking.name)
    for term, source in sources.items():
        if term != "contract" and term not in _terms_of(name):
            owners = " or ".join(owner for owner in _BY_NAME if term in _terms_of(owner))
            raise TermError(source, f"belongs to a {owners} contract, and this one is {name}")
    return _BY_NAME[name]
