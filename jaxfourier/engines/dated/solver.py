"""What a way of pricing dated trades must offer."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from ...models.dynamics import Dynamics
from ..legs import Sensitivities, Valuation
from .trades import Trades

Choice = TypeVar("Choice")
"""What a search decided for a group, as a pytree of floats. Derivatives hold it fixed."""

BY_SPOT, BY_TIME, BY_RATE, BY_MODEL = range(4)
"""The directions of the Greeks' passes. The model's numbers follow on from the last."""


class Wanted(NamedTuple):
    """What a replay is for."""

    delta: Array | bool = False  # In place of the price.
    spot_order: Array | float = 0.0  # Of the derivative being taken by the spot or a level.
    check: Array | float = 0.0  # Further doublings of the dates, to check a gamma or improve it.


Along: TypeAlias = Callable[[Array, Array | float, Array | bool], tuple[Array, Array]]
"""From a direction, `Wanted.check` and the rows to compute: a value and its slope that way.

By the spot they are delta and gamma. Otherwise the value is the price.
"""


@dataclass(frozen=True)
class Solver(abc.ABC, Generic[Choice]):
    """It prices a group of rows that agree in maturity, rates and its own `keys`.

    A group's arrays are filled up with copies of the first row, and `used` says how many are real.
    """

    def for_call(self, dynamics: Dynamics, has_rtol: bool) -> Self | None:
        """The solver to compile, or None if this kind of model has no use for it."""
        return self

    def refusal(self, dynamics: Dynamics, is_continuous: bool) -> str | None:
        """What follows "cannot be priced under", if the model does not say enough."""
        if not dynamics.others:
            return None
        return (
            f"{dynamics.others[0].name}: they depend on how the model moves between dates, which "
            "its log_cf does not say. Use a Levy model, Heston, Bates, PiecewiseHeston or a Sum of "
            "these. If your own model has independent increments, subclass LevyModel and write "
            "only its exponent"
        )

    def accepts(self, trades: Trades) -> Array | bool:
        """Which rows it can try. A plain False spares compiling it."""
        return True

    def keys(self, trades: Trades) -> list[Array]:
        """What else rows must have in common to share their work."""
        return []

    @abc.abstractmethod
    def search(self, trades: Trades, used: Array) -> tuple[Valuation, Choice]:
        """The prices, by as much work as their tolerance needs. It is never differentiated."""

    @abc.abstractmethod
    def replay(self, trades: Trades, used: Array, choice: Choice, wanted: Wanted) -> Array:
        """The same prices or their deltas, in a form that forward mode can follow."""

    def sensitivities(
        self, along: Along, directions: int, trades: Trades, choices: Choice, is_own: Array
    ) -> Sensitivities:
        """Of all the rows, from a pass in each direction. `is_own` marks those that it priced."""
        return from_passes(*lax.map(lambda way: along(way, 0.0, True), jnp.arange(directions)))


def from_passes(values: Array, slopes: Array) -> Sensitivities:
    """From the results of `Along`, with a row for each direction."""
    first_order = slopes[BY_TIME], slopes[BY_RATE], slopes[BY_MODEL:]
    return Sensitivities(values[BY_TIME], values[BY_SPOT], slopes[BY_SPOT], *first_order)


def judged(trades: Trades, price: Array, error: Array) -> Valuation:
    """Accurate where the error is within the tolerance."""
    return Valuation(price, error, error <= trades.allowed_error(price))
