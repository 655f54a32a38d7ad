"""The base of a dated contract's own terms, and the payoffs that they are written with."""

import abc
from typing import ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...core.record import PlainRecord
from ...core.validation import Numbers
from .schedule import Schedule


class Claim(NamedTuple):
    """`cash` + `shares` S, paid if the price S is above `level`, or with a `side` of -1 below."""

    cash: Numbers
    shares: Numbers = 0.0
    level: Numbers = 0.0
    side: Numbers = 1.0

    def pays(self, price: Array) -> Array:
        """At this price."""
        return jnp.where(self.side * (price - self.level) > 0, self.cash + self.shares * price, 0)


def vanilla(strike: Numbers, sign: Numbers) -> Claim:
    """A call for a `sign` of 1, and a put for -1."""
    return Claim(cash=-sign * strike, shares=sign, level=strike, side=sign)


class Today(Protocol):
    """What terms may ask of their trades' market and dates."""

    @property
    def spot(self) -> Array: ...

    @property
    def schedule(self) -> Schedule: ...

    def discount(self, time: Array) -> Array: ...

    def retained(self, time: Array) -> Array: ...

    def carry(self, time: Array) -> Array: ...


class Terms(PlainRecord):
    """Numbers that broadcast, with one value for each trade. Subclasses add their own.

    A solver prices one subclass, whose methods say what happens on the dates.
    """

    strike: Numbers  # The tolerance is a share of the larger of it and the spot.
    maturity: Numbers
    takes_cash_dividends: ClassVar[bool] = False

    @abc.abstractmethod
    def is_settled(self, today: Today) -> Array | bool:
        """Whether nothing that matters is still random, although it has not expired."""

    @abc.abstractmethod
    def settled_value(self, today: Today) -> Array:
        """The price if it is settled, or has expired."""

    def exercise_value(self, today: Today) -> Array | None:
        """What the holder could take now instead of waiting, if the contract has such a right."""
        return None

    def levels(self) -> list[Array]:
        """Any prices, other than the strike, at which something happens on a date."""
        return []

    def aged(self, time: Array) -> Self:
        """After this much time has passed. The dates are not its concern."""
        return eqx.tree_at(lambda terms: terms.maturity, self, self.maturity - time)
