"""What one contract pays, from the texts of its terms; and many such as contract objects."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..contracts import (
    American,
    Asian,
    Barrier,
    Bermudan,
    Contract,
    Digital,
    European,
    ForwardStart,
    VarianceSwap,
)
from ..core.validation import unknown_name
from .conventions.products import KINDS, traits

MOST_SHARE = 5.0
"""A forward start's strike beyond it was meant as a price, or in percent."""
_PER_YEAR = {
    "daily": 252,
    "weekly": 52,
    "monthly": 12,
    "quarterly": 4,
    "semiannual": 2,
    "annual": 1,
}
_CONTINUOUS = re.compile("cont(inuous(ly)?)?|always|any ?time|american")
# The terms and traits that each kind has.
_HAS = {
    "bermudan": {"dates", "watch"},
    "barrier": {"dates", "watch", "lower", "upper", "barrier", "rebate", "side", "knock"},
    "asian": {"dates", "watch", "past", "average"},
    "digital": {"payout", "pays"},
    "forward start": {"start"},
    "variance swap": {"dates", "watch"},
}


class Payoff(NamedTuple):
    """All but the strike, the maturity and the side. Contracts share an object up to `lower`."""

    kind: str = "european"
    variant: str = ""  # The knock, the average, or what a digital pays.
    dates: int | tuple[float, ...] | None = None
    past: tuple[float, ...] = ()
    lower: float = 0.0
    upper: float = math.inf
    rebate: float = 0.0
    start: float = 0.0
    payout: float = 1.0
    level: float = math.nan  # A barrier whose side follows from the spot.


class TermError(ValueError):
    """A term that is wrong. Its reader knows where that was written."""

    def __init__(self, term: str, problem: str) -> None:
        super().__init__(problem)
        self.term = term


class Reader(Protocol):
    """How a file's cells, or the flags, are spelt. Each method may raise ValueError."""

    def number(self, text: str) -> float:
        """One number."""

    def items(self, text: str) -> list[str]:
        """The entries of a list."""

    def years(self, text: str) -> float:
        """A time from now. It is negative for a date that has passed."""

    def note(self, sentence: str) -> None:
        """Say what was assumed."""


def read_payoff(
    words: Mapping[str, str], terms: Mapping[str, str], maturity: float, reader: Reader
) -> Payoff:
    """From cells of words by any name, and the terms of `TERM_NAMES`. Blanks are left out."""

    def parsed(term: str, parse: Callable[[str], Any], default: Any) -> Any:
        try:
            return parse(terms[term]) if term in terms else default
        except ValueError as error:
            raise TermError(term, str(error)) from None

    said = _said(words)
    usual = Payoff()._replace(payout=math.nan)._asdict() | {"barrier": math.nan}
    values = {
        name: parsed(name, reader.number, usual[name])
        for name in ("lower", "upper", "barrier", "rebate", "payout")
    }
    start = parsed("start", reader.years, 0.0)
    # A zero often fills a term that does not apply, and a past start is the day of the trade.
    unused = {name for name, value in values.items() if value in (0, math.inf)}
    unused |= {"start"} if start <= 0 else set()
    unused |= {"dates"} if _CONTINUOUS.fullmatch(terms.get("dates", "").lower()) else set()
    unused |= {name for name in ("dates", "past") if re.fullmatch(r"0(\.0)?", terms.get(name, ""))}
    given = {name: name for name in terms if name not in unused}
    kind = _kind(said, given | {trait: source for trait, (_, source) in said.items()})
    value = {trait: value for trait, (value, _) in said.items()}.get
    source = said.get("kind", ("", next(iter(given), next(iter(words), ""))))[1]

    def listed(text: str) -> tuple[float, ...]:
        return tuple(map(reader.number, reader.items(text)))

    past = parsed("past", listed, ()) if "past" in given else ()
    dates = None
    if "dates" in given:
        dates = parsed("dates", lambda text: _dates(text, maturity, reader, kind, len(past)), None)
    if (watch := value("watch")) and (watch == "discrete") != (dates is not None):
        raise TermError(said["watch"][1], f"needs {'no dates' if dates is not None else 'dates'}")
    if dates is None and (
        kind == "bermudan" or (kind == "asian" and not (past and "dates" in terms))
    ):
        raise TermError(
            source,
            f"needs dates, as any {kind.title()} does: a count, a list, or a word such as monthly",
        )
    match kind:
        case "barrier":
            if "knock" not in said:
                reader.note("A barrier that is not said to knock in knocks out.")
            levels = _levels({k: x for k, x in values.items() if k in given}, value("side"), source)
            return Payoff(kind, value("knock") or "out", dates, rebate=values["rebate"], **levels)
        case "asian":
            return Payoff(kind, value("average") or "arithmetic", dates or (), past)
        case "digital":
            payout = 1.0 if math.isnan(values["payout"]) else values["payout"]
            return Payoff(kind, value("pays") or "cash", payout=payout)
        case "forward start" if "start" not in terms or start < 0:
            problem = "has started, so write it as a European with the strike that was set"
            raise TermError(*(("start", problem) if start < 0 else (source, "needs a start")))
        case "forward start":
            return Payoff(kind, start=start)
    return Payoff(kind, dates=dates)


