"""The Black-Scholes volatility of European prices, as an engine."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from ...core.arrays import namespace
from ...core.validation import FINITE, POSITIVE, Domain, Numbers
from ...market import Market, accruals
from ...runtime.elementwise import Elementwise
from .inverse import log_ratio, solve_where


class BlackQuote(NamedTuple):
    """Options and their prices, in fields that broadcast."""

    price: Numbers
    spot: Numbers
    strike: Numbers
    maturity: Numbers
    interest: Numbers  # r T
    dividends: Numbers  # q T
    is_call: Numbers

    @classmethod
    def of(
        cls, price: Numbers, market: Market, strike: Numbers, maturity: Numbers, is_call: Numbers
    ) -> Self:
        """A bad maturity is kept from the gradient of a shared rate."""
        years = namespace(maturity).where(POSITIVE.contains(maturity), maturity, 1.0)
        interest, dividends = accruals(market, years)
        return cls(price, market.spot, strike, maturity, interest, dividends, is_call)


def _solve(
    price: Array,
    spot: Array,
    strike: Array,
    maturity: Array,
    interest: Array,
    dividends: Array,
    is_call: Array,
) -> Array:
    """Elementwise, from the fields of a `BlackQuote`."""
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


BLACK_VOL = Elementwise(_solve)
