"""What `Auto` knows of one maturity as it goes."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ....kernels import window
from ....kernels.elementary import precision
from ....kernels.fusion import keep
from ..smile import Blocks, Task

SEGMENT = 128
"""A band's nodes are sampled and summed this many at a time."""


def sharpness() -> float:
    """Of the smooth steps between bands, which leak exp(-sharpness)."""
    return 1 - math.log(precision().eps)


class Estimate(NamedTuple):
    """What is known of each strike: the columns' values, and the errors in them."""

    columns: Array
    errors: Array  # `excess`, after `error` in a row of its own where the two differ.

    @classmethod
    def blank(cls, task: Task, blocks: Blocks) -> "Estimate":
        """Room for one smile."""
        rows = len(task.columns), len(task.columns) + task.payoff.cash * task.payoff.asset
        return cls(*(jnp.zeros((blocks.most, count, blocks.width)) for count in rows))

    @property
    def error(self) -> Array:
        """The error of the first column."""
        return self.errors[0]

    @property
    def excess(self) -> Array:
        """Each column's error, less the share of its own peak that it is allowed."""
        return self.errors[-len(self.columns) :]


class Line(NamedTuple):
    """The line Im u = -order, and how accurately to integrate on it."""

    order: Any
    log_moment: Any  # Divided out of the integrand, so that it cannot overflow.
    tol: Any
    origins: Array  # The orders from which moments are probed, downward and upward,
    distances: Array  # and how far from them.

    @property
    def is_central(self) -> Any:
        """Whether the line lies between the poles."""
        return self.order == 0.5

    def weight(self, log_strike: Array) -> Array:
        """The factor in front of the integral."""
        return jnp.exp((1 - self.order) * log_strike + self.log_moment)


class Tail(NamedTuple):
    """For each column, a bound on the integral beyond the last node."""

    total: Array
    hidden: Array  # The part that may come back later, and so may sit at any strike.


class Band(NamedTuple):
    """Equally spaced frequencies from 0, of which the lower ones are faded out."""

    floor: Array  # The limit of the band below, over which this one fades in; 0 for the first grid.
    period: Array  # The width of the log-strikes that its step can tell apart,
    centre: Array  # and their middle.
    segments: Array

    @property
    def limit(self) -> Array:
        """The frequency at which it ends."""
        return 2 * math.pi * SEGMENT * self.segments / self.period

    @property
    def interval(self) -> Array:
        """The log-strikes of one period."""
        return self.centre + jnp.array([-0.5, 0.5]) * self.period

    def windows(self, share: Array, complete: Array) -> Array:
        """At these shares of its limit, what the band below left over, and what it leaves."""
        ramps = jnp.stack([jnp.where(self.floor > 0, share * (self.limit / self.floor), 1), share])
        steps = keep(window.rise(ramps, sharpness()))
        return jnp.stack([jnp.where(self.floor > 0, steps[0], 1), jnp.where(complete, 0, steps[1])])


class GridState(NamedTuple):
    """The grid that is being tried, what its test found, and what the strikes still lack."""

    band: Band
    segment: Array
    first: Band  # The first grid, once it has passed.
    attempts: Array
    lacking: Array  # The log-strike interval that lacks frequencies,
    rest: Array  # and a bound on what it lacks.
    unfinished: Array

    tail: Tail
    advance: Array  # See `phase_advance`.
    complete: Array  # No band above this one is needed.
    sizes: Array  # The modulus of the terms kept, their noise, and the modulus left out.
    mismatch: Array  # Of the interpolant: (real or imaginary, columns, checks).
    passed: Array
    error: Array


class Work(NamedTuple):
    """Each field is None until the step that fills it in."""

    estimate: Estimate
    trial: Array  # What the grid being tried would add to the columns.
    best: Any = None  # Over the lines so far, for `rtol`.
    wings: Any = None
    survival: Any = None  # Each column's derivative of the chance that the price stays above 0.
    line: Line | None = None  # None for the central line, when there is no other.
    interpolant: Any = None  # Of the costly factors, if there are any.
    progress: Any = None
    scan: Any = None
    grid: Any = None
    request: Any = None
    samples: Any = None
    tape: Any = None
    gradient: Any = None


def within(interval: Array, log_strike: Array) -> Array:
    """Whether each strike lies in the closed interval."""
    return (interval[0] <= log_strike) & (log_strike <= interval[1])
