"""Flag values as numbers, lists and named settings."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import TypeAlias

Setting: TypeAlias = bool | int | float | str

# Each keeps a run within about 2 GB.
MOST_CONTRACTS = 1_000_000
MOST_WITH_GREEKS = 250_000  # Contracts, and also nodes.
MOST_TO_TUNE = 20_000


def check_size(what: str, count: int, limit: int = MOST_CONTRACTS, unit: str = "contracts") -> None:
    """Refuse a request before anything is allocated for it."""
    if count > limit:
        size = f"{count:,}" if count < 10**15 else f"{Decimal(count):.0e}"
        raise ValueError(
            f"{what}: {size} {unit} are over the limit of {limit:,}. Ask for fewer at a time"
        )


def number(flag: str, text: str) -> float:
    """One finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{flag} = {text.strip()!r:.60} is not valid: it must be a finite number")
    return value


def items(texts: Iterable[str] | None) -> list[str]:
    """The entries of a flag that may be repeated, or hold several between commas."""
    return [item.strip() for text in texts or () for item in text.split(",") if item.strip()]


def numbers(flag: str, texts: Iterable[str]) -> list[float]:
    """Numbers, and ranges first:last:step that include both ends."""
    values: list[float] = []
    for item in items(texts):
        if re.match(r"0\d\d", item):
            raise ValueError(f"{flag} has the entry {item!r:.60}: leave out thousands separators")
        if ":" not in item:
            values.append(number(flag, item))
            continue
        # In decimal, so that 0.1:0.3:0.1 ends at exactly 0.3.
        ends = [Decimal(repr(number(flag, part))) for part in item.split(":")]
        if len(ends) != 3 or ends[2] <= 0 or ends[1] < ends[0]:
            raise ValueError(
                f"{flag} = {item!r:.60} is not valid: a range is first:last:step, going upwards"
            )
        first, last, step = ends
        count = int((last - first) / step) + 1
        check_size(flag, len(values) + count)
        values += [float(first + index * step) for index in range(count)]
    if not values:
        raise ValueError(f"{flag} is empty. Give one or more numbers")
    return values


def settings(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """name=value entries."""
    found: dict[str, str] = {}
    for item in items(texts):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals):
            raise ValueError(f"{flag} takes name=value, as in {example}, not {item!r:.60}")
        if name in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name] = value
    return found


def named_numbers(flag: str, texts: Iterable[str] | None) -> dict[str, float]:
    """name=number entries."""
    entries = settings(flag, texts, "sigma=0.2").items()
    return {name: number(f"{flag} {name}", value) for name, value in entries}


def literal(text: str) -> Setting:
    """A method's setting, as the simplest type that its text allows."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
