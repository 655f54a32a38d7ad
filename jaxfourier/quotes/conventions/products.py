"""The words and headers that say what a contract pays, gathered from the contracts themselves.

Books are read by them. Quotes need them too, to see a put in "down-and-out put", and to pass over
a column of terms.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, get_args, get_type_hints

from ...contracts import BOOKABLE, European
from ...contracts.booking import TermColumn


class Word(NamedTuple):
    """What one word says: "geometric" gives the topic "average" the value "geometric"."""

    topic: (
        str  # A contract's term, "contract", "monitoring", "nothing", "unknown" or "unsupported".
    )
    value: str


BOOKINGS = [contract._booking for contract in BOOKABLE]
_NOTHING = Word("nothing", "")
# By pattern, in the order that they are tried. "European" says nothing, as in "European digital".
_WORDS = {
    **{booking.spelling: Word("contract", booking.name) for booking in BOOKINGS},
    European._booking.spelling: _NOTHING,
    **{
        pattern: Word(term, value)
        for booking in BOOKINGS
        for term, values in booking.words.items()
        for value, pattern in values.items()
    },
    "continuous(?:ly)?": Word("monitoring", "continuous"),
    "discrete(?:ly)?": Word("monitoring", "discrete"),
    "calls?|puts?|options?|opt|and|style|single|average|mean|no(?:ne)?|exercise": _NOTHING,
}
_WORD = re.compile("|".join(f"({pattern})" for pattern in _WORDS))
_MEANINGS = list(_WORDS.values())
_IN_FULL = {short: full for booking in BOOKINGS for short, full in booking.abbreviations.items()}
# Contracts that are refused by name, unless one in `BOOKABLE` has that spelling.
_UNSUPPORTED = re.compile(
    r"look ?back|cliquet|ratchet|chooser|compound|parisian|touch|basket|rainbow|quanto|auto ?call"
    r"|accumul|swaption|(?:best|worst) of|(?:floating|average) strike|vol(?:atility)? ?swap|shout"
)

_CONTENTS = get_args(get_type_hints(TermColumn)["holds"])
TERM_COLUMNS = {
    column.name: column
    for content in _CONTENTS
    for booking in BOOKINGS
    for column in booking.columns
    if column.holds == content
}
"""Every contract's, with those of like content together."""

# Patterns match a header in lower case without punctuation.
TERM_HEADERS = {name: column.headers for name, column in TERM_COLUMNS.items()} | {
    "quantity": "quantity|qty|position|units|lots|contracts|size|holding",
    "multiplier": "(?:contract)?multiplier|contractsize|lotsize",
}
UNSUPPORTED_HEADERS = re.compile(
    "(?:local|global)?(?:cap|floor)(?:level|price)?|participation(?:rate)?|gearing|leverage|power"
    "|coupon|strike2|secondstrike|quanto|lockout"
    "|(?:barrier|window|averaging|monitoring)(?:start|end)(?:date)?"
    "|window|rebate(?:timing|time|paid|at|type|payment)|(?:running|realised|realized|past|current)"
    "(?:average|avg|variance|var)|(?:average|avg)sofar|(?:fixing)?weights"
    "|knocked(?:in|out)?|barrierhit"
)
"""Terms that would change a payoff, and are refused unless a contract has that column."""


def term_headed(name: str) -> str | None:
    """The term that a header in lower case without punctuation stands for."""
    return next((term for term, names in TERM_HEADERS.items() if re.fullmatch(names, name)), None)


def words_in(text: str) -> Iterator[Word]:
    """What each of a cell's words says."""
    plain = " ".join(re.findall("[a-z0-9]+", unicodedata.normalize("NFKD", text[:200]).lower()))
    for name in _UNSUPPORTED.findall(plain):
        if not _WORD.fullmatch(name):
            yield Word("unsupported", name)
            return
    words = plain.split()
    # One letter is an abbreviation only if it stands alone.
    plain = " ".join(_IN_FULL.get(x, x) if len(x) > 1 or len(words) == 1 else x for x in words)
    at = 0
    while at < len(plain):
        end, meanings = at, []
        # A word may be several run together, as in DownAndOut.
        while (end == at or plain[end : end + 1] not in ("", " ")) and (
            word := _WORD.match(plain, end)
        ):
            end = word.end()
            meanings.append(_MEANINGS[(word.lastindex or 1) - 1])
        if end == at or plain[end : end + 1] not in ("", " "):
            end = at + len(unknown := plain[at:].split()[0])
            meanings = [Word("unknown", unknown)]
        yield from meanings
        at = end + 1


def names_a_product(text: str) -> bool:
    """Whether a cell is all known words, and names more than a plain option."""
    topics = {word.topic for word in words_in(text)}
    return len(text) > 1 and "unknown" not in topics and bool(topics - {"nothing"})


def is_product(text: str) -> bool:
    """Whether a cell is all known words."""
    return all(word.topic != "unknown" for word in words_in(text))
