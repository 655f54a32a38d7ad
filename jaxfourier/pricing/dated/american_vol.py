"""The Black-Scholes volatility of American prices.

A bracketed secant search runs on ever better pricers, each starting from the last one's answer:
a rough exercise boundary, a fine one, and then stepping for the rows that those do not suit.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from ...contracts import American, Computation
from ...engines.black.formula import black_vega
from ...engines.black.inverse import black_total_vol
from ...engines.boundary import equation as boundary
from ...engines.dated.trades import Rows, Shared
from ...engines.fourier.auto import Auto
from ...kernels.elementary import precision
from ...kernels.linear import times_step
from ...kernels.rows import batchable, differentiable, tabulate
from ...market import Market
from ...models.levy.black_scholes import BlackScholes
from ...runtime.dispatch import as_working_floats
from ...runtime.grouping import GROUP
from ...runtime.layout import Layout
from ...runtime.padding import joined
from ...runtime.program import LARGE, Program
from ..results import result_shape
from . import direct, solving
from .solvers import has_one_boundary
from .terms import Recipe, unpack

_ROUGH = boundary.Resolution(nodes=5, inner=7, outer=15, iterations=4)
_RECIPE = Recipe(Layout.of(BlackScholes(0.2)), Computation.EXERCISE.name, False, False)
_MOST_TRIALS = 50


class _Guess(NamedTuple):
    volatility: Array
    slope: Array  # Of the time value's logarithm.
    is_found: Array


def _floor(shared: Shared, rows: Rows) -> Array:
    """What the option is worth with no volatility, if exercised now or at maturity."""
    asset = shared.escrowed_spot(rows) * shared.retained(rows, rows.maturity)
    cash = rows.strike * shared.discount(rows, rows.maturity)
    return jnp.maximum(rows.payoff(rows.spot), rows.sign * (asset - cash))


def _secant(
    pricer: Callable[[Array, Array], Array], floor: Array, target: Array, close: Any, guess: _Guess
) -> _Guess:
    """Improve the guesses that are not yet found, until the price is `close` to the target."""

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        trials, (trial, slope, is_found), active, low, high, last, last_miss = state
        gap = pricer(trial, active) - target
        miss = jnp.log1p(jnp.maximum(gap / (target - floor), -1))
        secant = (miss - last_miss) / (trial - last)
        slope = jnp.where(active & (secant > 0) & jnp.isfinite(secant), secant, slope)
        low, high = jnp.where(gap < 0, trial, low), jnp.where(gap > 0, trial, high)
        step = trial - miss / slope
        is_inside = (step >= jnp.maximum(low, trial / 4)) & (step <= jnp.minimum(high, 4 * trial))
        halfway = jnp.minimum((low + high) / 2, 2 * trial)
        is_close = (abs(gap) <= close) | (high - low < precision().eps ** 0.6 * trial)
        new = jnp.where(is_inside, step, jnp.where(is_close, trial, halfway))
        guess = _Guess(jnp.where(active, new, trial), slope, is_found | (active & is_close))
        active &= ~is_close & jnp.isfinite(gap) & (new > 1e-5) & (new < 1e3)
        return trials + 1, guess, active, low, high, trial, miss

    unknown = jnp.full_like(target, jnp.nan)
    start = 0, guess, ~guess.is_found, jnp.zeros_like(target), jnp.full_like(target, jnp.inf)
    return lax.while_loop(
        lambda state: state[2].any() & (state[0] < _MOST_TRIALS),
        attempt,
        (*start, unknown, unknown),
    )[1]


def _by_boundary(resolution: boundary.Resolution, rows: Rows, active: Array) -> Array:
    """The active rows' prices, each from its own boundary."""
    order = jnp.argsort(~active)

    def price(index: Array) -> Array:
        some = jax.tree.map(lambda field: field[order[index]], rows)
        put = boundary.Put.of(some, some.volatility)
        return boundary.value(put, boundary.solve(put, resolution), some, resolution)

    prices = tabulate(price, active.sum(), len(order), 32)
    return jnp.zeros_like(prices).at[order].set(prices, unique_indices=True)