def _said(words: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Each trait's value, and the cell that gave it."""
    said: dict[str, tuple[str, str]] = {}
    for source, text in words.items():
        for trait, value in traits(text):
            if trait == "unsupported":
                raise TermError(source, f"cannot be priced. The contracts are: {', '.join(KINDS)}")
            if trait == "unknown":
                choices = [*KINDS, "up", "down", "in", "out", "arithmetic", "geometric"]
                raise TermError(source, f"has an {unknown_name('word', value, choices)}")
            if (
                trait not in ("plain", "filler")
                and said.setdefault(trait, (value, source))[0] != value
            ):
                raise TermError(source, f"cannot be priced as both {said[trait][0]} and {value}")
    return said


def _kind(said: Mapping[str, tuple[str, str]], given: Mapping[str, str]) -> str:
    """The one that is named, or else the one that has these terms. It must have them all."""
    implied = (kind for kind, has in _HAS.items() if (has - {"dates", "watch"}) & given.keys())
    kind = said["kind"][0] if "kind" in said else next(implied, "european")
    for term in given.keys() - _HAS.get(kind, set()) - {"kind"}:
        owners = " or ".join(name for name, has in _HAS.items() if term in has)
        raise TermError(given[term], f"belongs to a {owners} contract, and this one is {kind}")
    return kind


def _levels(given: dict[str, float], side: str | None, source: str) -> dict[str, Any]:
    levels: dict[str, float] = {name: given[name] for name in ("lower", "upper") if name in given}
    if "barrier" in given:
        if levels or side == "double":
            raise TermError("barrier", "is one level too many or too few: give lower and upper")
        levels = {{"down": "lower", "up": "upper", None: "level"}[side]: given["barrier"]}
    wanted = {"down": ["lower"], "up": ["upper"], "double": ["lower", "upper"]}.get(side or "")
    if not levels or (wanted and wanted != list(levels)):
        needs = f"just {' and '.join(wanted)}" if wanted else "a level: lower, upper or both"
        raise TermError(source, f"needs {needs}")
    return levels


def _dates(text: str, maturity: float, reader: Reader, kind: str, fixed: int) -> Any:
    """A count, a frequency or a list. `fixed` is how many past fixings there are."""
    word = re.sub(r"\W", "", text.lower()).replace("yearly", "annual").replace("annually", "annual")
    if word in _PER_YEAR:
        reader.note("Dates by frequency go back from maturity, with 252 days or 52 weeks a year.")
        count = _PER_YEAR[word] * maturity
        if word == "daily" or abs(count - round(count)) < 0.1 or count < 1:
            return max(round(count), 1)
        return tuple(maturity - np.arange(int(count), -1, -1) / _PER_YEAR[word])
    if re.fullmatch(r"\d{1,4}(\.0)?|10000", text):
        return int(float(text))
    times = [reader.years(item) for item in reader.items(text)]
    gone = sum(time < 0 for time in times)
    if gone and kind == "variance swap":
        raise ValueError("has dates that have passed, whose returns are not known here")
    if gone and kind == "asian" and gone != fixed:
        raise ValueError(f"has {gone} dates that have passed, but there are {fixed} past fixings")
    if gone and kind != "asian":
        reader.note("Dates that have passed are left out, as if nothing had happened on them.")
    return tuple(time for time in times if time >= 0)


def with_sides(payoffs: Iterable[Payoff], spot: np.ndarray) -> Iterable[Payoff]:
    """A barrier of no stated side is a lower one if it is below the spot."""
    for payoff, today in zip(payoffs, spot.tolist(), strict=True):
        side: Any = {"lower" if payoff.level < today else "upper": payoff.level, "level": math.nan}
        yield payoff if math.isnan(payoff.level) else payoff._replace(**side)


def as_contract(payoff: Payoff, strike: Any, maturity: Any, is_call: Any) -> Contract:
    """The payoff's numbers may be arrays. A digital's object is for a payout of 1."""
    terms = strike, maturity, is_call
    variant: Any = payoff.variant
    dates: Any = payoff.dates
    match payoff.kind:
        case "american":
            return American(*terms)
        case "bermudan":
            return Bermudan(*terms, dates)
        case "barrier":
            return Barrier(*terms, payoff.lower, payoff.upper, variant, dates, payoff.rebate)
        case "asian":
            return Asian(*terms, dates, variant, payoff.past)
        case "digital":
            return Digital(*terms, variant)
        case "forward start":
            return ForwardStart(*terms, payoff.start)
        case "variance swap":
            return VarianceSwap(maturity, dates)
    return European(*terms)
