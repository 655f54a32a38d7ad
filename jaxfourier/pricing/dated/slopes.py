"""The Greeks of dated contracts, each from the passes that gave the price."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...contracts import BARRIERS, Computation
from ...kernels.rows import differentiable
from ...methods.stepping.terms import Rows, Shared
from ..results import withhold
from .solving import INVALID, Notes, repeat, search
from .terms import Recipe

_GAMMA_ROUNDS = -1, 1, 2  # Doublings of the dates.
_GAMMA_DOUBT = 0.02  # Of a barrier's gamma, or of an ordinary one if that is larger.
_HAIR = 0.02  # Deviations from a barrier, within which two gammas agree only by chance.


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
    if Computation[recipe.computation] in BARRIERS:
        return _barrier_slopes(recipe, shared, rows, notes)
    along = functools.partial(_along, recipe, shared, rows, notes)
    values, slopes = lax.map(along, jnp.arange(3 + recipe.model.size))
    return jnp.vstack([values[1], values[0], slopes])


def _barrier_slopes(recipe: Recipe, shared: Shared, rows: Rows, notes: Notes) -> Array:
    """If continuous, gamma is repeated with other dates until two agree, and is otherwise NaN."""
    count, layout = 3 + recipe.model.size, notes.plans[0].layout
    numbers = jnp.append(jnp.arange(count), jnp.zeros(len(_GAMMA_ROUNDS), int))
    rounds = jnp.append(jnp.zeros(count), jnp.asarray(_GAMMA_ROUNDS, float))
    gap = jnp.minimum(1 - rows.lower / rows.spot, rows.upper / rows.spot - 1)
    is_clear = gap > _HAIR * layout.deviation

    def one_pass(state: tuple[Array, Array], job: tuple[Array, Array]) -> Any:
        (gamma, is_unsure), (number, further) = state, job
        is_check = (further != 0) & is_unsure & is_clear
        wanted = notes._replace(route=jnp.where(is_check | (further == 0), notes.route, INVALID))
        value, slope = _along(recipe, shared._replace(gamma_round=further), rows, wanted, number)
        ordinary = jnp.maximum(abs(value), 1) / (rows.spot * layout.deviation)
        agrees = abs(slope - gamma) <= _GAMMA_DOUBT * jnp.maximum(abs(gamma), ordinary)
        is_better = jnp.where(further == 0, number == 0, is_check & (further > 0))
        state = jnp.where(is_better, slope, gamma), is_unsure & ~(is_check & agrees)
        return state, (value, slope)

    start = jnp.zeros_like(rows.spot), (notes.route >= 0) & (shared.is_continuous > 0)
    (gamma, is_unsure), (values, slopes) = lax.scan(one_pass, start, (numbers, rounds))
    return jnp.vstack([values[1], values[0], withhold(~is_unsure, gamma), slopes[1:count]])


def greek_rows(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> Array:
    """The fields of `Greeks`, then a row for each of the model's numbers. NaN unless accurate."""

    def solve(shared: Shared, rows: Rows, valid: Array) -> tuple[Array, Notes]:
        price, notes = search(recipe, shared, rows, valid)
        wanted = notes._replace(route=jnp.where(notes.accurate > 0, notes.route, INVALID))
        return _slopes(recipe, shared, rows, wanted).at[0].set(price), wanted

    found, notes = differentiable(solve, functools.partial(_slopes, recipe))(shared, rows, valid)
    return withhold(notes.accurate[None] > 0, found)
