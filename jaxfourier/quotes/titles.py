"""Spot and dates, where the rows above the header or the file's name state them."""

import re
from collections.abc import Iterator
from pathlib import PurePath

from .cells import is_number, parse_number, squash
from .dates import is_written_date
from .records import Records

_SPOT = re.compile(
    "last|(underlying|spot|index|stock)(price|last|level|value|index)?|lastprice|s0|basiswert"
)
_DATE = re.compile("(quote|valuation|trade|pricing)?date|as(of|on)(date)?|datum|stand")
_EXPIRY = re.compile("(expiry|expiration|exp|maturity)(date)?|expires|verfall")
_NAMED_EXPIRY = re.compile(
    r"(?:option-chain-[A-Z]{2}-.+-|exp(?:iry|iration)?[-_ ]?)"
    r"(\d\d?-[A-Za-z]{3}-\d{4}|\d{4}-\d\d-\d\d|\d{8})"
)


def _entries(records: Records) -> Iterator[tuple[str, str]]:
    """(label, value) from "label: value" and from neighbouring cells, then whole rows."""
    separator = records.layout.table.separator or ","
    for row in records.layout.titles:
        cells = [cell for cell in row if cell]
        for place, cell in enumerate(cells):
            label, _, value = cell.partition(":") if ":" in cell else cell.partition("=")
            after = ([value.strip()] if value.strip() else []) + cells[place + 1 : place + 4]
            # An unquoted date with commas in it arrives in pieces; the longest run has its time.
            for count in range(len(after), 0, -1):
                yield squash(label), f"{separator} ".join(after[:count])
        yield "", " ".join(cells)


def title_spot(records: Records) -> float | None:
    texts = [value for label, value in _entries(records) if _SPOT.fullmatch(label)]
    # CBOE's older files open with the name, the last price and its change.
    texts += [
        row[1]
        for row in records.layout.titles
        if len(row) > 2 and re.fullmatch(r"\S+ \(.+\)", row[0]) and is_number(row[2])
    ]
    numbers = [parse_number(text, records.decimal or ".") for text in texts if is_number(text)]
    return next((number for number in numbers if number > 0), None)


def title_date(records: Records) -> str | None:
    """A date that is labelled as the quotes', or that has a row and a time of day to itself."""
    for label, value in _entries(records):
        stamp = not label and re.search(r"\d:\d\d", value) and len(value) < 32
        stamp = stamp and not re.search("exp|gener|export|creat|print|download", value.lower())
        if (_DATE.fullmatch(label) or stamp) and is_written_date(value):
            return value
    return None


def title_expiry(records: Records) -> str | None:
    for label, value in _entries(records):
        if _EXPIRY.fullmatch(label) and is_written_date(value):
            return value
    if match := _NAMED_EXPIRY.search(PurePath(records.report.source).name):
        records.report.note(f"The expiry, {match[1]}, comes from the file's name.")
        return match[1]
    return None
