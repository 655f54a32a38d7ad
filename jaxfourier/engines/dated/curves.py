"""A market's curves and cash dividends, as compiled code reads them."""

from types import ModuleType
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.validation import Numbers
from ...market import Curve, Dividends, Market, is_cash, is_curve

_LEAST_KNOTS = 32  # A curve is padded to this many. A longer one gets four times as many.
_NEVER = 1e6  # Years: the date of a dividend that is only padding.
_DIVIDENDS = jax.tree.structure(Dividends([1.0], [0.0]))


class Ramps(NamedTuple):
    """A curve's rate times time, as a sum of ramps that begin at `times`. It needs no search."""

    times: Numbers
    slopes: Numbers

    @classmethod
    def of(cls, xp: ModuleType, curve: Curve) -> Self:
        """NaN if the curve is out of order."""
        times, rates = xp.asarray(curve.times), xp.asarray(curve.zero_rates)
        gaps = xp.where((xp.diff(times) > 0) & (times[0] >= 0), xp.diff(times), xp.nan)
        forwards = xp.concatenate([rates[:1], xp.diff(times * rates) / gaps, rates[-1:]])
        return cls(xp.append(0.0, times), xp.append(rates[:1], xp.diff(forwards)))

    def accrue(self, time: Array) -> Array:
        """At a knot, the slope is the one just after it."""
        since = time[..., None] - self.times
        return (jnp.where(since >= 0, since, 0) * self.slopes).sum(axis=-1)


class Curves(NamedTuple):
    """What the market has beyond its flat rates. Each is None if it has none."""

    rates: Ramps | None
    yields: Ramps | None
    cash: Dividends | None
    is_flat: Numbers  # Whether all three are absent, or only padding.

    @classmethod
    def of(cls, xp: ModuleType, market: Market) -> Self:
        """In NumPy or in JAX."""
        rates, yields = (
            Ramps.of(xp, x) if is_curve(x) else None for x in (market.rate, market.dividend)
        )
        cash = market.dividend if is_cash(market.dividend) and len(market.dividend.times) else None
        return cls(rates, yields, cash, rates is None and yields is None and cash is None)

    def padded(self, with_cash: bool) -> Self:
        """With lists of a few fixed lengths, so that a new curve needs no new program."""
        knots = _LEAST_KNOTS
        while any(
            x is not None and len(x.times) > knots for x in (self.rates, self.yields, self.cash)
        ):
            knots *= 4
        rates, yields = (
            Ramps(*(pad(field, knots) for field in ramps or ((), ())))
            for ramps in (self.rates, self.yields)
        )
        times, amounts = ((), ()) if self.cash is None else (self.cash.times, self.cash.amounts)
        cash = unchecked_dividends(pad(times, knots, _NEVER), pad(amounts, knots))
        return self._replace(rates=rates, yields=yields, cash=cash if with_cash else None)

    def aged(self, time: Array) -> Self:
        """With the dividends that much nearer."""
        if self.cash is None:
            return self
        return self._replace(cash=unchecked_dividends(self.cash.times - time, self.cash.amounts))


def unchecked_dividends(times: Numbers, amounts: Numbers) -> Dividends:
    """Without the constructor's checks, which padding and derivatives would fail."""
    return jax.tree.unflatten(_DIVIDENDS, [times, amounts])


def pad(values: Numbers, size: int, filler: float = 0.0) -> np.ndarray:
    """The values, and then the filler."""
    padded = np.full(size, filler)
    padded[: len(values)] = values
    return padded
