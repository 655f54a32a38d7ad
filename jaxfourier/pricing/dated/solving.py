"""Prices and Greeks for rows of any kind: what needs no model is settled, the rest is grouped.

The search for a price loops for as long as it needs. It leaves notes of what it chose, and
every derivative is that of the same computation repeated from those notes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...contracts import Computation
from ...kernels.elementary import precision
from ...kernels.linear import value_or_slope
from ...kernels.rows import by_group, differentiable, is_differentiated
from ...methods.stepping.terms import Rows, Shared
from ...models.base import is_valid
from ..results import Valuation, withhold
from .settled import acts_now, is_settled, settled_price
from .solvers import Solver, solvers_for
from .terms import Recipe

_INVALID, _SETTLED = -2, -1
_ROUNDING = 1e-10  # Of the scale: waiting that gains less is no better than exercise.


class Notes(NamedTuple):
    """For each row."""

    route: Array  # `_INVALID`, `_SETTLED`, or the number of its solver.
    plans: list[Any]  # Each solver's.
    error: Array
    accurate: Array


def _in_groups(
    recipe: Recipe,
    solver: Solver,
    function: Callable[..., Any],
    shared: Shared,
    rows: Rows,
    active: Array,
    plan: Any = (),
) -> Any:
    """`function(shared, rows, used, plan)` for each group, with the model built."""

    def for_group(table: tuple[Rows, Any], used: Array) -> Any:
        group, plans = table
        numbers = shared.model if group.volatility is None else [group.volatility[0]]
        built = shared._replace(model=recipe.model.join(numbers))
        return function(built, group, used, jax.tree.map(lambda field: field[0], plans))

    keys = [rows.maturity, rows.rate, rows.dividend, rows.volatility, solver.keys(shared, rows)]
    return by_group(for_group, jax.tree.leaves((keys, plan)), active, (rows, plan))


def search(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> tuple[Array, Notes]:
    """The prices, with no derivatives. `shared.model` is the model's numeric leaves."""
    computation, scale = Computation[recipe.computation], shared.scale(rows)
    is_usable = (valid > 0) & is_valid(recipe.model.join(shared.model)) & jnp.isfinite(scale)
    is_usable &= shared.escrowed_spot(rows) > 0
    known, is_done = settled_price(computation, shared, rows), is_settled(computation, shared, rows)
    found = Valuation(known, 4 * precision().eps * abs(known), is_done)
    route, plans = jnp.where(is_usable, _SETTLED, _INVALID), []
    for number, solver in enumerate(solvers_for(recipe)):
        active = is_usable & ~found.accurate & solver.accepts(shared, rows)
        new, plan = _in_groups(
            recipe, solver, lambda *group, s=solver: s.search(*group[:3]), shared, rows, active
        )
        is_better = active & ((route == _SETTLED) | ~(new.error >= found.error))
        found = jax.tree.map(functools.partial(jnp.where, is_better), new, found)
        route = jnp.where(is_better, number, route)
        plans.append(plan)

    price = jnp.where((found.price < 0) & (shared.knocks_in == 0), 0, found.price)
    if computation is Computation.EXERCISE:
        is_exercised = is_usable & acts_now(shared) & (known > 0)
        is_exercised &= price <= known + jnp.minimum(_ROUNDING * scale, found.error / 4)
        price = jnp.where(is_exercised, known, price)
        route = jnp.where(is_exercised, _SETTLED, route)
    price, error = (jnp.where(is_usable, x, jnp.nan) for x in (price, found.error))
    accurate = found.accurate & jnp.isfinite(price)
    return price, Notes(route.astype(float), plans, error, accurate.astype(float))


def repeat(
    recipe: Recipe, shared: Shared, rows: Rows, notes: Notes, by_spot: Array | bool = False
) -> Array:
    """The prices again, or their deltas, in a form that forward mode can follow."""
    shared = shared._replace(dates_move=is_differentiated(shared.dates))

    def known(spot: Array) -> Array:
        return settled_price(Computation[recipe.computation], shared, rows._replace(spot=spot))

    found = value_or_slope(known, rows.spot, by_spot)
    for number, (solver, plan) in enumerate(zip(solvers_for(recipe), notes.plans, strict=True)):
        is_own, again = notes.route == number, functools.partial(solver.repeat, by_spot=by_spot)
        own = _in_groups(recipe, solver, again, shared, rows, is_own, plan)
        found = jnp.where(is_own, own, found)
    return found * jnp.where(notes.route == _INVALID, jnp.nan, 1)


def valuation(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> Valuation:
    """The prices, differentiable by every number."""
    price, notes = differentiable(*(functools.partial(f, recipe) for f in (search, repeat)))(
        shared, rows, valid
    )
    return Valuation(price, notes.error, notes.accurate > 0)


def _slopes(recipe: Recipe, shared: Shared, rows: Rows, notes: Notes) -> Array:
    """The rows of the Greeks, from a forward pass for the spot, time, the rate and each number."""

    def moved(steps: Array, by_spot: Array) -> Array:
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
        return repeat(recipe, terms, changed, notes, by_spot)

    def along(number: Array) -> tuple[Array, Array]:
        direction = (index == number).astype(float)
        return jax.jvp(lambda steps: moved(steps, number == 0), [0 * direction], [direction])

    index = jnp.arange(3 + recipe.model.size)
    values, slopes = lax.map(along, index)
    return jnp.vstack([values[1], values[0], slopes])


def greek_rows(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> Array:
    """The fields of `Greeks`, then a row for each of the model's numbers. NaN unless accurate."""

    def solve(shared: Shared, rows: Rows, valid: Array) -> tuple[Array, Notes]:
        price, notes = search(recipe, shared, rows, valid)
        wanted = notes._replace(route=jnp.where(notes.accurate > 0, notes.route, _INVALID))
        return _slopes(recipe, shared, rows, wanted).at[0].set(price), wanted

    found, notes = differentiable(solve, functools.partial(_slopes, recipe))(shared, rows, valid)
    return withhold(notes.accurate[None] > 0, found)
