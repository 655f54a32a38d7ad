"""One pass over the dates, on one grid."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels.rows import tabulate
from ...models.dynamics import SquareRoot, decompose
from ..dated.trades import Rows, Shared, same_time
from .domain import Decay, Tails
from .grid import Grid, ladder_for
from .timeline import ROOM, Timeline, lay_out
from .transition import Nodes, Tables, stillness, tabulate_model, transition


class Layout(NamedTuple):
    """What a kind of contract asks of the grid and the dates."""

    low: Any
    high: Any
    centre: Any = 0.0  # Where prices are read.
    blocks: Any = 0.0  # Of ever shorter first steps, if it is continuous.
    neglected: Any = 0.0  # The share of the price's scale that may lie beyond the range.
    haste: Any = 1.0  # How many times as short as the typical step the steps that matter are.
    brownian: Any = 0.0  # As in `Decay`.
    peak_width: Any = np.inf  # The same.

    @property
    def deviation(self) -> Any:
        """Roughly the log-price's standard deviation, or less if rare jumps set the range."""
        span = self.high - self.low
        return jnp.clip(self.peak_width, span / 100, span / 10)


class Plan(NamedTuple):
    """All that was chosen for a group of contracts. Derivatives hold it fixed."""

    layout: Layout
    cutoff: Array
    step: Array  # A typical time between dates, before any doubling.
    activity: Array
    level: Array
    doublings: Array
    lean: Array  # The slope of the exercise boundary by the variance, which the grid follows.


class Pass(NamedTuple):
    """What a kind of contract sees of one pass."""

    shared: Shared
    lead: Rows  # The terms that the group has in common.
    plan: Plan
    grid: Grid
    timeline: Timeline
    shift: Array  # Of the log-price at today's variance. It is 0, but moves with v0.


Event = Callable[[Array, Array, Any], tuple[Array, Any]]
"""From a date's numbers, the function on the grid and a memo, to the last two anew."""


class Kind(Protocol):
    """A module that says what happens on the dates."""

    IS_FORWARD: bool
    REACHES_MATURITY: bool  # Even if the last date is earlier.
    IS_DISCONTINUOUS: bool  # If the model does not smooth the cuts, it then converges slowly.
    HAS_BOUNDARY: bool  # Whether it finds an exercise boundary, whose slope is `memo.lean`.
    GAMMA_REFINEMENT: tuple[int, int, int]  # If continuous: further levels, doublings and blocks.

    def keys(self, shared: Shared, rows: Rows) -> list[Array]:
        """What contracts must have in common to share a pass."""

    def lay_out(
        self, shared: Shared, rows: Rows, tails: Tails, decay: Decay, log_odds: Array, step: Array
    ) -> Layout:
        """The range for a group. `step` is the longest time between its own dates."""

    def error_powers(self, activity: Array) -> Array:
        """The first powers of the step in a continuous contract's error."""

    def on_date(self, run: Pass, number: Array) -> list[Array]:
        """The numbers for the event of each date."""

    def begin(
        self, run: Pass, size: int, nodes: Nodes, by_spot: Array | bool
    ) -> tuple[Array, Any, Event]:
        """The first function, the first memo, and the event."""

    def end(self, run: Pass, values: Array, nodes: Nodes) -> Array:
        """Rows of values on the grid, with the variance gone."""

    def read(self, run: Pass, values: Array, memo: Any, rows: Rows, by_spot: Array | bool) -> Array:
        """The prices, or their deltas if `by_spot`."""


def induct(
    kind: Kind, shared: Shared, rows: Rows, used: Array, plan: Plan, by_spot: Array | bool
) -> tuple[Array, Array]:
    """A group's prices at the plan's level and number of dates, and the lean that it found."""
    dynamics, lead, layout = decompose(shared.model), rows.first(), plan.layout
    ladder, level = ladder_for(dynamics), plan.level.astype(jnp.int32)
    grid = Grid.over(layout.low, layout.high, ladder, level)
    doublings = plan.doublings.astype(jnp.int32)
    timeline = lay_out(shared, lead.maturity, layout.blocks, doublings, kind.REACHES_MATURITY)
    longest = shared.step_range(lead.maturity)[1] / 2.0**doublings
    tables = tabulate_model(
        dynamics,
        grid,
        ladder,
        level,
        lead.maturity,
        (plan.step, longest),
        plan.cutoff,
        kind.IS_FORWARD,
        plan.lean,
    )
    shift = jnp.zeros(()) if tables.scheme is None else tables.scheme.shift_today
    run = Pass(shared, lead, plan, grid, timeline, shift)
    steps = tabulate(functools.partial(_steps, kind, run, tables), timeline.last, ROOM, 64)

    def at_size(shape: tuple[int, int]) -> tuple[Array, Any]:
        between, nodes = transition(tables, *shape, kind.IS_FORWARD)
        values, memo, event = kind.begin(run, shape[1], nodes, by_spot)
        values, memo = _march(steps, timeline.last, between, event, values, memo)
        found = kind.end(run, values, nodes)
        return jnp.pad(found, ((0, 0), (0, ladder.most_points - shape[1]))), memo

    branches = [functools.partial(at_size, shape) for shape in ladder.shapes]
    values, memo = lax.switch(ladder.column("shape")[level], branches)

    def read(index: Array) -> Array:
        some = Rows(*(None if field is None else field[index] for field in rows))
        return kind.read(run, values, memo, some, by_spot)

    return tabulate(read, used, len(rows.spot), 32), memo.lean if kind.HAS_BOUNDARY else plan.lean


def _steps(kind: Kind, run: Pass, tables: Tables, index: Array) -> Array:
    """In the order taken: the transition's terms, whether the last one serves, and the event's."""
    timeline, way = run.timeline, 1 if kind.IS_FORWARD else -1
    # One more date on either side gives the steps before these too.
    index = index[0] - 1 + jnp.arange(len(index) + 2, dtype=jnp.int32)
    number = jnp.clip(index if kind.IS_FORWARD else timeline.last - index, 0, timeline.last)
    dates = timeline.date(number)
    start, end = (dates[:-1], dates[1:])[::way]
    stretch = timeline.stretch(number[1:] if kind.IS_FORWARD else number[:-1])
    is_same = (abs(jnp.diff(end - start)) <= same_time() * end[1:]) & (jnp.diff(stretch) == 0)
    for factor in decompose(run.shared.model).variances:
        process = SquareRoot.of(factor)
        is_same &= jnp.diff(process.piece(start) + process.piece(end)) == 0
    terms = start[1:], end[1:], stillness(tables, run.grid, (end - start)[1:])
    return jnp.stack([*terms, is_same, *kind.on_date(run, number[1:-1])], axis=1)


def _march(
    steps: Array, count: Array, between: Any, event: Event, values: Array, memo: Any
) -> tuple[Array, Any]:
    def equal_steps(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        first = state[0]
        carry = between(*steps[first, :3])

        def goes_on(state: tuple[Array, Array, Any]) -> Array:
            return (state[0] == first) | ((state[0] < count) & (steps[state[0], 3] > 0))

        def step(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            values, memo = event(steps[state[0], 4:], *state[1:])
            return state[0] + 1, carry(values), memo

        return lax.while_loop(goes_on, step, state)

    start = jnp.int32(0), values, memo
    return lax.while_loop(lambda state: state[0] < count, equal_steps, start)[1:]
