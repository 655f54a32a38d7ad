"""Which quotes a selection leaves out, and why."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.validation import NON_NEGATIVE, as_flags, as_floats
from ..tables.keywords import keyword
from .curves import forward_and_discount, out_of_the_money_delta

_ROUNDING = 1e-12  # A quote on the end of a range is inside it.


def moneyness_and_delta(quotes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Strike over forward, and the size of the out-of-the-money option's forward delta."""
    forward, _ = forward_and_discount(quotes.market, quotes.maturity)
    total_vol = quotes.implied_vol * np.sqrt(quotes.maturity)
    return quotes.strike / forward, out_of_the_money_delta(forward, quotes.strike, total_vol)


def left_out(quotes: Any, asked: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """For each keyword of `Quotes.select` that is set, the reason and the quotes that fail it."""
    moneyness, delta = moneyness_and_delta(quotes)
    for name, values in (("maturity", quotes.maturity), ("moneyness", moneyness)):
        if asked[name] is not None:
            low, high = _range(name, asked[name])
            is_inside = (values >= low * (1 - _ROUNDING)) & (values <= high * (1 + _ROUNDING))
            yield f"outside the {name} range", ~is_inside
    least = {"delta": delta, "volume": quotes.volume, "open_interest": quotes.open_interest}
    for name, values in least.items():
        if (given := asked[f"min_{name}"]) is not None:
            spelt, limit = name.replace("_", " "), _limit(f"min_{name}", given)
            if values is None:
                raise ValueError(
                    f"{keyword(f'min_{name}', limit)} cannot be used: these quotes have no {spelt}"
                )
            yield f"with too little {spelt}", np.nan_to_num(values) < limit
    if asked["where"] is not None:
        mask = np.asarray(as_flags("where", asked["where"]))
        if mask.shape != delta.shape:
            raise ValueError(
                f"where has shape {mask.shape}, but needs one flag for each of the "
                f"{len(delta):,} quotes, in the order of quotes.strike"
            )
        yield "not selected", ~mask


def extent(quotes: Any) -> str:
    """What there is to select from."""
    moneyness, delta = moneyness_and_delta(quotes)
    columns = {"maturity": quotes.maturity, "moneyness": moneyness, "delta": delta}
    columns |= {"volume": quotes.volume, "open interest": quotes.open_interest}
    ranges = (
        f"{name} {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        for name, values in columns.items()
        if values is not None
    )
    return f"{len(delta):,} quotes, with {', '.join(ranges)}"


def _range(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = (
            open_end if end is None else float(as_floats(name, end))
            for end, open_end in zip(pair, (0.0, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise ValueError(
            f"{keyword(name).rstrip('=')} = {pair!r:.60} is not valid: it must be (low, high), "
            "with low <= high. Either may be open"
        )
    return low, high


def _limit(name: str, value: Any) -> float:
    spelt = keyword(name).rstrip("=")
    if np.ndim(limit := NON_NEGATIVE.convert(spelt, value)):
        raise ValueError(f"{spelt} must be one number, not an array")
    if name == "min_delta" and limit >= 1:
        raise ValueError(
            f"{keyword(name, limit)} is not valid: it is a decimal, so for {limit:g} delta pass "
            f"{limit / 100:g}"
        )
    return float(limit)