def _closeness(shared: Shared, rows: Rows, target: Array, share: float) -> Array:
    time_value = target - _floor(shared, rows)
    rounding = 32 * precision().eps * target
    return jnp.minimum(share * shared.scale(rows), 1e3 * share * time_value) + rounding


def _with_flat_rates(shared: Shared, rows: Rows, target: Array) -> tuple[_Guess, Array]:
    """The answer for the equivalent flat rates, and which rows still need stepping."""
    maturity, floor = rows.maturity, _floor(shared, rows)
    asset = shared.escrowed_spot(rows) * shared.retained(rows, maturity)
    discount = shared.discount(rows, maturity)
    cash = rows.strike * discount
    ceiling = jnp.where(
        rows.sign > 0, jnp.maximum(rows.spot, asset), jnp.maximum(rows.strike, cash)
    )
    is_possible = (target > floor + precision().eps ** 0.65 * floor) & (target < ceiling)
    is_possible &= (maturity > 0) & (asset > 0) & (cash > 0)

    k = jnp.log(cash / asset)
    total = black_total_vol(k, (target - jnp.maximum(rows.sign * (asset - cash), 0)) / asset)
    total = jnp.where(total > 0, total, 3.0)
    slope = asset * black_vega(k, total) * jnp.sqrt(maturity) / (target - floor)
    european = total / jnp.sqrt(maturity)
    flat = rows._replace(
        rate=-jnp.log(discount) / maturity, dividend=jnp.log(rows.spot / asset) / maturity
    )
    flat = jax.tree.map(functools.partial(jnp.where, shared.is_flat > 0), rows, flat)
    is_tried = is_possible & ~boundary.Put.of(flat, european).has_two_boundaries

    guess = _Guess(european, slope, is_tried)
    for resolution, share in ((_ROUGH, 1e-6), (boundary.COARSE, 1e-9)):

        def pricer(trial: Array, active: Array, at: boundary.Resolution = resolution) -> Array:
            return _by_boundary(at, flat._replace(volatility=trial), active)

        close = _closeness(shared, rows, target, share)
        found = _secant(pricer, floor, target, close, guess._replace(is_found=~is_tried))
        is_found = found.is_found & is_tried
        volatility, slope = (jnp.where(is_found, *x) for x in zip(found[:2], guess, strict=False))
        guess = _Guess(volatility, slope, is_found)

    suits = has_one_boundary(shared, rows) & boundary.Put.of(rows, guess.volatility).is_ordinary
    return guess._replace(is_found=guess.is_found & suits), is_possible & ~suits


def _by_stepping(
    shared: Shared, rows: Rows, target: Array, guess: _Guess, is_wanted: Array
) -> tuple[_Guess, solving.Notes]:
    floor, close = _floor(shared, rows), _closeness(shared, rows, target, 1e-7)

    @jax.jit
    def value(trial: Array, active: Array) -> tuple[Array, solving.Notes]:
        return solving.search(_RECIPE, shared, rows._replace(volatility=trial), 1.0 * active)

    def pricer(trial: Array, active: Array) -> Array:
        price, notes = value(trial, active)
        # Near the answer, an error as large as the time value would decide it.
        is_unsure = notes.error > jnp.minimum(1e-5 * shared.scale(rows), (target - floor) / 2)
        return jnp.where(is_unsure & (abs(price - target) < notes.error), jnp.nan, price)

    found = _secant(pricer, floor, target, close, guess._replace(is_found=~is_wanted))
    is_found = found.is_found & is_wanted
    return found._replace(is_found=is_found | guess.is_found), value(found.volatility, is_found)[1]


def _terms(xp: Any, price: Any, market: Market, contract: American) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(np.shape(price), result_shape(market, contract))
    market = market._with(spot=xp.broadcast_to(market.spot, shape))
    shared, rows, valid = unpack(
        xp, market, contract, Auto(1e-6 if precision().bits == 64 else 1e-5)
    )
    return shared, rows, xp.where(valid > 0, xp.broadcast_to(price, shape).ravel(), np.nan), shape


