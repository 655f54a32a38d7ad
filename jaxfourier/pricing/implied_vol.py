"""Black-Scholes implied volatility."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..contracts import American, ForwardStart, Vanilla
from ..core.arrays import namespace
from ..core.validation import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numbers,
    as_floats,
    broadcast_shape,
)
from ..engines.black.inverse import log_ratio, solve_where
from ..market import Market, accruals, check_dividends, is_cash
from ..runtime.dispatch import on_host, to_device, traced
from ..runtime.padding import elementwise
from .dated import american_vol


def _solve(
    price: Array,
    spot: Array,
    strike: Array,
    maturity: Array,
    interest: Array,
    dividends: Array,
    is_call: Array,
) -> Array:
    """Elementwise, given r T and q T."""
    checks = []

    def screen(value: Array, domain: Domain) -> Array:
        """A harmless stand-in for bad entries, which would spoil shared gradients."""
        checks.append(domain.contains(value))
        return jnp.where(checks[-1], value, 1)

    spot, strike, maturity = (screen(field, POSITIVE) for field in (spot, strike, maturity))
    interest, dividends = screen(interest, FINITE), screen(dividends, FINITE)
    discount, retained, root_time = jnp.exp(-interest), jnp.exp(-dividends), jnp.sqrt(maturity)
    price, spot, strike, interest, dividends, is_call, discount, retained, root_time = (
        jnp.broadcast_arrays(
            price, spot, strike, interest, dividends, is_call, discount, retained, root_time
        )
    )
    is_call, asset, cash = is_call.astype(bool), spot * retained, strike * discount

    k = log_ratio(strike, spot) - (interest - dividends)
    intrinsic = jnp.where(is_call, asset - cash, cash - asset)
    time_value = price - jnp.where(is_call == (k >= 0), 0, intrinsic)
    headroom = jnp.where(is_call, asset, cash) - price
    valid = price > 0
    for check in checks:
        valid &= jnp.broadcast_to(check, valid.shape)
    total = solve_where(valid, jnp.where(k >= 0, k, -k), time_value, headroom)
    # Dividing NaN by the root would carry it into the gradient of a shared maturity.
    missing = jnp.isnan(total)
    return jnp.where(missing, jnp.nan, jnp.where(missing, 1, total) / root_time)


def _apply(solve: Any, price: Any, market: Market, contract: Any) -> Any:
    spot, strike, maturity = market.spot, contract.strike, contract.maturity
    xp = namespace(maturity)
    # A bad maturity must not reach the gradient of a shared rate.
    accrued = accruals(market, xp.where(POSITIVE.contains(maturity), maturity, 1.0))
    if isinstance(contract, ForwardStart):
        # It is worth as much as an option today on the shares that grow into one by the start.
        is_valid = NON_NEGATIVE.contains(contract.start)
        start = xp.where(is_valid, contract.start, 0.0)
        before = accruals(market, start)
        spot = spot * xp.exp(-before[1])
        strike, maturity = strike * spot, xp.where(is_valid, maturity - start, -1.0)
        accrued = accrued[0] - before[0], accrued[1] - before[1]
    return solve(price, spot, strike, maturity, *accrued, contract.is_call)


_solve_now = elementwise(_solve)
_traced_vol = traced(functools.partial(_apply, _solve))
_traced_american_vol = traced(american_vol.traced_vol)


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
    if not isinstance(contract, Vanilla | American | ForwardStart):
        raise TypeError(
            "contract must be a Call, Put or European, an American or a ForwardStart, "
            f"not {contract!r:.80}"
        )
    has_cash = is_cash(market.dividend)
    if has_cash and isinstance(contract, ForwardStart):
        raise ValueError("a ForwardStart has no implied vol with cash Dividends. Give a yield")
    arguments, is_american = (
        (as_floats("price", price), market, contract),
        isinstance(contract, American),
    )
    broadcast_shape(price=arguments[0], **vars(contract), **vars(market))
    if not (direct := on_host(*arguments)):
        return (_traced_american_vol if is_american else _traced_vol)(*arguments)
    if has_cash:
        check_dividends(direct[1], direct[2].maturity)
    return to_device(
        american_vol.direct_vol(*direct) if is_american else _apply(_solve_now, *direct)
    )
