"""What stepping asks of a kind of recursion, and what it shows it of one pass over the dates."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.validation import Numbers
from ...models.dynamics import Nodes
from ..dated.trades import Trades
from .grid import Grid
from .survey import Survey
from .timeline import Timeline

Memo = TypeVar("Memo")
"""What a date leaves for the next, beside the function on the grid."""

Event: TypeAlias = Callable[[Array, Array, Memo], tuple[Array, Memo]]
"""From a date's numbers, the function on the grid and the memo, to the last two anew."""


class Extent(NamedTuple):
    """What a recursion asks of the grid and the dates."""

    low: Numbers
    high: Numbers
    centre: Numbers = 0.0  # Where prices are read.
    gradings: Numbers = 0.0  # How often a continuous contract's first steps are halved.
    neglected: Numbers = 0.0  # The share of the price's scale that may lie beyond the range.
    shortening: Numbers = 1.0  # The typical step over the steps that matter most.
    peak_width: Numbers = np.inf  # See `Decay.peak_width`.

    @property
    def deviation(self) -> Array:
        """Roughly the log-price's standard deviation, or less if rare jumps set the range."""
        span = self.high - self.low
        return jnp.clip(self.peak_width, span / 100, span / 10)


class Mesh(NamedTuple):
    """The grid and the dates that were chosen for a group. Derivatives hold them fixed."""

    extent: Extent
    cutoff: Array  # These three are the model's, as in `Decay`.
    activity: Array
    brownian: Array
    step: Array  # A typical time between dates, before any doubling.
    level: Array  # Of the grid, on its `Ladder`.
    doublings: Array  # Of a continuous contract's dates.
    shear: Array  # The slope of the exercise boundary by the state, which the grid follows.


class Pass(NamedTuple):
    """One pass over the dates."""

    lead: Trades  # The first row, for all that the group has in common.
    mesh: Mesh
    grid: Grid
    timeline: Timeline
    shift: Array  # Of the log-price at today's state. It is 0, but moves with that state.


class GammaCheck(NamedTuple):
    """For a continuous contract, whose barrier or boundary magnifies the errors of gamma nearby.

    Distances are from there to the spot, in standard deviations of the log-price.
    """

    distance: Callable[..., Array]  # From the trades, price, delta, gamma and that deviation.
    safe: float  # A greater distance needs no check.
    least: tuple[float, float]  # Nearer, two gammas agree by chance: without a state, and with one.
    levels: int  # Gamma's mesh has this many more of each than the price's.
    doublings: int
    gradings: int
    is_convex: bool = False  # Whether gamma cannot be negative.


@dataclass(frozen=True)
class Recursion(abc.ABC, Generic[Memo]):
    """The function that lives on the grid, and what a date does to it."""

    is_forward: ClassVar[bool] = False  # A density goes forward, and a value backward.
    reaches_maturity: ClassVar[bool] = True  # Even if the last date is earlier.
    has_jump: ClassVar[bool] = False  # If the model does not smooth it, convergence is slow.
    has_boundary: ClassVar[bool] = False  # Whether it finds an exercise boundary.
    gamma_check: ClassVar[GammaCheck | None] = None

    def keys(self, trades: Trades) -> list[Array]:
        """What trades must have in common to share a pass, beyond their maturity and rates."""
        return []

    @abc.abstractmethod
    def extent(self, trades: Trades, survey: Survey) -> Extent:
        """For a group."""

    def error_powers(self, activity: Array) -> Array:
        """The first powers of the step in a continuous contract's error. These are a Bermudan's."""
        return jnp.array([1.0, 1.5, 2.0])

    @abc.abstractmethod
    def on_dates(self, run: Pass, number: Array) -> list[Array]:
        """The numbers for the events of these dates."""

    @abc.abstractmethod
    def begin(
        self, run: Pass, size: int, nodes: Nodes, delta: Array | bool
    ) -> tuple[Array, Memo, Event[Memo]]:
        """The first function, as (node, point), the first memo, and the event."""

    def end(self, run: Pass, values: Array, nodes: Nodes) -> Array:
        """Rows of values on the grid, with the state gone. By default, those at today's state."""
        return jnp.matmul(nodes.today[None], values, precision="highest")

    @abc.abstractmethod
    def read(
        self, run: Pass, values: Array, memo: Memo, trades: Trades, delta: Array | bool
    ) -> Array:
        """The prices of some of the group, or their deltas."""

    def boundary_slope(self, memo: Memo) -> Array:
        """Of the last exercise boundary, by the state."""
        return jnp.zeros(())
