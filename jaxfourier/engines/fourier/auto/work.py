"""What `Auto` knows of one maturity as it goes."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ....kernels import window
from ....kernels.elementary import precision
from ....kernels.fusion import keep
from ....kernels.waves import TILE
from ..smile import Blocks, Task
from .interpolant import Interpolant

SEGMENT = 128  # A band's nodes are sampled and summed this many at a time.
MOST_NODES = 512  # In the first grid.


def sharpness() -> float:
    """The Kaiser parameter of the windows between bands, which leak exp(-it): below rounding."""
    return 1 - math.log(precision().eps)


class Estimate(NamedTuple):
    """What is known of each strike: the columns' values, and the errors in them."""

    columns: Array
    errors: Array  # `excess`, after `error` in a row of its own where the two differ.

    @classmethod
    def blank(cls, task: Task, blocks: Blocks) -> "Estimate":
        """Zeros for one smile. A density, which is both digitals at once, has the extra row."""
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

    order: Array | float
    log_moment: Array | float  # Divided out of the integrand, so that it cannot overflow.
    tol: Array | float
    origins: Array  # The orders from which moments are probed, downward and upward,
    distances: Array  # and how far from them.

    @property
    def is_central(self) -> Array | bool:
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
    segments: Array  # Its number of nodes, over `SEGMENT`.

    @property
    def limit(self) -> Array:
        """The frequency at which it ends."""
        return 2 * math.pi * SEGMENT * self.segments / self.period

    @property
    def interval(self) -> Array:
        """The log-strikes of one period."""
        return self.centre + jnp.array([-0.5, 0.5]) * self.period

    def windows(self, share: Array, complete: Array) -> Array:
        """At shares of its limit: the part that the band below left, and that left to the next."""
        ramps = jnp.stack([jnp.where(self.floor > 0, share * (self.limit / self.floor), 1), share])
        steps = keep(window.rise(ramps, sharpness()))
        return jnp.stack([jnp.where(self.floor > 0, steps[0], 1), jnp.where(complete, 0, steps[1])])


class GridState(NamedTuple):
    """The grid that is being tried, what its test found, and what the strikes still lack."""

    band: Band
    segment: Array  # The one being sampled. They go from the top down to 0.
    first: Band  # The first grid, once it has passed.
    attempts: Array
    lacking: Array  # The log-strike interval that lacks frequencies,
    rest: Array  # and a bound on what it lacks.
    unfinished: Array

    tail: Tail
    advance: Array  # See `phase_advance`.
    complete: Array  # No band above this one is needed.
    sizes: Array  # `mass`, `noise` and `left_out`, stacked so that one loop adds them up.
    mismatch: Array  # Of the interpolant: (real or imaginary, columns, checks).
    passed: Array  # The test for aliasing.
    error: Array

    @property
    def mass(self) -> Array:
        """The sum of the moduli of each column's terms."""
        return self.sizes[0]

    @property
    def noise(self) -> Array:
        """The rounding error of each column's sum."""
        return self.sizes[1]

    @property
    def left_out(self) -> Array:
        """The mass that the upper window leaves to the next band."""
        return self.sizes[2]


class Request(NamedTuple):
    """Tiles `tile` to `last`. Tile 0 is `extra`, and the others are the nodes from `first` on."""

    extra: Array  # Complex points off the grid.
    step: Array
    first: Array
    tile: Array
    last: Array


class Samples(NamedTuple):
    """The integrand at the requested nodes."""

    terms: Array  # (tiles, real or imaginary, columns, TILE), times the step.
    noise: Array  # Each term's relative rounding error, in units of the precision.
    log_cf: Array  # On the latest tile, from which the fields below come too.
    tail: Tail
    shortfall: Array  # ln(tail / target), for the column that lacks most,
    decay: Array  # and the power of the frequency by which that falls.
    advance: Array  # See `phase_advance`.

    @classmethod
    def blank(cls, columns: int) -> "Samples":
        """Zeros for the longest request."""
        tiles, zero, zeros = 1 + MOST_NODES // TILE, jnp.zeros(()), jnp.zeros(columns)
        terms, noise = jnp.zeros((tiles, 2, columns, TILE)), jnp.zeros((tiles, TILE))
        log_cf = jnp.zeros(TILE, complex)
        return cls(terms, noise, log_cf, Tail(zeros, zeros), zero, zero, zero + 0j)


class Scan(NamedTuple):
    """The modulus of a user's formula along the line, and how far the formula can be used."""

    u: Array
    level: Array  # Re log_cf there, and at the nearest peak if it has any.
    cutoff: Array  # The formula is not used beyond this frequency.
    fault: Array  # Why not: `SOUND` if it has merely died.

    def highest_beyond(self, limit: Array) -> Array:
        """The highest level from `limit` on."""
        return jnp.where(self.u >= limit, self.level, -jnp.inf).max()


class PanelState(NamedTuple):
    """How far the interpolant of a costly model has come."""

    stage: Array
    panel: Array
    width: Array  # To try next, in the interpolant's variable.
    weights: Array  # What an error in the interpolant costs each column, per unit of frequency.
    retry_limit: Array  # Up to this frequency, a second survey must be right within a factor of e.
    relaxation: Array  # How much more the solver may err, where the function is small.


class Best(NamedTuple):
    """Each strike's best estimate over the lines so far."""

    estimate: Estimate
    history: Array  # Two rows: the pass that gave it, and 1 if a line was chosen for the strike.


class Wings(NamedTuple):
    """The next pass along a line near a saddle point."""

    passes: Array  # How many have been made.
    target: Array  # The highest log-strike that lacks digits, or -inf.
    lacks_line: Array
    moments: Array  # The orders between which they are finite, from the second pass on.


class Tape(NamedTuple):
    """The accepted grids, a row each, and how far the adjoint has replayed them."""

    rows: Array
    length: Array
    row: Array
    segment: Array
    by_survival: Array  # The weight on ln P(no default), until the first segment has taken it.


_UNSET: Any = None  # The order of the steps, not the type checker, ensures that a field is set.


class Work(NamedTuple):
    """The state that the steps hand on. A field is None unless a step has filled it in."""

    estimate: Estimate
    trial: Array  # What the grid being tried would add to the columns.
    best: Best = _UNSET  # Only with `rtol`.
    wings: Wings = _UNSET  # Only with `rtol`.
    survival: Array | None = None  # Each column's derivative of the chance of no jump to 0.
    line: Line | None = None  # None for the central line, when there is no other.
    interpolant: Interpolant = _UNSET  # Of the costly factors, if there are any.
    panels: PanelState = _UNSET
    scan: Scan = _UNSET
    grid: GridState = _UNSET
    request: Request = _UNSET
    samples: Samples = _UNSET
    tape: Tape = _UNSET
    gradient: Array = _UNSET


def within(interval: Array, log_strike: Array) -> Array:
    """Whether each strike lies in the closed interval."""
    return (interval[0] <= log_strike) & (log_strike <= interval[1])
