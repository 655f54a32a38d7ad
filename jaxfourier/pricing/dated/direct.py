"""A direct call's stored program. Every list is padded, so it is the same for any shape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...contracts import Computation, Option
from ...contracts.dates import MOST_DATES
from ...engines.dated.trades import Ramps, Rows, Shared
from ...engines.fourier.method import Method
from ...market import Dividends, Market
from ...runtime.grouping import GROUP, find_runs, split_runs
from ...runtime.layout import Layout
from ...runtime.padding import joined
from ...runtime.program import LARGE, Program
from ..results import through_batch
from . import slopes, solving
from .terms import Recipe, recipe_for, unpack

_KNOTS = 32  # The room for a curve or for dividends. A longer one gets four times as much.
_NEVER = 1e6  # Years.


class _Page(NamedTuple):
    """What is compiled."""

    recipe: Recipe
    knots: int
    with_greeks: bool


def pad(shared: Shared, knots: int, has_cash: bool) -> Shared:
    """The same terms with lists of fixed lengths. A flat rate gets a curve of zeros."""

    def padded(values: Any, size: int, filler: float = 0.0) -> np.ndarray:
        return np.append(values, np.full(size - len(values), filler))

    def curve(given: Ramps | None) -> Ramps:
        return Ramps(*(padded(field, knots) for field in given or ((), ())))

    times, amounts = ((), ()) if shared.cash is None else (shared.cash.times, shared.cash.amounts)
    cash = jax.tree.unflatten(_CASH, [padded(times, knots, _NEVER), padded(amounts, knots)])
    return shared._replace(
        rates=curve(shared.rates),
        yields=curve(shared.yields),
        cash=cash if has_cash else None,
        dates=padded(shared.dates, MOST_DATES),
    )


def room_for(shared: Shared) -> int:
    """The length to pad curves and dividends to."""
    knots = _KNOTS
    while any(len(x.times) > knots for x in shared[1:4] if x is not None):
        knots *= 4
    return knots


def terms_layout(knots: int, has_cash: bool) -> Layout:
    """Of the padded shared terms without a model, a page of rows, and their validity."""
    blank = Shared(None, None, None, None, np.zeros(1), *[0.0] * (len(Shared._fields) - 5))
    column = np.zeros(GROUP)
    rows = Rows(*[column] * (len(Rows._fields) - 1))
    return Layout.of((pad(blank, knots, has_cash), rows, column))


def fill_page(table: np.ndarray, part: np.ndarray) -> np.ndarray:
    """These columns of the table, then zeros, which are invalid and so cost nothing."""
    page = np.zeros((len(table), GROUP))
    page[:, : len(part)] = table[:, part]
    return page


def _has_cash(recipe: Recipe) -> bool:
    return recipe.computation == Computation.EXERCISE.name


@Program
def _run(page: _Page, numbers: Array) -> Array:
    recipe, size = page.recipe, page.recipe.model.size
    shared, rows, valid = terms_layout(page.knots, _has_cash(recipe)).build(numbers[size:])
    shared = shared._replace(model=recipe.model.cut(numbers[:size]))
    if page.with_greeks:
        return slopes.greek_rows(recipe, shared, rows, valid)
    price, notes = solving.search(recipe, shared, rows, valid)
    return jnp.stack([price, notes.error, notes.accurate])


def prepare_batch(
    layout: Layout, market: Market, contract: Option, method: Method, with_greeks: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from models, one a row, to the rows of their results, end to end."""
    recipe = recipe_for(layout, market, contract, method)
    if contract._computation is Computation.KNOCK_IN:
        recipe = recipe._replace(computation=Computation.SURVIVAL.name)
    with np.errstate(all="ignore"):
        shared, rows, valid = unpack(np, market, contract, method)
    height = 5 + layout.size if with_greeks else 3
    if len(valid) == 0:
        return lambda models: np.zeros((height, 0))
    page = _Page(recipe, room_for(shared), with_greeks)
    common = np.hstack(jax.tree.leaves(pad(shared, page.knots, _has_cash(recipe))))
    table = np.stack([*rows[:-1], valid])
    size = layout.size + len(common) + GROUP * len(table)
    executable = _run.bind(page, size)
    # A page for each maturity and barrier, so that they run on all the cores.
    order, starts = find_runs([rows.maturity, rows.rate, rows.dividend, rows.lower, rows.upper])
    order = np.arange(len(valid)) if order is None else order
    parts = [order[first:last] for first, last in split_runs(starts, GROUP, 1, GROUP)]

    def price(run: Callable[..., np.ndarray], job: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        model, part = job
        return run(joined([model, common, fill_page(table, part)], size, size))[:, : len(part)]

    def price_all(models: np.ndarray) -> np.ndarray:
        jobs = [(model, part) for model in models for part in parts]
        found = np.hstack(executable.map(price, jobs, len(models) * len(valid) >= LARGE))
        found = found.reshape(height, len(models), -1)
        return found[..., np.argsort(order)].reshape(height, -1)

    return price_all


prepare = through_batch(prepare_batch)

_CASH = jax.tree.structure(Dividends([1.0], [0.0]))
