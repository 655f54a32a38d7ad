"""The dates of one pass: the contract's own, or those that stand in for every instant."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..dated.schedule import Schedule, same_time
from ..dated.trades import Trades

MOST_STEPS = 2**14
"""In one pass."""
MOST_GRADINGS = 12
_NEAR = 0.1  # A dividend within this share of the end of a stretch takes its place.


class Timeline(NamedTuple):
    """Dates from number 0, which is now, to number `last`."""

    last: Array
    date: Callable[[Array], Array]
    stretch: Callable[[Array], Array]  # Steps that end in one stretch move together.
    last_is_own: Array  # False if maturity was added to the contract's dates.


def timeline_for(
    lead: Trades, gradings: Array, doublings: Array, reaches_maturity: bool
) -> Timeline:
    """Whichever kind the contract needs."""
    own = _own_dates(lead.schedule, lead.maturity, reaches_maturity)
    graded, is_continuous = _graded(lead, gradings, doublings), lead.schedule.is_continuous > 0
    return Timeline(
        jnp.where(is_continuous, graded.last, own.last),
        lambda number: jnp.where(is_continuous, graded.date(number), own.date(number)),
        lambda number: jnp.where(is_continuous, graded.stretch(number), own.stretch(number)),
        is_continuous | own.last_is_own,
    )


def _own_dates(schedule: Schedule, maturity: Array, reaches_maturity: bool) -> Timeline:
    """A date today needs no step, and is left to the caller."""
    given, skipped = schedule.size.astype(jnp.int32), schedule.has_today.astype(jnp.int32)
    is_short = (schedule.date(maturity, given) < maturity * (1 - same_time())) & reaches_maturity
    count = given - skipped + is_short

    def date(number: Array) -> Array:
        own = schedule.date(maturity, number + skipped)
        return jnp.where((number >= count) & reaches_maturity, maturity, own)

    def stretch(number: Array) -> Array:
        # Theta shortens only the first of listed steps, and maturity moves only the last.
        ends = (number > 1).astype(jnp.int32) + (number >= count)
        return jnp.where(schedule.is_listed > 0, jnp.where(schedule.is_moving > 0, number, ends), 0)

    return Timeline(count, date, stretch, ~is_short)


def _graded(lead: Trades, gradings: Array, doublings: Array) -> Timeline:
    """Stretches that end at maturity / 4^n and at each dividend, each in equal steps.

    Short first steps resolve a spot near the barrier or the exercise boundary. Every stretch is
    doubled alike, so that the error has an expansion in the step.
    """
    maturity, cash, powers = lead.maturity, lead.curves.cash, np.arange(MOST_GRADINGS, -1, -1)
    ends = maturity * jnp.where(powers <= gradings, jnp.asarray(0.25**powers, float), 0)
    if cash is not None:
        times = cash.times
        is_due = (times < maturity * (1 - same_time())) & (cash.amounts > 0)
        # Two ends that nearly coincide would be moved past each other by a derivative.
        is_near = (abs(times[:, None] - ends[None]) < _NEAR * ends[None]) & is_due[:, None]
        ends = jnp.where(is_near.any(axis=0) & (powers > 0), 0, ends)
        ends = jnp.sort(jnp.append(ends, jnp.where(is_due, times, 0)))
    starts = jnp.append(0.0, ends[:-1])
    lengths, horizon = lax.stop_gradient((ends - starts, jnp.sqrt(ends * maturity)))
    is_real = lengths > same_time() * ends
    steps = jnp.ceil(2 * lengths / jnp.where(is_real, horizon, 1) - 1e-3)
    steps = jnp.where(is_real, jnp.maximum(steps, 1), 0).astype(jnp.int32) << doublings
    totals = jnp.cumsum(steps, dtype=jnp.int32)

    def stretch(number: Array) -> Array:
        return (totals[:-1] < number[..., None]).sum(axis=-1, dtype=jnp.int32)

    def date(number: Array) -> Array:
        at = stretch(number)
        left = (totals[at] - number) / jnp.maximum(steps[at], 1)
        return jnp.where(number > 0, ends[at] - left * (ends[at] - starts[at]), 0)

    return Timeline(totals[-1], date, stretch, jnp.array(True))
