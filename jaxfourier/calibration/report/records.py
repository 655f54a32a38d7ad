"""A fit as plain data: CSV with a row for each quote, and values that JSON can hold."""

import csv
import io
import math

import numpy as np

from ...quotes import Quotes, forward_and_discount, moneyness_and_delta


def as_csv(quotes: Quotes, price: np.ndarray, vol: np.ndarray, residuals: np.ndarray) -> bytes:
    """Each quote's terms, and its market and model values. What the quotes lack is left out."""
    forward, discount = forward_and_discount(quotes.market, quotes.maturity)
    columns = {
        "maturity": quotes.maturity,
        "strike": quotes.strike,
        "type": np.where(quotes.is_call, "call", "put"),
        "forward": forward,
        "discount": discount,
        "delta": moneyness_and_delta(quotes)[1],
        "bid": quotes.bid,
        "ask": quotes.ask,
        "market_price": quotes.price,
        "model_price": price,
        "bid_vol": quotes.bid_vol,
        "ask_vol": quotes.ask_vol,
        "market_vol": quotes.implied_vol,
        "model_vol": vol,
        "error_vol_points": residuals,
    }
    known = {name: values.tolist() for name, values in columns.items() if values is not None}
    text = io.StringIO()
    rows = (map(as_json, row) for row in zip(*known.values(), strict=True))
    csv.writer(text, lineterminator="\n").writerows([known, *rows])
    return text.getvalue().encode()


def as_json(value: object) -> object:
    """Tuples become lists, and a number that is not finite becomes None."""
    if isinstance(value, dict):
        return {name: as_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