def _find(shared: Shared, rows: Rows, target: Array) -> tuple[Array, solving.Notes]:
    guess, notes = _by_stepping(shared, rows, target, *_with_flat_rates(shared, rows, target))
    return jnp.where(guess.is_found, guess.volatility, jnp.nan), notes


def _reprice(shared: Shared, rows: Rows, notes: solving.Notes) -> Array:
    is_stepped = notes.route >= 0
    quick = _by_boundary(boundary.COARSE, rows, ~is_stepped & (rows.volatility > 0))
    return jnp.where(is_stepped, solving.repeat(_RECIPE, shared, rows, notes), quick)


@jax.custom_jvp
def _implied(shared: Shared, rows: Rows, target: Array) -> tuple[Array, solving.Notes]:
    return batchable(_find)(shared, rows, target)


def _implied_jvp(primals: Any, tangents: Any) -> Any:
    """By the implicit function theorem."""
    volatility, notes = _implied(*primals)
    leaves, structure = jax.tree.flatten(primals[:2])
    steps = {
        at: x for at, x in enumerate(jax.tree.leaves(tangents[:2])) if type(x) is not SymbolicZero
    }
    pricer = differentiable(lambda *terms: (_reprice(*terms), terms[2]), _reprice)

    def price(volatility: Array, moving: dict[int, Array]) -> Array:
        shared, rows = jax.tree.unflatten(structure, [moving.get(*x) for x in enumerate(leaves)])
        return pricer(shared, rows._replace(volatility=volatility), lax.stop_gradient(notes))[0]

    linear = jax.linearize(price, volatility, {at: leaves[at] for at in steps})[1]
    vega = linear(jnp.ones_like(volatility), jax.tree.map(lambda x: jnp.zeros(x.shape), steps))
    change = -linear(jnp.zeros_like(volatility), steps)
    if type(tangents[2]) is not SymbolicZero:
        change += tangents[2]
    is_found = volatility > 0
    slope = jnp.where(is_found, 1 / jnp.where(is_found, vega, 1), 0)
    change = times_step(slope, jnp.where(is_found, change, 0))
    return (volatility, notes), (change, zero_from_primal(notes, symbolic_zeros=True))


_implied.defjvp(_implied_jvp, symbolic_zeros=True)


def traced_vol(price: Array, market: Market, contract: American) -> Array:
    """Under a transformation."""
    shared, rows, target, shape = _terms(jnp, price, market, contract)
    if 0 in shape:
        return jnp.zeros(shape)
    return _implied(as_working_floats(shared._replace(model=[0.2])), rows, target)[0].reshape(shape)


@Program
def _run(page: tuple[int, bool], numbers: Array) -> Array:
    """A row of volatilities, then one that says which of them need stepping."""
    knots, steps = page
    shared, rows, target = direct.terms_layout(knots, True).build(numbers)
    if steps:
        return _find(shared._replace(model=[jnp.ones(())]), rows, target)[0][None]
    guess, is_hard = _with_flat_rates(shared, rows, target)
    return jnp.stack([jnp.where(guess.is_found, guess.volatility, jnp.nan), is_hard])


def direct_vol(price: Any, market: Market, contract: American) -> np.ndarray:
    """From the host. Stepping is compiled only if some row needs it."""
    with np.errstate(all="ignore"):
        shared, rows, target, shape = _terms(np, price, market, contract)
    knots, table = direct.room_for(shared), np.stack([*rows[:-1], target])
    common = np.hstack(jax.tree.leaves(direct.pad(shared, knots, True)))
    size = len(common) + GROUP * len(table)

    def solve(chosen: np.ndarray, steps: bool, most: int) -> np.ndarray:
        def page(run: Callable[..., np.ndarray], part: np.ndarray) -> np.ndarray:
            numbers = joined([common, direct.fill_page(table, part)], size, size)
            return run(numbers)[:, : len(part)]

        parts = np.split(chosen, range(most, len(chosen), most))
        return np.hstack(_run.bind((knots, steps), size).map(page, parts, len(chosen) >= LARGE))

    volatility, is_hard = solve(np.arange(len(target)), False, GROUP)
    if len(hard := np.flatnonzero(is_hard)):
        volatility[hard] = solve(hard, True, 4)[0]
    return volatility.reshape(shape)
