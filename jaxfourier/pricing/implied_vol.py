"""Black-Scholes implied volatility."""

from typing import TypeAlias

import jax
from jax import Array

from ..contracts import American, ForwardStart, Vanilla
from ..core.validation import Numbers, as_floats, broadcast_shape, is_traced
from ..market import Market, check_dividends, is_cash
from ..models.levy.black_scholes import BlackScholes
from ..runtime.dispatch import to_device
from ..runtime.runner import Run, Runnable

_Invertible: TypeAlias = Vanilla | American | ForwardStart

_MODEL = BlackScholes(0.2)  # Its volatility is what is sought.


def _invert(run: Run, price: Numbers, market: Market, contract: _Invertible) -> Numbers:
    inversion = contract._inversion(price, market)
    if is_cash(market.dividend) and not any(map(is_traced, jax.tree.leaves((market, contract)))):
        check_dividends(market, contract.maturity)
    return run(*inversion)


def _check(model: BlackScholes, price: Numbers, market: Market, contract: _Invertible) -> None:
    broadcast_shape(price=price, **contract._terms(), **vars(market))


_volatility = Runnable(_invert, _check)


def implied_vol(
    price: Numbers, market: Market, contract: Vanilla | American | ForwardStart
) -> Array:
    """The Black-Scholes volatility, as a decimal a year, that gives each price.

    `price` is today's price of a `Call`, `Put` or `European`, in the units of spot, and
    broadcasts with the market's and the contract's fields. The result is as accurate as
    the price's last digit allows, and differentiable in every input, to any order.

    A `ForwardStart` gives the forward volatility from its start to its maturity. An `American`
    gives the one at which Black-Scholes, with early exercise, is within 1e-6 of its strike of the
    price. That takes far longer with a `Curve`, `Dividends`, or two exercise boundaries.

    It is NaN, with zero derivatives, where no positive volatility gives the price: on or
    outside the no-arbitrage bounds, at maturity or strike 0, and for a NaN price.
    """
    if not isinstance(market, Market):
        raise TypeError(f"market must be an object such as Market(spot=100.0), not {market!r:.80}")
    if not isinstance(contract, _Invertible):
        raise TypeError(
            "contract must be a Call, Put or European, an American or a ForwardStart, "
            f"not {contract!r:.80}"
        )
    return to_device(_volatility(_MODEL, as_floats("price", price), market, contract))
