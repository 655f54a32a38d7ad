"""A book's market, from what the user gives, what its file says, and a market to fall back on."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.keywords import keyword
from ..market import Curve, Dividends, Market
from ..quotes.curves import forward_and_discount
from .files import BookFile

MarketField: TypeAlias = float | np.ndarray | Curve | Dividends

_FAR_FROM_SPOT = 20  # Strikes that are all this many times above or below it are in another unit.
_USUAL_CARRY = 0.25  # A year. A rate or a yield beyond it was probably meant in percent.
_SHORTEST = 0.02  # Years. Over less than a week, a forward's rounding would pass for a yield.


class MarketSource(NamedTuple):
    """Any of a `Market`'s fields, and what a note calls the place that they came from."""

    name: str
    fields: Mapping[str, MarketField]


def market_for(
    file: BookFile | None, given: MarketSource, fallback: MarketSource | None, notes: list[str]
) -> Market:
    """Each field from the user, else the file, else the fallback. Assumptions go to `notes`.

    The file's forwards are kept, unless the user gives a dividend.
    """
    others = [fallback] if fallback else []
    if file is None:
        return _merged([given, *others], "there is", notes)
    columns = {"spot": file.spot, "rate": file.rate, "dividend": file.dividend}
    own = {name: values for name, values in columns.items() if values is not None}
    sources, forward = [given, MarketSource(file.name, own), *others], file.forward
    has_spot = any("spot" in source.fields for source in sources)
    if forward is not None and not has_spot:
        own["spot"] = forward
    market = _merged(sources, f"{file.name} has", notes)
    if forward is None:
        return market
    if not has_spot:
        notes.append(
            f"{file.name} has no spot, so each row's forward gives it one (see {keyword('spot')})."
        )
        grown, _ = forward_and_discount(market, file.maturity)
        return Market(forward * forward / grown, market.rate, market.dividend)
    if "dividend" in given.fields:
        notes.append(
            f"The forwards follow {keyword('dividend')}, and those in {file.name} are unused."
        )
        return market
    notes.append(f"The forwards in {file.name} set each row's dividend yield.")
    carried, _ = forward_and_discount(Market(market.spot, market.rate), file.maturity)
    yields = np.log(carried / forward) / np.where(file.maturity > 0, file.maturity, np.inf)
    return Market(market.spot, market.rate, yields)


def _merged(sources: list[MarketSource], subject: str, notes: list[str]) -> Market:
    """Each field from the first source that has it. `subject` opens the error for no spot."""
    used: dict[str, MarketSource] = {}
    for field in ("spot", "rate", "dividend"):
        if first := next((source for source in sources if field in source.fields), None):
            used[field] = first
    if "spot" not in used:
        raise ValueError(f"{subject} no spot price. Give {keyword('spot')}")
    if sum(bool(source.fields) for source in sources) > 1:
        listed = ", ".join(f"{field} from {source.name}" for field, source in used.items())
        notes.append(f"The market takes its {listed}.")
    if "rate" not in used:
        notes.append(f"No interest rate was given, so it is 0 (see {keyword('rate')}).")
    return Market(**{field: source.fields[field] for field, source in used.items()})


def unit_warnings(file: BookFile, market: Market, is_price: np.ndarray) -> Iterator[str]:
    """For numbers that look to be in another unit. `is_price` says which strikes are prices."""
    ratio = np.where(is_price, file.strike / market.spot, 1)
    if (ratio > _FAR_FROM_SPOT).all() or (ratio < 1 / _FAR_FROM_SPOT).all():
        cure = f"check {keyword('spot')} and {keyword('strike_scale')}"
        yield f"Every strike is far from spot: {cure}."
    forward, discount = forward_and_discount(market, file.maturity)
    accruals = np.abs(np.log([discount, forward * discount / market.spot]))
    if (carry := (accruals / np.maximum(file.maturity, _SHORTEST)).max()) > _USUAL_CARRY:
        yield f"A rate or dividend yield reaches {carry:.0%} a year: check it."
