"""Finer grids and more dates, until the errors are within the tolerance.

A contract with dates of its own is priced on two grids, one twice as fine. A continuous one is
also priced with ever more dates, and extrapolated. Whichever errs more is then refined.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...kernels.fusion import one_kernel
from ...models.base import dynamics_of
from ..dated.trades import Trades
from . import richardson
from .errors import TAIL_SHARE, GridErrors
from .grid import ladder_for
from .induction import induct
from .pilot import Pilot
from .recursion import Mesh, Recursion
from .richardson import MOST_DOUBLINGS, POWERS
from .survey import Survey, read_model
from .timeline import MOST_STEPS, timeline_for

_BUDGET = 5e8  # Points times dates in one pass, which bounds the time that a hopeless case takes.
_NODES_PER_FFT = 16  # The matrices over this many nodes cost as much as their FFTs.
_SMALLEST_PRICE = 1e-4  # Of the scale. The range is wide enough to meet `rtol` down to it.
_CONTINUOUS_STEPS = 64  # About as many as a continuous contract's first estimate takes.
_LEAST_REACH = 1e-6  # In log-price, so that a model with no variance still has a grid.
_COARSER, _FINER = 0, 1


class _Search(NamedTuple):
    level: Array  # Of the finer grid.
    top: Array  # The most doublings.
    prices: Array  # As (coarser or finer grid, doublings, contract).
    is_known: Array  # Which of those passes have been made.
    last_gap: Array  # Between the two grids before these.
    price: Array
    error: Array
    goes_on: Array
    pilot: Pilot

    def missing(self) -> Array:
        """The passes that the estimate still needs. That of the dates takes one more."""
        behind = self.top - jnp.arange(MOST_DOUBLINGS + 1)[None]
        return (behind >= 0) & (behind <= jnp.array([[POWERS], [POWERS + 1]])) & ~self.is_known


def search(recursion: Recursion, trades: Trades, used: Array) -> tuple[Array, Array, Mesh]:
    """A group's prices, their errors, and the mesh that gave them."""
    mesh, errors = _first_mesh(recursion, trades)
    scale, is_used = trades.scale(), jnp.arange(len(trades.spot)) < used
    first_top = jnp.where(errors.is_continuous, POWERS + 1, 0).astype(jnp.int32)
    dates = date_count(trades, mesh)

    def estimate_and_refine(state: _Search) -> _Search:
        weights = extrapolation(recursion, trades, mesh, state.top)
        coarse, price = richardson.combine(weights, state.prices)
        gap = abs(price - coarse)
        of_grid = errors.of_level(state.level, gap, state.last_gap, state.pilot.shear != 0)
        of_grid += jnp.where(state.level == errors.first_level, state.pilot.doubt * scale, 0)
        powers = recursion.error_powers(mesh.activity)
        of_dates = richardson.error(powers, state.top, state.prices[_FINER])
        of_dates = jnp.where(errors.is_continuous, of_dates, 0)
        floor = scale * errors.floor(weights, dates * 2.0**state.top)

        spare = jnp.where(is_used, trades.allowed_error(price) - floor, 0)
        shares = (jnp.where(spare > 0, error / spare, 0) for error in (of_grid, of_dates))
        state = state._replace(price=price, error=of_grid + of_dates + floor)
        return _refined(state, gap, *shares, trades=trades, dates=dates)

    def one_pass(state: _Search) -> _Search:
        grid, doublings = jnp.divmod(jnp.argmax(state.missing()), MOST_DOUBLINGS + 1)
        pilot = state.pilot
        trial = mesh._replace(
            level=jnp.where(pilot.is_running, pilot.level, state.level - _FINER + grid),
            doublings=jnp.where(pilot.is_running, jnp.minimum(first_top, POWERS), doublings),
            shear=pilot.shear,
        )
        found, slope = induct(recursion, trades, used, trial, False)
        state = state._replace(
            prices=state.prices.at[grid, doublings].set(found),
            is_known=state.is_known.at[grid, doublings].set(~pilot.is_running),
        )
        if recursion.has_boundary and errors.has_state:
            state = state._replace(pilot=pilot.after(jnp.where(is_used, found / scale, 0), slope))
        return lax.cond(
            state.missing().any(), lambda: state, lambda: one_kernel(estimate_and_refine)(state)
        )

    start = _Search(
        level=errors.first_level,
        top=first_top,
        prices=jnp.zeros((2, MOST_DOUBLINGS + 1, len(scale))),
        is_known=jnp.zeros((2, MOST_DOUBLINGS + 1), bool),
        last_gap=errors.assumed_gap * scale,
        price=scale,
        error=scale,
        goes_on=jnp.array(True),
        pilot=Pilot.start(errors.is_kinked, len(scale)),
    )
    done = lax.while_loop(lambda state: state.goes_on, one_pass, start)
    level, top = done.level.astype(float), done.top.astype(float)
    return done.price, done.error, mesh._replace(level=level, doublings=top, shear=done.pilot.shear)


