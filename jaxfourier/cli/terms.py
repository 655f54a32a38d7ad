"""The flags that say what a contract pays, and cash dividends."""

from typing import TYPE_CHECKING, Annotated, Any

from . import parsing
from .options import CONTRACTS, flag, refuse

if TYPE_CHECKING:
    from ..quotes.payoffs import Payoff


def _text(metavar: str, text: str, *names: str) -> Any:
    return Annotated[str | None, flag(CONTRACTS, metavar, text, *names)]


TERM_FLAGS = {
    "contract": _text(
        "NAME",
        "european (the default), american, bermudan, barrier, asian, digital, forward-start or "
        "variance-swap.",
        "--contract",
        "--style",
    ),
    "dates": _text(
        "DATES",
        "Of exercise, monitoring or fixing: a count, a word such as monthly, or times as in "
        "0.25,0.5. Without them a barrier or a variance swap is continuous.",
    ),
    "lower": _text("X", "The lower barrier."),
    "upper": _text("X", "The upper barrier."),
    "knock": _text("out|in", "What reaching a barrier does. The default is out."),
    "rebate": _text("X", "What a barrier option pays at maturity in place of its payoff."),
    "average": _text("KIND", "An Asian's: arithmetic (the default) or geometric."),
    "past": _text("X,...", "An Asian's fixings so far."),
    "start": _text("YEARS", "When a forward start's strike is set. Strikes are then shares: 1."),
}
_WORDS = ("contract", "knock", "average")


class FlagReader:
    """Numbers, lists and times as flags spell them."""

    def __init__(self, date: str | None, notes: list[str]) -> None:
        self._date, self._notes = date, notes

    def number(self, text: str) -> float:
        try:
            return parsing.number("", text)
        except ValueError:
            raise ValueError("is not valid: it must be a finite number") from None

    def items(self, text: str) -> list[str]:
        return parsing.items([text.replace(";", ",")])

    def years(self, text: str) -> float:
        from ..tables import dates

        if (tenor := dates.parse_tenor(text)) is not None:
            return tenor
        if not dates.is_written_date(text):
            if (years := self.number(text)) < 0:
                raise ValueError("is not valid: a time must be >= 0")
            return years
        if self._date is None:
            raise ValueError("is a date, so today's is needed: give --date YYYY-MM-DD")
        try:
            today, day = (dates.parse_date(each, None) for each in (self._date, text))
        except ValueError:
            raise ValueError("and --date must both be written as YYYY-MM-DD") from None
        return (day.toordinal() - today.toordinal()) / dates.DAYS_A_YEAR

    def note(self, sentence: str) -> None:
        self._notes += [sentence] * (sentence not in self._notes)


def payoffs(flags: dict[str, str], maturities: list[float], reader: FlagReader) -> "list[Payoff]":
    """One for each maturity."""
    from ..quotes.payoffs import TermError, read_payoff

    words = {name: text for name, text in flags.items() if name in _WORDS}
    terms = {name: text.strip() for name, text in flags.items() if name not in _WORDS}
    try:
        known = {t: read_payoff(words, terms, t, reader) for t in set(maturities)}
    except TermError as error:
        raise ValueError(f"--{error.term} {flags[error.term]!r:.60} {error}") from None
    return [known[t] for t in maturities]


def with_cash_dividends(flags: dict[str, Any], date: str | None) -> dict[str, Any]:
    """The flags, with any --dividends as `dividend`. Those that have been paid are left out."""
    from ..market import Dividends

    others = {name: value for name, value in flags.items() if name != "dividends"}
    if "dividends" not in flags:
        return others
    refuse("is a yield, and cannot be used with --dividends", dividend=flags.get("dividend"))
    reader, due = FlagReader(date, []), []
    for item in parsing.items(flags["dividends"]):
        when, _, amount = item.replace("=", ":").rpartition(":")
        try:
            if not when:
                raise ValueError("is not valid: it must be WHEN:AMOUNT, as in 0.25:1.5")
            due.append((reader.years(when.strip()), reader.number(amount)))
        except ValueError as error:
            raise ValueError(f"--dividends {item!r:.60} {error}") from None
    due = sorted(pair for pair in due if pair[0] > 0)
    return others | {"dividend": Dividends([t for t, _ in due], [x for _, x in due])}
