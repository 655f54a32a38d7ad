"""How a model moves between dates, which its characteristic function alone does not say.

Each model declares it in `_dynamics`, as independent factors of the log return: Levy factors,
which remember nothing, and state factors, which remember one number, such as a variance.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias

import jax.numpy as jnp
from jax import Array

from ..core.validation import Numbers

Carry: TypeAlias = Callable[[Array], Array]
"""Takes a function from one date to the next."""


class LevyFactor(Protocol):
    """A model whose increments are independent and stationary."""

    def log_cf(self, u: Array, t: Array) -> Array: ...

    def rebound(self, u: Array, t: Array) -> Numbers | None: ...


class NodeRequest(NamedTuple):
    """What stepping asks of a state factor's nodes. Derivatives hold it fixed."""

    maturity: Array
    typical_step: Array
    longest_step: Array
    highest_frequency: Array
    order: float  # Paths are weighted by powers of the price up to this.
    counts: tuple[int, ...]  # Of nodes, for each size of grid that is compiled,
    choice: Array  # and which of them is in use.
    shear: Array  # The slope, by the state, of the shift in each node's log-prices.


class Nodes(NamedTuple):
    """Of the state. A model without one has a single node, at 0."""

    variance: Array  # A year, of the factor's diffusion.
    today: Array  # The weights that interpolate at today's state.
    offset: Array  # From today's state, in the coordinate in which the shift is linear.
    shift: Array  # Of each node's log-prices.


class Discretisation(Protocol):
    """A state factor on nodes. A count of them is known only within the code for one grid size."""

    @property
    def shift_today(self) -> Array:
        """Of the log-price at today's state. It is 0, but moves with that state."""

    def nodes(self, count: int) -> Nodes: ...

    def coordinate(self, u: Array) -> Array:
        """What `transition` needs to know of each frequency."""

    def least_decay(self, u: Array, step: Array) -> Array:
        """The yearly rate at which steps of these lengths damp a frequency, at the calmest node."""

    def transition(
        self, count: int, coordinates: Array, is_forward: bool
    ) -> Callable[[Array, Array], Carry]:
        """From two dates to the map of a spectrum, as (node, frequency), along Im u = -1/2."""


class Move(NamedTuple):
    """What is expected of a state factor's log return over a period."""

    mean: Array
    variance: Array
    quadratic_variation: Array
    state: Array  # The state's moments at its end.


class StateFactor(Protocol):
    """A factor whose log_cf is affine in its state."""

    @property
    def today(self) -> Array:
        """The state now."""

    @property
    def log_cf(self) -> Callable[[Array, Array], Array]:
        """Of this factor alone."""

    def carry_back(self, u: Array, start: Array, end: Array, later: Array) -> tuple[Array, Array]:
        """a and b in E[exp(i u (X_end - X_start) + later v_end)] = exp(a + b v_start)."""

    def regime(self, time: Array) -> Array:
        """A number that rises whenever the coefficients change."""

    def highest_variance(self, maturity: Array, log_odds: Array) -> Array:
        """That it stays below, but for odds of exp(-log_odds)."""

    def early_variance(self, step: Array) -> Array:
        """Roughly that of its first step."""

    def discretise(self, request: NodeRequest) -> Discretisation: ...

    def moments_today(self) -> Array:
        """The state's, as `move` takes them."""

    def move(self, state: Array, start: Array, end: Array) -> Move: ...


class OpaqueFactor(NamedTuple):
    """A factor whose moves between dates are not known."""

    name: str
    quadratic_variation: Callable[[Array], Array] | None  # Its mean up to a time, if that is known.


class Dynamics(NamedTuple):
    """A model's independent factors, by what they remember."""

    levy: tuple[LevyFactor, ...] = ()
    factors: tuple[StateFactor, ...] = ()
    others: tuple[OpaqueFactor, ...] = ()
    volatility: Numbers | None = None  # If the price is just a geometric Brownian motion.

    @classmethod
    def opaque(cls, model: object, variation: Callable[[Array], Array] | None = None) -> Self:
        """Of a model that says nothing of its paths, but perhaps their quadratic variation."""
        return cls(others=(OpaqueFactor(type(model).__name__, variation),))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """Of a sum of independent models."""
        return cls(
            levy=tuple(factor for part in parts for factor in part.levy),
            factors=tuple(factor for part in parts for factor in part.factors),
            others=tuple(factor for part in parts for factor in part.others),
        )

    def exponent(self, u: Array) -> Array:
        """A year's log_cf of the Levy factors."""
        year, u = jnp.ones(()), jnp.asarray(u, complex)
        return sum((factor.log_cf(u, year) for factor in self.levy), jnp.zeros_like(u))
