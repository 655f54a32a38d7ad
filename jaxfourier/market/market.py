"""The spot price with its rates."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import EitherArray, compare, namespace
from ..core.record import PlainRecord, built_quickly
from ..core.validation import FINITE, NON_NEGATIVE, POSITIVE, Numbers, broadcast_shape
from ..runtime.dispatch import on_host, to_device
from .curve import Curve, accrue, is_curve
from .dividends import Dividends, is_cash, present_values


@built_quickly
class Market(PlainRecord):
    """The spot price, the interest rate and the dividend yield, or cash `Dividends`.

    Rates are continuously compounded decimals a year. Each is a number, a `Curve`, or an
    array of zero rates that broadcasts with the contracts. `spot` broadcasts too.
    """

    spot: Numbers
    rate: Numbers | Curve
    dividend: Numbers | Curve | Dividends

    def __init__(
        self,
        spot: Numbers,
        rate: Numbers | Curve = 0.0,
        dividend: Numbers | Curve | Dividends = 0.0,
    ) -> None:
        fields = vars(self)
        fields["spot"] = POSITIVE.convert("spot", spot)
        fields["rate"] = rate if is_curve(rate) else FINITE.convert("rate", rate)
        is_record = is_curve(dividend) or is_cash(dividend)
        fields["dividend"] = dividend if is_record else FINITE.convert("dividend", dividend)
        broadcast_shape(**fields)

    def discount(self, maturity: Numbers) -> Array:
        """Today's value of one unit of cash paid at `maturity`, in years."""
        xp, market, years = self._with_maturity(maturity)
        return _as_result(xp.exp(-accrue(market.rate, years)))

    def forward(self, maturity: Numbers) -> Array:
        """The forward price for delivery at `maturity`, in years."""
        xp, market, years = self._with_maturity(maturity)
        if xp is np:
            check_dividends(market, years)
        spot, interest, dividends = xp.broadcast_arrays(market.spot, *accruals(market, years))
        return _as_result(spot * xp.exp(interest - dividends))

    def _with(self, **fields: object) -> "Market":
        """A copy with other fields, unchecked, as compiled code needs."""
        copy = object.__new__(Market)
        vars(copy).update(vars(self), **fields)
        return copy

    def _with_maturity(self, maturity: Numbers) -> tuple[ModuleType, "Market", EitherArray]:
        """The array library and its inputs: NumPy for a direct call, to compile nothing."""
        years = NON_NEGATIVE.convert("maturity", maturity)
        if direct := on_host(self, years):
            return np, direct[0], np.asarray(direct[1])
        return jnp, self, jnp.asarray(years, float)


def _as_result(values: EitherArray) -> Array:
    return values if isinstance(values, Array) else to_device(values)


def accruals(market: Market, maturity: Numbers) -> tuple[Numbers, Numbers]:
    """r T and q T. For cash dividends q is the yield that is worth as much, and NaN if none is."""
    if not is_cash(market.dividend):
        return accrue(market.rate, maturity), accrue(market.dividend, maturity)
    xp = namespace(maturity)
    paid = present_values(market.dividend, market.rate, maturity).sum(axis=0)
    share = xp.divide(*xp.broadcast_arrays(paid, market.spot))
    yielded = xp.where(share < 1, -xp.log1p(-xp.where(share < 1, share, 0)), np.nan)
    return accrue(market.rate, maturity), yielded


def check_dividends(market: Market, maturity: Numbers) -> None:
    """Raise ValueError if concrete cash dividends up to a maturity use up the spot."""
    if not is_cash(market.dividend):
        return
    paid = present_values(market.dividend, market.rate, np.asarray(maturity)).sum(axis=0)
    if np.any(excess := compare(paid, market.spot) >= 0):
        value, spot, years = (
            np.broadcast_to(x, excess.shape).flat[excess.argmax()]
            for x in (paid, market.spot, maturity)
        )
        raise ValueError(
            f"the dividends up to maturity {years:g}, with amounts {market.dividend.amounts}, are "
            f"worth {value:g} today. That is not valid: it must be less than spot = {spot:g}"
        )
