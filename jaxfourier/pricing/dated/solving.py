"""Prices for rows of any kind: what needs no model is settled, the rest is grouped.

The search for a price loops for as long as it needs. It leaves notes of what it chose, and
every derivative is that of the same computation repeated from those notes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...contracts import Computation
from ...engines.dated.trades import Rows, Shared
from ...kernels.elementary import precision
from ...kernels.linear import value_or_slope
from ...kernels.rows import derivative_order, differentiable
from ...models.base import is_valid
from ...runtime.grouping import by_group
from ..results import Valuation
from .settled import acts_now, is_settled, settled_price
from .solvers import Solver, solvers_for
from .terms import Recipe

INVALID, _SETTLED = -2, -1
_ROUNDING = 1e-10  # Of the scale: waiting that gains less is no better than exercise.


class Notes(NamedTuple):
    """For each row."""

    route: Array  # `INVALID`, `_SETTLED`, or the number of its solver.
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
    route, plans = jnp.where(is_usable, _SETTLED, INVALID), []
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
    shared = shared._replace(
        dates_move=derivative_order(shared.dates),
        spot_order=derivative_order(jnp.stack([rows.spot, rows.lower, rows.upper])),
    )

    def known(spot: Array) -> Array:
        return settled_price(Computation[recipe.computation], shared, rows._replace(spot=spot))

    found = value_or_slope(known, rows.spot, by_spot)
    for number, (solver, plan) in enumerate(zip(solvers_for(recipe), notes.plans, strict=True)):
        is_own, again = notes.route == number, functools.partial(solver.repeat, by_spot=by_spot)
        own = _in_groups(recipe, solver, again, shared, rows, is_own, plan)
        found = jnp.where(is_own, own, found)
    return found * jnp.where(notes.route == INVALID, jnp.nan, 1)


def valuation(recipe: Recipe, shared: Shared, rows: Rows, valid: Array) -> Valuation:
    """The prices, differentiable by every number."""
    price, notes = differentiable(*(functools.partial(f, recipe) for f in (search, repeat)))(
        shared, rows, valid
    )
    return Valuation(price, notes.error, notes.accurate > 0)
