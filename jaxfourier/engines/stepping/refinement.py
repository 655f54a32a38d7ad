"""Finer grids and more dates, until their differences are within the tolerance.

A contract with dates of its own is priced on two grids, one twice as fine. A continuous one is
also priced with ever more dates, and extrapolated by Richardson's rule.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels.elementary import precision
from ...kernels.fusion import one_kernel
from ...models.dynamics import decompose
from ..dated.trades import Rows, Shared
from ..fourier.smile import choose
from . import timeline
from .domain import survey
from .grid import Ladder, ladder_for
from .induction import Kind, Plan, induct
from .pilot import Pilot

_POWERS = 3  # That are extrapolated away.
_MOST_DOUBLINGS = 12
_BUDGET = 5e8  # Points times dates in one pass, which bounds the time that a hopeless case takes.
_SOON = 0.025  # Years. A later date's exercise boundary is smoothed over the variance's nodes.
_TAIL_SHARE = 0.05  # Of the tolerance, for what lies beyond the grid.


class _Search(NamedTuple):
    level: Array  # Of the finer grid.
    top: Array  # The most doublings.
    prices: Array  # As (coarser or finer grid, doublings, contract).
    is_known: Array
    last_gap: Array  # Between the two grids before these.
    price: Array
    error: Array
    goes_on: Array
    pilot: Pilot


def _richardson(powers: Array, top: Array) -> Array:
    """The weight of each number of doublings, up to `top`, that removes these powers."""
    weights = (jnp.arange(_MOST_DOUBLINGS + 1) == top).astype(float)
    for power in powers:
        weights += (weights - jnp.append(weights[1:], 0)) / (2**power - 1)
    return weights


def _weights(kind: Kind, shared: Shared, plan: Plan, top: Array) -> Array:
    extrapolated = _richardson(kind.error_powers(plan.activity), top)
    return jnp.where(shared.is_continuous > 0, extrapolated, jnp.arange(len(extrapolated)) == 0)


def _combine(weights: Array, prices: Array) -> Array:
    return jnp.where(weights[:, None] != 0, weights[:, None] * prices, 0).sum(axis=-2)


def _is_affordable(ladder: Ladder, level: Array, top: Array, count: Array) -> Array:
    """Whether a pass can have this level, and `top` doublings of `count` dates."""
    nodes, dates = ladder.column("nodes"), count * 2.0**top
    costs = ladder.column("points") * nodes * (1 + nodes / 16)
    fits = (level < len(costs)) & (top <= _MOST_DOUBLINGS) & (dates <= timeline.ROOM)
    return fits & (costs[level.astype(jnp.int32)] * dates <= _BUDGET)


def _for_gamma(kind: Kind, shared: Shared, rows: Rows, plan: Plan) -> tuple[Plan, Array]:
    """Finer than the price needs, since a barrier or boundary nearby magnifies gamma's errors.

    If that is not affordable, it is the price's own plan, and the flag is false.
    """
    dynamics, further = decompose(shared.model), shared.gamma_round
    levels, doublings, blocks = kind.GAMMA_REFINEMENT
    levels += further > 1
    if dynamics.variances or precision().bits < 64:  # It would take minutes, or magnify rounding.
        levels = doublings = blocks = 0
    layout = plan.layout._replace(blocks=plan.layout.blocks + blocks)
    level, top = plan.level + levels, plan.doublings + doublings + further
    count = timeline.lay_out(shared, rows.maturity[0], layout.blocks, jnp.int32(0), True).last
    is_affordable = _is_affordable(ladder_for(dynamics), level, top, count)
    finer = plan._replace(layout=layout, level=level, doublings=top)
    return choose(is_affordable, finer, plan), is_affordable


def repeat(
    kind: Kind, shared: Shared, rows: Rows, used: Array, plan: Plan, by_spot: Array | bool
) -> Array:
    """The prices that `search` found, or their deltas, in a form that can be differentiated."""
    is_gamma = (shared.is_continuous > 0) & (shared.spot_order + by_spot >= 2)
    finer, is_affordable = _for_gamma(kind, shared, rows, plan)
    plan = choose(is_gamma, finer, plan)
    top = plan.doublings.astype(jnp.int32)
    weights = _weights(kind, shared, plan, top)

    def add(doublings: Array, total: Array) -> Array:
        found = induct(kind, shared, rows, used, plan._replace(doublings=doublings), by_spot)[0]
        return total + weights[doublings] * found

    is_refused = (shared.gamma_round != 0) & ~is_affordable
    first = jnp.where(is_refused, top + 1, jnp.maximum(top - _POWERS, 0))
    found = lax.fori_loop(first, top + 1, add, jnp.zeros_like(rows.spot))
    return found * jnp.where(is_refused, jnp.nan, 1)


def search(kind: Kind, shared: Shared, rows: Rows, used: Array) -> tuple[Array, Array, Plan]:
    """A group's prices, their errors, and the plan that gave them."""
    dynamics, maturity = decompose(shared.model), rows.maturity[0]
    ladder, is_continuous = ladder_for(dynamics), shared.is_continuous > 0
    tol = jnp.where(shared.rtol > 0, jnp.minimum(shared.tol, 1e-4 * shared.rtol), shared.tol)
    log_odds = -jnp.log(_TAIL_SHARE * tol)
    first_top = jnp.where(is_continuous, _POWERS + 1, 0).astype(jnp.int32)
    step = maturity / jnp.where(is_continuous, 64, jnp.maximum(shared.count, 1))
    shortest, longest = shared.step_range(maturity)
    tails, decay = survey(shared.model, dynamics, maturity, step, log_odds)
    layout = kind.lay_out(shared, rows, tails, decay, log_odds, longest)
    layout = layout._replace(low=layout.low - 1e-6, high=layout.high + 1e-6)
    plan = Plan(layout, decay.cutoff, step, decay.activity, *jnp.zeros(3))

    count = timeline.lay_out(shared, maturity, layout.blocks, jnp.int32(0), True).last
    highest = np.pi / ladder.steps(layout.high - layout.low)
    # What a step leaves of the highest frequency, as a negative logarithm.
    damping = jnp.where(is_continuous, step, shortest) * decay.at(highest)
    wanted = -jnp.log(tol) * jnp.where(is_continuous, 0.3 * jnp.maximum(layout.haste / 4, 1), 0.13)
    # With no cut on its dates and a model that smooths, the coarsest grids reach about 1e-6.
    is_cut = kind.IS_DISCONTINUOUS or kind.HAS_BOUNDARY
    is_easy = (not is_cut) & (decay.activity > 0.5) & (not dynamics.variances)
    wanted = jnp.where(is_easy, jnp.minimum(wanted, 0.4 * jnp.log(2e-6 / tol)), wanted)
    is_coarse = step * decay.at(highest / 2) < wanted
    first_level = 1 + jnp.minimum(is_coarse.sum(dtype=jnp.int32), 2 if dynamics.variances else 4)
    soonest = shared.date(maturity, 1 + shared.has_today.astype(jnp.int32))
    leans = kind.HAS_BOUNDARY and bool(dynamics.variances)
    is_kinked = leans & (is_continuous | (soonest < _SOON))
    first_level = jnp.where(is_kinked, jnp.maximum(first_level, 2), first_level)
    scale, is_used = shared.scale(rows), jnp.arange(len(rows.spot)) < used
    is_affordable = functools.partial(_is_affordable, ladder, count=count)

    def missing(state: _Search) -> Array:
        behind = state.top - jnp.arange(_MOST_DOUBLINGS + 1)[None]
        return (behind >= 0) & (behind <= jnp.array([[_POWERS], [_POWERS + 1]])) & ~state.is_known

    def judge(state: _Search) -> _Search:
        level, top, (_, fine) = state.level, state.top, state.prices
        weights = _weights(kind, shared, plan, top)
        coarse, price = _combine(weights, state.prices)
        dates = count * 2.0**top
        # Two grids may agree by chance, unless the coarser had already resolved the step.
        left = 1 / 4 if dynamics.variances else jnp.minimum(16 * jnp.exp(-damping[level - 1]), 1)
        is_rough = kind.IS_DISCONTINUOUS and not dynamics.variances
        caution, share = (1 + 2 * left, left / 3) if is_rough else (1, left / 16)
        # Across an upright grid, a kink's error falls only by about a third a level.
        caution = jnp.where(is_kinked, jnp.where(state.pilot.lean == 0, 3, 2), caution)
        # Where the model smooths, the finer grid is that much better than the coarser.
        gain = jnp.clip(10 * jnp.exp((damping[level - 1] - damping[level]) / 2), 1e-3, 1)
        gain = jnp.where(is_continuous | bool(dynamics.variances) | jnp.isnan(gain), 1, gain)
        in_space = gain * jnp.maximum(caution * abs(price - coarse), share * state.last_gap)
        in_space += jnp.where(level == first_level, state.pilot.doubt * scale, 0)
        in_time = jnp.where(
            is_continuous, _error_in_time(kind.error_powers(plan.activity), top, fine), 0
        )

        rounding = 4 * precision().eps * abs(weights).sum() * jnp.sqrt(dates + 16)
        beyond = jnp.where(decay.cutoff < jnp.inf, jnp.exp(-step * decay.at(decay.cutoff)), 0)
        floor = scale * (_TAIL_SHARE * tol + rounding + layout.neglected + beyond)
        room = jnp.where(is_used, shared.allowed(rows, price) - floor, 0)
        space, time = (jnp.where(room > 0, x / room, 0) for x in (in_space, in_time))
        is_finer = (space.max() > jnp.minimum(time.max(), 0.5 + time.max() / 8)) & is_affordable(
            level + 1, top
        )
        is_denser = ~is_finer & (time.max() > 0.5 * space.max()) & is_affordable(level, top + 1)
        goes_on = ((space + time).max() > 1) & (is_finer | is_denser)
        is_finer, is_denser = is_finer & goes_on, is_denser & goes_on
        return _Search(
            level + is_finer,
            top + is_denser,
            jnp.where(is_finer, fine[None], state.prices),
            jnp.where(is_finer, state.is_known[1] & jnp.array([[True], [False]]), state.is_known),
            jnp.where(is_finer, abs(price - coarse), state.last_gap),
            price,
            in_space + in_time + floor,
            goes_on,
            state.pilot,
        )

    def advance(state: _Search) -> _Search:
        grid, doublings = jnp.divmod(jnp.argmax(missing(state)), _MOST_DOUBLINGS + 1)
        pilot = state.pilot
        wanted = plan._replace(
            level=jnp.where(pilot.is_running, pilot.level, state.level - 1 + grid),
            doublings=jnp.where(pilot.is_running, jnp.minimum(first_top, _POWERS), doublings),
            lean=pilot.lean,
        )
        found, lean = induct(kind, shared, rows, used, wanted, False)
        state = state._replace(
            prices=state.prices.at[grid, doublings].set(found),
            is_known=state.is_known.at[grid, doublings].set(~pilot.is_running),
            pilot=pilot.after(jnp.where(is_used, found / scale, 0), lean) if leans else pilot,
        )
        return lax.cond(missing(state).any(), lambda: state, lambda: one_kernel(judge)(state))

    shape = (2, _MOST_DOUBLINGS + 1)
    blank = jnp.zeros((*shape, len(scale))), jnp.zeros(shape, bool)
    pilot = Pilot.start(is_kinked, len(scale))
    first_gap = jnp.where(is_easy, 1e-5, 3e-4) * scale  # Assumed, until there are three grids.
    start = _Search(first_level, first_top, *blank, first_gap, scale, scale, jnp.array(True), pilot)
    done = lax.while_loop(lambda state: state.goes_on, advance, start)
    plan = plan._replace(level=done.level.astype(float), doublings=done.top.astype(float))
    return done.price, done.error, plan._replace(lean=done.pilot.lean)


def _error_in_time(powers: Array, top: Array, prices: Array) -> Array:
    """How far the extrapolation has moved lately. At any one strike, one measure may be 0."""

    def change(powers: Array, top: Array) -> Array:
        return abs(_combine(_richardson(powers, top) - _richardson(powers, top - 1), prices))

    up_to_first = jnp.where(powers[:2] < 1.1, powers[:2], 50)
    changes = 2.5 * change(powers, top), change(powers[:2], top), 0.3 * change(up_to_first, top - 1)
    return jnp.stack(changes).max(axis=0)
