"""Dated contracts in their market, as flat rows. Every number is a float."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ...core.validation import Numbers
from ...market import present_values
from .curves import Curves, Ramps, unchecked_dividends
from .schedule import Schedule
from .terms import Terms

Own = TypeVar("Own", bound=Terms, covariant=True)

_PER_ROW = ("terms", "spot", "rate", "dividend", "own_model")


class Accuracy(NamedTuple):
    """As `Auto` takes them."""

    tol: Numbers
    rtol: Numbers  # 0 for no such limit.


class Trades(NamedTuple, Generic[Own]):
    """The first five fields have a value for each row, and all rows share the others."""

    terms: Own
    spot: Numbers
    rate: Numbers  # It adds to the curve of rates, as `dividend` does to that of yields.
    dividend: Numbers
    own_model: list[Array] | None  # Numbers that take the place of the shared model's.
    curves: Curves
    schedule: Schedule
    tolerance: Accuracy
    model: Numbers  # Its numeric leaves; or, for a solver, the model itself.

    @property
    def maturity(self) -> Array:
        """In years."""
        return self.terms.maturity

    def rows(self) -> tuple[object, ...]:
        """The fields that have a value for each row."""
        return tuple(getattr(self, name) for name in _PER_ROW)

    def with_rows(self, rows: tuple[object, ...]) -> Self:
        """With these in place of its own."""
        return self._replace(**dict(zip(_PER_ROW, rows, strict=True)))  # type: ignore[arg-type]

    def shared(self) -> Self:
        """Without its rows."""
        return self.with_rows((None,) * len(_PER_ROW))

    def map_rows(self, function: Callable[[Array], Array]) -> Self:
        """With the function applied to each field of the rows."""
        return self.with_rows(jax.tree.map(function, self.rows()))

    def take(self, index: Array | int | slice) -> Self:
        """Some of the rows. Row 0 stands for a group, in all that its rows have in common."""
        return self.map_rows(lambda field: field[index])

    def date(self, number: Array) -> Array:
        """The contract's own dates, from number 1. Number 0 is now."""
        return self.schedule.date(self.maturity, number)

    def discount(self, time: Array) -> Array:
        """exp(-r t)."""
        return jnp.exp(-_accrued(self.rate, self.curves.rates, time))

    def retained(self, time: Array) -> Array:
        """exp(-q t)."""
        return jnp.exp(-_accrued(self.dividend, self.curves.yields, time))

    def carry(self, time: Array) -> Array:
        """(r - q) t."""
        interest = _accrued(self.rate, self.curves.rates, time)
        return interest - _accrued(self.dividend, self.curves.yields, time)

    def escrow(self, until: Array) -> Array:
        """Today's value of the cash dividends up to and including a time."""
        if (cash := self.curves.cash) is None:
            return jnp.zeros_like(until)
        if self.curves.rates is not None:
            on_curve = jnp.exp(-self.curves.rates.accrue(cash.times))
            cash = unchecked_dividends(cash.times, cash.amounts * on_curve)
        return present_values(cash, self.rate, until).sum(axis=0)

    def escrowed_spot(self) -> Array:
        """The part of the spot that the model moves."""
        return self.spot - self.escrow(self.maturity)

    def scale(self) -> Array:
        """What the tolerance is a share of."""
        asset = self.escrowed_spot() * self.retained(self.maturity)
        return jnp.maximum(asset, self.terms.strike * self.discount(self.maturity))

    def allowed_error(self, price: Array) -> Array:
        """Under both tolerances."""
        tol, rtol = self.tolerance
        return jnp.minimum(tol * self.scale(), jnp.where(rtol > 0, rtol * abs(price), jnp.inf))


def _accrued(flat: Array, curve: Ramps | None, time: Array) -> Array:
    return flat * time if curve is None else flat * time + curve.accrue(time)
