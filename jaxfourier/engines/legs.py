"""What a contract asks of the engines, and what they give back."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..core.arrays import namespace
from ..core.validation import Numbers
from ..market import Market, SpotSlopes
from ..runtime.layout import Layout
from ..runtime.packing import Models

Terms = TypeVar("Terms")


class Valuation(NamedTuple):
    """Prices, NaN where an input is invalid, and what the engine knows of their accuracy."""

    price: Numbers
    error: Numbers  # NaN if the method gives no estimate.
    accurate: Numbers

    @classmethod
    def from_table(cls, table: Numbers) -> Self:
        """From the one array that a program gives."""
        return cls(table[0], table[1], table[2] != 0)

    def as_table(self) -> Numbers:
        """One array of floats, with the fields on its first axis."""
        return namespace(self.price).stack([self.price, self.error, self.accurate.astype(float)])


class Sensitivities(NamedTuple):
    """Prices and their derivatives, as `Greeks` defines them. All are NaN unless it is accurate."""

    price: Numbers
    delta: Numbers
    gamma: Numbers
    theta: Numbers
    rho: Numbers
    by_model: Numbers  # By each of the model's numbers, on a first axis.

    @classmethod
    def from_table(cls, table: Numbers) -> Self:
        """From the one array that a program gives."""
        return cls(*table[:_NAMED], table[_NAMED:])  # type: ignore[call-arg]

    def as_table(self) -> Numbers:
        """One array of floats, with the fields on its first axis."""
        xp = namespace(self.price)
        return xp.concatenate([xp.stack(self[:_NAMED]), self.by_model])


_NAMED = Sensitivities._fields.index("by_model")


def table_height(model: Layout, with_greeks: bool) -> int:
    """How many numbers an engine gives for each contract."""
    return _NAMED + model.size if with_greeks else len(Valuation._fields)


def read_table(table: Numbers, with_greeks: bool) -> Valuation | Sensitivities:
    """Those numbers by name."""
    return Sensitivities.from_table(table) if with_greeks else Valuation.from_table(table)


class PricingEngine(Protocol):
    """An engine that values legs, with a `Valuation`."""

    def for_greeks(self) -> Self:
        """Its twin that gives `Sensitivities`."""

    def trace(self, model: Numbers, leg: "Leg", /) -> Numbers:
        """As in `runtime.runner.Engine`."""

    def prepare(self, model: Layout, leg: "Leg", /) -> Callable[[Models, "Leg"], Numbers]:
        """As in `runtime.runner.Engine`."""


class Leg(NamedTuple, Generic[Terms]):
    """A part of a contract that one engine values. The contract is the weighted sum of its legs.

    Its terms and its market broadcast to the shape of the contract's prices.
    """

    engine: PricingEngine
    terms: Terms
    market: Market
    method: Numbers
    weight: float = 1.0
    # For a market whose spot was made from the contract's: how time and the rate move that spot.
    spot_slopes: Callable[[], SpotSlopes] | None = None


def withhold(accurate: Numbers, values: Numbers) -> Numbers:
    """NaN where a value is not accurate. Adding it leaves the other gradients alone."""
    return values + namespace(values).where(accurate, 0.0, np.nan)
