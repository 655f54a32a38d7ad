"""One pass over the dates, on one grid."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...kernels.rows import tabulate
from ...models.base import dynamics_of
from ...models.dynamics import Carry
from ..dated.schedule import same_time
from ..dated.trades import Trades
from .grid import Grid, ladder_for
from .recursion import Event, Memo, Mesh, Pass, Recursion
from .timeline import MOST_STEPS, timeline_for
from .transition import Transition

_STEPS_AT_A_TIME, _ROWS_AT_A_TIME = 64, 32


class _Step(NamedTuple):
    """A row of the table of steps: an event, and then the way to the next date."""

    start: Array
    end: Array
    filter_strength: Array
    repeats: Array  # 1 if the step before has the same transition.
    event: Array  # The recursion's numbers.

    @classmethod
    def of(cls, row: Array) -> "_Step":
        return cls(*row[: len(cls._fields) - 1], row[len(cls._fields) - 1 :])  # type: ignore[call-arg]


def induct(
    recursion: Recursion[Memo], trades: Trades, used: Array, mesh: Mesh, delta: Array | bool
) -> tuple[Array, Array]:
    """A group's prices or deltas on this mesh, and the slope of any exercise boundary."""
    lead, extent = trades.take(0), mesh.extent
    ladder, level = ladder_for(dynamics_of(trades.model)), mesh.level.astype(jnp.int32)
    grid = Grid.over(extent.low, extent.high, ladder, level)
    doublings = mesh.doublings.astype(jnp.int32)
    timeline = timeline_for(lead, extent.gradings, doublings, recursion.reaches_maturity)
    transition = Transition.on(grid, lead, mesh, recursion.is_forward)
    shift = jnp.zeros(()) if transition.state is None else transition.state.shift_today
    run = Pass(lead, mesh, grid, timeline, shift)
    some_steps = functools.partial(_steps, recursion, run, transition)
    steps = tabulate(some_steps, timeline.last, MOST_STEPS, _STEPS_AT_A_TIME)

    def at_size(count: int, points: int) -> tuple[Array, Memo]:
        between, nodes = transition.at_size(count, points), transition.nodes(count)
        values, memo, event = recursion.begin(run, points, nodes, delta)
        values, memo = _march(steps, timeline.last, between, event, values, memo)
        found = recursion.end(run, values, nodes)
        return jnp.pad(found, ((0, 0), (0, ladder.most_points - points))), memo

    branches = [functools.partial(at_size, *shape) for shape in ladder.shapes]
    values, memo = lax.switch(ladder.shape_numbers[level], branches)

    def read(index: Array) -> Array:
        return recursion.read(run, values, memo, trades.take(index), delta)

    return tabulate(read, used, len(trades.spot), _ROWS_AT_A_TIME), recursion.boundary_slope(memo)


def _steps(recursion: Recursion, run: Pass, transition: Transition, index: Array) -> Array:
    """These rows of the table, in the order that they are taken."""
    timeline, is_forward = run.timeline, recursion.is_forward
    # One more date on either side gives the steps before these too.
    index = index[0] - 1 + jnp.arange(len(index) + 2, dtype=jnp.int32)
    number = jnp.clip(index if is_forward else timeline.last - index, 0, timeline.last)
    dates = timeline.date(number)
    start, end = (dates[:-1], dates[1:]) if is_forward else (dates[1:], dates[:-1])
    stretch = timeline.stretch(number[1:] if is_forward else number[:-1])
    repeats = (abs(jnp.diff(end - start)) <= same_time() * end[1:]) & (jnp.diff(stretch) == 0)
    for factor in dynamics_of(run.lead.model).factors:
        repeats &= jnp.diff(factor.regime(start) + factor.regime(end)) == 0
    strength = transition.filter_strength((end - start)[1:])
    events = recursion.on_dates(run, number[1:-1])
    return jnp.stack([start[1:], end[1:], strength, repeats, *events], axis=1)


def _march(
    steps: Array,
    count: Array,
    between: Callable[[Array, Array, Array], Carry],
    event: Event[Memo],
    values: Array,
    memo: Memo,
) -> tuple[Array, Memo]:
    """A transition is worked out once for each stretch of equal steps."""

    def equal_steps(state: tuple[Array, Array, Memo]) -> tuple[Array, Array, Memo]:
        first, opening = state[0], _Step.of(steps[state[0]])
        carry = between(opening.start, opening.end, opening.filter_strength)

        def goes_on(state: tuple[Array, Array, Memo]) -> Array:
            at = state[0]
            return (at == first) | ((at < count) & (_Step.of(steps[at]).repeats > 0))

        def step(state: tuple[Array, Array, Memo]) -> tuple[Array, Array, Memo]:
            at, values, memo = state
            values, memo = event(_Step.of(steps[at]).event, values, memo)
            return at + 1, carry(values), memo

        return lax.while_loop(goes_on, step, state)

    start = jnp.int32(0), values, memo
    return lax.while_loop(lambda state: state[0] < count, equal_steps, start)[1:]
