"""A fit as plain data: a row for each quote, and a summary for scripts."""

import csv
import io
import math
from typing import Any

import numpy as np

from ...quotes import forward_and_discount, moneyness_and_delta


def quote_columns(fit: Any) -> dict[str, list[Any]]:
    """Each quote's terms, and its market and model values. What the quotes lack is left out."""
    quotes = fit.quotes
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
        "model_price": fit.price,
        "bid_vol": quotes.bid_vol,
        "ask_vol": quotes.ask_vol,
        "market_vol": quotes.implied_vol,
        "model_vol": fit.implied_vol,
        "error_vol_points": fit.residuals,
    }
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def as_csv(columns: dict[str, list[Any]]) -> bytes:
    """With every digit."""
    text = io.StringIO()
    rows = zip(*_plain(columns).values(), strict=True)
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue().encode()


def summary(fit: Any, name: str) -> dict[str, Any]:
    """Only what JSON has. A number that is not finite becomes None."""
    figures = (
        "status parameters standard_errors rmse rmse_at_the_money rmse_in_the_wings within_bid_ask "
        "converged on_bound runaway unidentified feller steps notes"
    )
    quotes = fit.quotes
    return _plain(
        {
            "model": name,
            **{figure: getattr(fit, figure) for figure in figures.split()},
            "largest_error": float(abs(fit.residuals).max()),
            "quotes": len(quotes),
            "expiries": len(np.unique(quotes.maturity)),
            "dropped": quotes.dropped,
            "quote_notes": quotes.notes,
        }
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