def _first_mesh(recursion: Recursion, trades: Trades) -> tuple[Mesh, GridErrors]:
    """The range that holds all but a small share of the tolerance, and where to start on it."""
    lead, schedule, (tol, rtol) = trades.take(0), trades.schedule, trades.tolerance
    tol = jnp.where(rtol > 0, jnp.minimum(tol, _SMALLEST_PRICE * rtol), tol)
    log_odds = -jnp.log(TAIL_SHARE * tol)
    steps = jnp.where(schedule.is_continuous > 0, _CONTINUOUS_STEPS, jnp.maximum(schedule.size, 1))
    step, longest = lead.maturity / steps, schedule.step_range(lead.maturity)[1]
    tails, decay = read_model(trades.model, lead.maturity, step, log_odds)
    extent = recursion.extent(trades, Survey(tails, decay, log_odds, longest))
    extent = extent._replace(low=extent.low - _LEAST_REACH, high=extent.high + _LEAST_REACH)
    mesh = Mesh(extent, decay.cutoff, decay.activity, decay.brownian, step, *jnp.zeros(3))
    return mesh, GridErrors.of(recursion, lead, mesh, decay, tol)


def _refined(
    state: _Search, gap: Array, of_grid: Array, of_dates: Array, *, trades: Trades, dates: Array
) -> _Search:
    """Refine the grid or the dates, given their errors as shares of what is allowed."""
    grid, time = of_grid.max(), of_dates.max()
    # The grid goes first once it takes half of the tolerance, unless the dates are far worse:
    # their error cannot be judged on a grid that is too coarse.
    is_finer = grid > jnp.minimum(time, 0.5 + time / 8)
    is_finer &= is_affordable(trades, state.level + 1, state.top, dates)
    is_denser = ~is_finer & (time > grid / 2)
    is_denser &= is_affordable(trades, state.level, state.top + 1, dates)
    goes_on = ((of_grid + of_dates).max() > 1) & (is_finer | is_denser)
    is_finer, is_denser = is_finer & goes_on, is_denser & goes_on
    # The finer grid's passes become the coarser's.
    carried_over = state.is_known[_FINER] & jnp.array([[True], [False]])
    return state._replace(
        level=state.level + is_finer,
        top=state.top + is_denser,
        prices=jnp.where(is_finer, state.prices[_FINER][None], state.prices),
        is_known=jnp.where(is_finer, carried_over, state.is_known),
        last_gap=jnp.where(is_finer, gap, state.last_gap),
        goes_on=goes_on,
    )


def extrapolation(recursion: Recursion, trades: Trades, mesh: Mesh, top: Array) -> Array:
    """The weight of each number of doublings. A contract with its own dates has only the first."""
    weights = richardson.weights(recursion.error_powers(mesh.activity), top)
    return jnp.where(trades.schedule.is_continuous > 0, weights, jnp.arange(len(weights)) == 0)


def date_count(trades: Trades, mesh: Mesh) -> Array:
    """Before any doubling."""
    return timeline_for(trades.take(0), mesh.extent.gradings, jnp.int32(0), True).last


def is_affordable(trades: Trades, level: Array, doublings: Array, dates: Array) -> Array:
    """Whether a pass can have this level, and so many doublings of its dates."""
    ladder, steps = ladder_for(dynamics_of(trades.model)), dates * 2.0**doublings
    costs = ladder.points * ladder.nodes * (1 + ladder.nodes / _NODES_PER_FFT)
    fits = (level < len(costs)) & (doublings <= MOST_DOUBLINGS) & (steps <= MOST_STEPS)
    return fits & (costs[level.astype(jnp.int32)] * steps <= _BUDGET)
