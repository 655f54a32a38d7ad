"""Prices for rows of any kind: those that need no model are settled, and the rest are grouped.

The search for a price loops for as long as it needs. It records what it chose, and every
derivative is that of the same computation replayed from that record.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels.elementary import precision
from ...kernels.linear import value_or_slope
from ...kernels.rows import derivative_order, differentiable
from ...models.base import is_valid
from ...runtime.grouping import by_group
from ...runtime.layout import Layout
from ..legs import Valuation
from .solver import Solver, Wanted
from .trades import Trades

Result = TypeVar("Result")
Notes = TypeVar("Notes")

SKIPPED, SETTLED = -2, -1
"""In place of a solver's number: a row that is invalid or not wanted, or that needs no model."""
_NO_GAIN = 1e-10  # Of the scale. Waiting that gains less is no better than exercise.


class Pricer(NamedTuple):
    """What is compiled. Each solver takes the rows that those before it could not price."""

    model: Layout
    solvers: tuple[Solver, ...]


class Findings(NamedTuple):
    """What the search found for each row, apart from the price."""

    solver: Array
    choices: list[object]  # Each solver's.
    error: Array
    accurate: Array

    def only(self, is_wanted: Array | bool) -> "Findings":
        """So that a replay skips the other rows."""
        return self._replace(solver=jnp.where(is_wanted, self.solver, SKIPPED))


def search(pricer: Pricer, trades: Trades, is_valid_row: Array) -> tuple[Array, Findings]:
    """The prices, with no derivatives."""
    terms, scale = trades.terms, trades.scale()
    is_usable = (is_valid_row > 0) & is_valid(pricer.model.join(trades.model))
    is_usable &= jnp.isfinite(scale) & (trades.escrowed_spot() > 0)
    known, is_settled = (
        terms.settled_value(trades),
        terms.is_settled(trades) | (terms.maturity == 0),
    )
    best = Valuation(known, 4 * precision().eps * abs(known), is_settled)
    priced_by, choices = jnp.where(is_usable, SETTLED, SKIPPED), []
    for number, solver in enumerate(pricer.solvers):
        is_tried = is_usable & ~best.accurate & solver.accepts(trades)
        found, choice = _in_groups(pricer, solver, solver.search, trades, is_tried)
        is_better = is_tried & ((priced_by == SETTLED) | ~(found.error >= best.error))
        best = jax.tree.map(functools.partial(jnp.where, is_better), found, best)
        priced_by = jnp.where(is_better, number, priced_by)
        choices.append(choice)

    price = best.price
    if (now := terms.exercise_value(trades)) is not None:
        gains_nothing = price <= now + jnp.minimum(_NO_GAIN * scale, best.error / 4)
        is_exercised = is_usable & (now > 0) & gains_nothing
        price = jnp.where(is_exercised, now, price)
        priced_by = jnp.where(is_exercised, SETTLED, priced_by)
    price, error = (jnp.where(is_usable, x, jnp.nan) for x in (price, best.error))
    accurate = best.accurate & jnp.isfinite(price)
    return price, Findings(priced_by.astype(float), choices, error, accurate.astype(float))


def replay(
    pricer: Pricer, trades: Trades, findings: Findings, wanted: Wanted | None = None
) -> Array:
    """The prices again, or their deltas, in a form that forward mode can follow."""
    schedule = trades.schedule._replace(is_moving=derivative_order(trades.schedule.times))
    spot_order = derivative_order(jnp.stack([trades.spot, *trades.terms.levels()]))
    trades = trades._replace(schedule=schedule)
    wanted = (wanted or Wanted())._replace(spot_order=spot_order)

    def settled(spot: Array) -> Array:
        return trades.terms.settled_value(trades._replace(spot=spot))

    found = value_or_slope(settled, trades.spot, wanted.delta)
    for number, (solver, choices) in enumerate(zip(pricer.solvers, findings.choices, strict=True)):
        is_own, again = findings.solver == number, functools.partial(solver.replay, wanted=wanted)
        found = jnp.where(is_own, _in_groups(pricer, solver, again, trades, is_own, choices), found)
    return found * jnp.where(findings.solver == SKIPPED, jnp.nan, 1)


def _in_groups(
    pricer: Pricer,
    solver: Solver,
    function: Callable[..., Result],
    trades: Trades,
    is_active: Array,
    *choices: object,
) -> Result:
    """`function(trades, used, *choice)` for each group of the active rows, with its model built."""

    def for_group(rows: tuple[tuple[object, ...], object], used: Array) -> Result:
        group = trades.with_rows(rows[0])
        numbers = group.model if group.own_model is None else [x[0] for x in group.own_model]
        group = group._replace(model=pricer.model.join(numbers))
        return function(group, used, *jax.tree.map(lambda field: field[0], rows[1]))

    common = trades.maturity, trades.rate, trades.dividend, trades.own_model
    keys = jax.tree.leaves((common, solver.keys(trades), choices))
    return by_group(for_group, keys, is_active, (trades.rows(), choices))


def with_derivatives(
    first: Callable[[Trades, Notes], tuple[Array, Findings]],
    again: Callable[[Trades, Findings], Array],
) -> Callable[[Trades, Notes], tuple[Array, Findings]]:
    """`first`, whose derivatives of any order, in either mode, are those of `again`."""
    function = differentiable(
        lambda shared, rows, notes: first(shared.with_rows(rows), notes),
        lambda shared, rows, notes: again(shared.with_rows(rows), notes),
    )
    return lambda trades, notes: function(trades.shared(), trades.rows(), notes)


def valuation(pricer: Pricer, trades: Trades, is_valid_row: Array) -> Valuation:
    """The prices, differentiable by every number."""
    solve = with_derivatives(functools.partial(search, pricer), functools.partial(replay, pricer))
    price, findings = solve(trades, is_valid_row)
    return Valuation(price, findings.error, findings.accurate > 0)
