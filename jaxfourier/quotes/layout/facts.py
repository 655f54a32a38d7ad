"""What a file says outside its table: in titles, footers, blocks of cells and JSON parents."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...tables.cells import alphanumeric, is_number
from ...tables.dates import dates_in, possible_dates
from ..conventions.option_words import is_style, is_type
from ..conventions.roles import cells_fit
from ..conventions.symbols import parse_symbol

# Earlier patterns are preferred.
_LABELS = {
    "spot": (
        "(?:underlying|undl?|spot|index|stock)(?:spot|price|px|last|level|value|index|close)?"
        "(?:price)?|s0|basiswert",
        "(?:last|current|regularmarket|ref|reference)(?:price)?|kurs",
        "price|clos(?:e|ing)(?:price)?",
    ),
    "date": (
        "(?:quote|valuation|value|trade|pricing|snapshot)?(?:date|datetime)|as(?:of|on)(?:date)?"
        "|datum|stand|today",
        "(?:quote|snapshot|regularmarket|server)?time(?:stamp)?|ts|(?:last)?updated(?:at)?|usout",
    ),
    "expiry": ("(?:expiry|expiration|exp|maturity)(?:date)?|expir(?:es|ing)|verfall",),
    "forward": ("(?:implied)?(?:forward|fwd|futures?)(?:price)?",),
    "rate": ("(?:interest|riskfree|riskfreeinterest)?rate|riskfree|r|zins(?:satz)?",),
    "dividend": ("(?:dividend|div)yield|q",),
    "style": ("(?:exercise|option)?style|exercise(?:type)?",),
}
_AS_OF = re.compile(r"\bas (of|on|at)\W*$")
# What may stand before the quotes' date, by rank. A time of day gives rank 1.
_CUES = {
    0: rf"{_AS_OF.pattern}|\b(date|datum|stand)\W*$",
    3: r"\b(on|for|close|of|vom|du)\W*$|download",
}
_OTHER_DATE = re.compile(
    r"(div|theo|earning|settle|listed|last trade|gener|export|creat|print|saved)\D*$"
)
_NUMBER_IN_PROSE = re.compile(
    r"\b((?:underlying|spot)(?: price| value| index| level)?|(?:last|closing) price"
    r"|(?:last|close|index|rate)(?=d at| ?[:=@]))d?"
    r" ?(?:[:=@]|is|at|of)? ?(?:[A-Z][A-Z&]+ (?=[\d,]+\.\d))?"
    r"([$€£]?\d(?:[\d.,']*\d)?%?)(?![\w/-]|[.,:]\d)",
    re.IGNORECASE,
)
UNLABELLED = 4  # The rank of a date that may be the quotes', or anything else.


class Fact(NamedTuple):
    """A labelled value, such as "Spot: 5000"."""

    role: str
    rank: int  # The lowest is preferred.
    label: str
    text: str


def labelled(label: str, sample: list[str]) -> Iterator[tuple[str, int]]:
    """The roles and ranks that a label has, with these values."""
    name = alphanumeric(re.sub(r"(?<=\w) ?\(.*\)", "", label[:80]))
    for role, patterns in _LABELS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, name) and cells_fit(role, sample):
                yield role, rank


def _pairs(cells: list[str]) -> Iterator[tuple[str, str]]:
    """Labels and values, within one cell or in neighbours."""
    for cell, after in zip(cells, [*cells[1:], ""], strict=True):
        label, _, value = cell.replace("=", ":").partition(":")
        yield label, value.strip() or after
    # Cboe's older files open with the name, the last price and its change.
    if len(cells) > 2 and re.fullmatch(r"\S+ \(.+\)", cells[0]) and is_number(cells[2]):
        yield "Last", cells[1]


def facts_in(row: list[str]) -> Iterator[Fact]:
    """Everything that one line could be stating."""
    cells = [cell[:300] for cell in row[:40] if cell and not parse_symbol(cell)]
    prose = ", ".join(cells)
    for label, text in (*_pairs(cells), *_NUMBER_IN_PROSE.findall(prose)) if cells else ():
        # A written date is taken from the whole line, since commas may have split it.
        if text and not dates_in(text):
            for role, rank in labelled(label, [text]):
                if role != "style" or is_style(text):
                    yield Fact(role, rank, label, text)
    for before, text, after in dates_in(prose):
        cue = re.sub(r"\b(mon|tue|wed|thu|fri|sat|sun)\w*\W*$", "", before.lower())
        if re.search(r"\b(exp(?!o)|matur|verfall)[^\d,]*,? ?$", cue) or (
            re.match(r"\W*exp[^:,]*$", after.lower())
        ):
            yield Fact("expiry", 0, "expiry", text)
        elif _AS_OF.search(cue) or not _OTHER_DATE.search(cue):
            ranks = [rank for rank, pattern in _CUES.items() if re.search(pattern, cue)]
            yield Fact("date", min([*ranks, 1 if ":" in text else UNLABELLED]), "date", text)


def find_facts(remarks: list[list[str]]) -> dict[str, Fact]:
    """The best statement of each role. Statements that contradict each other settle nothing."""
    rows = list(remarks)
    shapes = [[bool(cell) and is_number(cell) for cell in row] for row in (*remarks, [])]
    for at, (upper, lower) in enumerate(pairwise(remarks)):
        # Labels above values, unless more rows follow and make it a table, such as a curve.
        is_table = any(shapes[at + 1]) and shapes[at + 1] == shapes[at + 2]
        is_alone = sum(map(bool, upper)) == 1 < sum(map(bool, lower))
        if not (is_table or is_alone or any(shapes[at]) or any(map(possible_dates, upper))):
            rows += [[*pair] for pair in zip(upper[:40], lower, strict=False) if all(pair)]
    found: dict[str, list[Fact]] = {}
    for fact in (fact for row in rows for fact in facts_in(row)):
        found.setdefault(fact.role, []).append(fact)
    settled = {}
    for role, facts in found.items():
        rank = min(fact.rank for fact in facts)
        best = [fact for fact in facts if fact.rank == rank]
        days = [
            frozenset(day.date() for day in possible_dates(fact.text).values()) for fact in best
        ]
        if len(set(days if role in ("date", "expiry") else (fact.text for fact in best))) == 1:
            settled[role] = max(best, key=lambda fact: len(fact.text))
    return settled


def heading(row: list[str]) -> dict[str, str]:
    """What a line between rows says of those below it: expiry, type, forward."""
    words = re.findall(r"[^\W\d]+", " ".join(row[:40]))
    kinds = {word.lower().rstrip("s") for word in words if len(word) > 2 and is_type(word)}
    facts = list(facts_in(row))
    said = {fact.role: fact.text for fact in facts if fact.role in ("expiry", "forward")}
    bare = [fact.text for fact in facts if (fact.role, fact.rank) == ("date", UNLABELLED)]
    # Many words beside a date make it a footer.
    if len(bare) == 1 and sum(map(bool, row)) == 1 and len(words) < 3 + len(kinds):
        said["expiry"] = bare[0]
    if len(kinds) == 1 and sum(map(bool, row)) == 1 and (said or len(words) < 3):
        said["type"] = kinds.pop()
    return said
