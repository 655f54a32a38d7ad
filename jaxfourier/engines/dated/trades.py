"""Contracts and their market as compiled code sees them. Every number is a float."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...contracts.dates import SAME_TIME
from ...kernels.elementary import precision
from ...market import Curve, Dividends, present_values


class Rows(NamedTuple):
    """What may differ from one contract to the next."""

    spot: Any
    strike: Any
    maturity: Any
    sign: Any  # 1 for a call and -1 for a put.
    rate: Any  # It adds to the shared curve, as the next does.
    dividend: Any
    lower: Any = 0.0
    upper: Any = float("inf")
    rebate: Any = 0.0
    start: Any = 0.0
    volatility: Any = None  # In place of a Black-Scholes model's own.

    def first(self) -> "Rows":
        """The row that stands for a group."""
        return jax.tree.map(lambda field: field[0], self)

    def payoff(self, level: Array) -> Array:
        """The vanilla payoff on this level."""
        gain = self.sign * (level - self.strike)
        return jnp.where(gain > 0, gain, 0)


class Ramps(NamedTuple):
    """A curve's rate times time, as a sum of ramps that begin at `times`. It needs no search."""

    times: Any
    slopes: Any

    @classmethod
    def of(cls, xp: Any, curve: Curve) -> "Ramps":
        """NaN if the curve is out of order."""
        times, rates = xp.asarray(curve.times), xp.asarray(curve.zero_rates)
        gaps = xp.where((xp.diff(times) > 0) & (times[0] >= 0), xp.diff(times), xp.nan)
        forwards = xp.concatenate([rates[:1], xp.diff(times * rates) / gaps, rates[-1:]])
        return cls(xp.append(0.0, times), xp.append(rates[:1], xp.diff(forwards)))

    def accrue(self, time: Array) -> Array:
        """At a knot, the slope is the one just after it."""
        since = time[..., None] - self.times
        return (jnp.where(since >= 0, since, 0) * self.slopes).sum(axis=-1)


class Shared(NamedTuple):
    """What all the contracts of one call have in common. Flags are 0 or 1."""

    model: Any
    rates: Ramps | None
    yields: Ramps | None
    cash: Dividends | None
    dates: Any  # The first `count` are in use, if they are listed.
    count: Any
    is_listed: Any
    shortest: Any  # Of the steps to the listed dates, like the next.
    longest: Any
    is_continuous: Any
    knocks_in: Any
    past_count: Any
    past_total: Any  # Of the fixings or, for a geometric mean, their logarithms.
    tol: Any
    rtol: Any  # 0 for no such limit.
    is_flat: Any = 0.0  # Whether any curves and cash dividends are only padding.
    elapsed: Any = 0.0  # Brings the listed dates nearer, all together, for theta.
    dates_move: Any = 0.0  # Whether a derivative moves them one by one.
    spot_order: Any = 0.0  # Of the derivative that is being taken by the spot or the barriers.
    gamma_round: Any = 0.0  # Further doublings of the dates, to check a gamma or to improve it.

    def discount(self, rows: Rows, time: Array) -> Array:
        """exp(-r t)."""
        return jnp.exp(-_accrued(rows.rate, self.rates, time))

    def retained(self, rows: Rows, time: Array) -> Array:
        """exp(-q t)."""
        return jnp.exp(-_accrued(rows.dividend, self.yields, time))

    def carry(self, rows: Rows, time: Array) -> Array:
        """(r - q) t."""
        return _accrued(rows.rate, self.rates, time) - _accrued(rows.dividend, self.yields, time)

    def escrow(self, rows: Rows, until: Array) -> Array:
        """Today's value of the cash dividends up to and including a time."""
        if self.cash is None:
            return jnp.zeros_like(until)
        amounts = self.cash.amounts
        if self.rates is not None:
            amounts *= jnp.exp(-self.rates.accrue(self.cash.times))
        cash = jax.tree.unflatten(jax.tree.structure(self.cash), [self.cash.times, amounts])
        return present_values(cash, rows.rate, until).sum(axis=0)

    def escrowed_spot(self, rows: Rows) -> Array:
        """The part of the spot that the model moves."""
        return rows.spot - self.escrow(rows, rows.maturity)

    def scale(self, rows: Rows) -> Array:
        """What the tolerance is a share of."""
        asset = self.escrowed_spot(rows) * self.retained(rows, rows.maturity)
        return jnp.maximum(asset, rows.strike * self.discount(rows, rows.maturity))

    def allowed(self, rows: Rows, price: Array) -> Array:
        """The error that each price may have."""
        relative = jnp.where(self.rtol > 0, self.rtol * abs(price), jnp.inf)
        return jnp.minimum(self.tol * self.scale(rows), relative)

    @property
    def has_today(self) -> Array:
        """Whether the first date is now."""
        return (self.is_listed > 0) & (self.count > 0) & (self.dates[0] == 0)

    def date(self, maturity: Array, number: Array) -> Array:
        """The contract's own dates, from number 1. Number 0 is now."""
        listed = self.dates[jnp.clip(number - 1, 0, len(self.dates) - 1)]
        listed = jnp.where((number > 0) & (listed > 0), listed - self.elapsed, 0)
        return jnp.where(self.is_listed > 0, listed, maturity * number / jnp.maximum(self.count, 1))

    def step_range(self, maturity: Array) -> tuple[Array, Array]:
        """The shortest and the longest time between the contract's own dates, or to maturity."""
        even = maturity / jnp.maximum(self.count, 1)
        last = maturity - self.date(maturity, self.count.astype(jnp.int32))
        shortest = jnp.minimum(
            self.shortest, jnp.where(last > same_time() * maturity, last, maturity)
        )
        listed = shortest, jnp.maximum(self.longest, last)
        return jnp.where(self.is_listed > 0, listed[0], even), jnp.where(
            self.is_listed > 0, listed[1], even
        )


def same_time() -> float:
    """Times that differ by less than this share are one."""
    return max(SAME_TIME, 4 * float(precision().eps))


def _accrued(flat: Array, curve: Ramps | None, time: Array) -> Array:
    return flat * time if curve is None else flat * time + curve.accrue(time)
