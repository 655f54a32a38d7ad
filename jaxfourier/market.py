"""Spot, rates and the forwards and discount factors that follow from them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .record import Record
from .validation import FINITE, NON_NEGATIVE, POSITIVE, Numbers, broadcast_shape, is_traced


class Curve(Record):
    """A term structure of continuously compounded zero rates, as decimals a year.

    `times` are increasing maturities in years. The forward rate is constant between
    them, and the zero rate is constant before the first and after the last.
    """

    times: Numbers
    zero_rates: Numbers

    def __init__(self, times: Numbers, zero_rates: Numbers) -> None:
        self.times = NON_NEGATIVE.convert("times", times)
        self.zero_rates = FINITE.convert("zero_rates", zero_rates)
        shapes = np.shape(self.times), np.shape(self.zero_rates)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1 or shapes[0] == (0,):
            raise ValueError(
                "times and zero_rates must be non-empty lists of one length, "
                f"but have shapes {shapes[0]} and {shapes[1]}"
            )
        if not is_traced(self.times) and (np.diff(np.asarray(self.times)) <= 0).any():
            raise ValueError(f"times = {self.times} is not valid: it must be strictly increasing")


def _accrue(rate: Any, maturity: Array) -> Array:
    """Rate times maturity; NaN on a curve whose traced times are out of order."""
    if not isinstance(rate, Curve):
        return jnp.multiply(*jnp.broadcast_arrays(rate, maturity))
    times, zero_rates = jnp.asarray(rate.times), jnp.asarray(rate.zero_rates)
    accrued = jnp.interp(maturity, times, times * zero_rates)
    accrued = jnp.where(maturity < times[0], zero_rates[0] * maturity, accrued)
    accrued = jnp.where(maturity >= times[-1], zero_rates[-1] * maturity, accrued)
    return jnp.where((times[0] >= 0) & (jnp.diff(times) > 0).all(), accrued, jnp.nan)


class Market(Record):
    """The spot price, the interest rate and the dividend yield.

    Rates are continuously compounded decimals a year. Each is a number, a `Curve`, or an
    array of zero rates that broadcasts with the contracts. `spot` broadcasts too.
    """

    spot: Numbers
    rate: Numbers | Curve
    dividend: Numbers | Curve

    def __init__(
        self, spot: Numbers, rate: Numbers | Curve = 0.0, dividend: Numbers | Curve = 0.0
    ) -> None:
        self.spot = POSITIVE.convert("spot", spot)
        self.rate = rate if isinstance(rate, Curve) else FINITE.convert("rate", rate)
        self.dividend = (
            dividend if isinstance(dividend, Curve) else FINITE.convert("dividend", dividend)
        )
        broadcast_shape(spot=self.spot, rate=self.rate, dividend=self.dividend)

    def discount(self, maturity: Numbers) -> Array:
        """Today's value of one unit of cash paid at `maturity`, in years."""
        return jnp.exp(-accruals(self, maturity)[0])

    def forward(self, maturity: Numbers) -> Array:
        """The forward price for delivery at `maturity`, in years."""
        interest, dividends = jnp.broadcast_arrays(*accruals(self, maturity))
        return jnp.multiply(*jnp.broadcast_arrays(self.spot, jnp.exp(interest - dividends)))


def accruals(market: Market, maturity: Numbers) -> tuple[Array, Array]:
    """r T and q T."""
    years = jnp.asarray(NON_NEGATIVE.convert("maturity", maturity), float)
    return _accrue(market.rate, years), _accrue(market.dividend, years)
