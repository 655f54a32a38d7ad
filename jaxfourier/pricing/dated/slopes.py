"""The Greeks of dated contracts, each from the passes that gave the price."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...contracts import BARRIERS, Computation
from ...engines.dated.trades import Rows, Shared
from ...engines.fourier.smile import choose
from ...engines.stepping.grid import ladder_for
from ...kernels.elementary import precision
from ...kernels.rows import differentiable
from ...models.dynamics import decompose
from ..results import withhold
from .solving import INVALID, Notes, repeat, search
from .terms import Recipe

_GAMMA_ROUNDS = -1, 1, 2  # Doublings of the dates.
_GAMMA_DOUBT = 0.02  # Of the gamma, or of an ordinary one if that is larger.
_HAIR = 0.02  # Deviations from a barrier or boundary, within which two gammas agree by chance.
_WIDE_HAIR = 0.04  # From a boundary under a variance, where the grid is not refined.
_NEAR = 0.2  # Deviations from a boundary, or delta from the payoff's. Farther needs no check.


class _Known(NamedTuple):
    """What the passes so far say of each row."""

    delta: Array
    gamma: Array
    is_unsure: Array
    can_check: Array


def _along(
    recipe: Recipe, shared: Shared, rows: Rows, notes: Notes, number: Array
) -> tuple[Array, Array]:
    """Delta and gamma for number 0; then the price and its slope by time, rate or the model."""

    def moved(steps: Array) -> Array:
        spot, time, rate, cash = *steps[:3], shared.cash
        if cash is not None:
            cash = jax.tree.unflatten(jax.tree.structure(cash), [cash.times - time, cash.amounts])
        model = [
            x + step for x, step in zip(shared.model, recipe.model.cut(steps[3:]), strict=True)
        ]
        changed = rows._replace(
            spot=rows.spot + spot,
            maturity=rows.maturity - time,
            start=jnp.where(rows.start > 0, rows.start - time, 0),
            rate=rows.rate + rate,
        )
        terms = shared._replace(model=model, cash=cash, elapsed=time)
        return repeat(recipe, terms, changed, notes, number == 0)

    direction = (jnp.arange(3 + recipe.model.size) == number).astype(float)
    return jax.jvp(moved, [0 * direction], [direction])


def _slopes(recipe: Recipe, shared: Shared, rows: Rows, notes: Notes) -> Array:
    """The rows of the Greeks, from a forward pass for each."""
    computation = Computation[recipe.computation]
    if computation in (*BARRIERS, Computation.EXERCISE):
        found = _checked_slopes(recipe, shared, rows, notes)
    else:
        along = functools.partial(_along, recipe, shared, rows, notes)
        values, slopes = lax.map(along, jnp.arange(3 + recipe.model.size))
        found = jnp.vstack([values[1], values[0], slopes])
    if computation in (Computation.EXERCISE, Computation.ARITHMETIC_MEAN) and precision().bits < 64:
        return found.at[2].set(withhold(~_is_rounding(recipe, shared, rows, notes), found[2]))
    return found


def _is_stepped(notes: Notes) -> Array:
    """Stepping is the last solver that a computation tries."""
    return notes.route == len(notes.plans) - 1


def _is_rounding(recipe: Recipe, shared: Shared, rows: Rows, notes: Notes) -> Array:
    """Whether rounding swamps a gamma that is read as a second difference on the grid."""
    plan, ladder = notes.plans[-1], ladder_for(decompose(recipe.model.join(shared.model)))
    step = (plan.layout.high - plan.layout.low) * ladder.steps(jnp.ones(()))[plan.level.astype(int)]
    ulps = jnp.where(shared.is_continuous > 0, 40, 12)  # Measured. Extrapolation adds to it.
    noise = ulps * precision().eps * shared.scale(rows) / (rows.spot * step) ** 2
    return _is_stepped(notes) & (noise * rows.spot * plan.layout.deviation > _GAMMA_DOUBT)


def _checked_slopes(recipe: Recipe, shared: Shared, rows: Rows, notes: Notes) -> Array:
    """A doubtful gamma is repeated with other dates until two agree, and is otherwise NaN."""
    count, deviation = 3 + recipe.model.size, notes.plans[-1].layout.deviation
    numbers = jnp.append(jnp.arange(count), jnp.zeros(len(_GAMMA_ROUNDS), int))
    rounds = jnp.append(jnp.zeros(count), jnp.asarray(_GAMMA_ROUNDS, float))
    is_barrier = Computation[recipe.computation] in BARRIERS
    has_variance = bool(decompose(recipe.model.join(shared.model)).variances)
    near = jnp.inf if is_barrier else _NEAR
    hair = _WIDE_HAIR if has_variance and not is_barrier else _HAIR

    def one_pass(known: _Known, job: tuple[Array, Array]) -> Any:
        number, further = job
        is_check = (further != 0) & known.is_unsure & known.can_check
        wanted = notes._replace(route=jnp.where(is_check | (further == 0), notes.route, INVALID))
        value, slope = _along(recipe, shared._replace(gamma_round=further), rows, wanted, number)
        ordinary = jnp.maximum(abs(value), 1) / (rows.spot * deviation)
        agrees = abs(slope - known.gamma) <= _GAMMA_DOUBT * jnp.maximum(abs(known.gamma), ordinary)
        is_first = (further == 0) & (number == 0)
        known = known._replace(
            delta=jnp.where(is_first, value, known.delta),
            gamma=jnp.where(is_first | is_check & (further > 0), slope, known.gamma),
            is_unsure=known.is_unsure & ~(is_check & agrees),
        )
        # The second pass gives the price, which shows where an exercise boundary is.
        if is_barrier:
            gap = _beside_barrier(rows, deviation)
        else:
            gap = _beside_boundary(rows, value, known, deviation)
        judged = known._replace(is_unsure=known.is_unsure & ~(gap > near), can_check=gap > hair)
        return choose(number == 1, judged, known), (value, slope)

    is_doubted = _is_stepped(notes) & (shared.is_continuous > 0)
    start = _Known(jnp.zeros_like(rows.spot), jnp.zeros_like(rows.spot), is_doubted, is_doubted)
    known, (values, slopes) = lax.scan(one_pass, start, (numbers, rounds))
    # The right to exercise keeps a price convex.
    gamma = withhold(~known.is_unsure, known.gamma if is_barrier else jnp.maximum(known.gamma, 0))
    return jnp.vstack([values[1], values[0], gamma, slopes[1:count]])


def _beside_barrier(rows: Rows, deviation: Array) -> Array:
    """How many deviations the spot is from the nearer barrier."""
    return jnp.minimum(1 - rows.lower / rows.spot, rows.upper / rows.spot - 1) / deviation


def _beside_boundary(rows: Rows, price: Array, known: _Known, deviation: Array) -> Array:
    """The same for an exercise boundary, where time value is a parabola that touches 0."""
    time_value = price - rows.sign * (rows.spot - rows.strike)
    slope, width = abs(known.delta - rows.sign), rows.spot * deviation
    # Where it is exercised, extrapolation leaves ripples that are too small to matter.
    is_ripple = jnp.maximum(slope / _NEAR, known.gamma * width) < _GAMMA_DOUBT
    return jnp.where(is_ripple | (slope > _NEAR), jnp.inf, 2 * time_value / (slope * width))


def greek_rows(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> Array:
    """The fields of `Greeks`, then a row for each of the model's numbers. NaN unless accurate."""

    def solve(shared: Shared, rows: Rows, valid: Array) -> tuple[Array, Notes]:
        price, notes = search(recipe, shared, rows, valid)
        wanted = notes._replace(route=jnp.where(notes.accurate > 0, notes.route, INVALID))
        return _slopes(recipe, shared, rows, wanted).at[0].set(price), wanted

    found, notes = differentiable(solve, functools.partial(_slopes, recipe))(shared, rows, valid)
    return withhold(notes.accurate[None] > 0, found)
