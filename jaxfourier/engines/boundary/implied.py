"""The Black-Scholes volatility of American prices.

A bracketed secant search runs on ever better pricers, each starting from the last one's answer:
a rough exercise boundary, a fine one, and then stepping for the rows that those do not suit.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from ...core.validation import Numbers
from ...kernels.elementary import precision
from ...kernels.linear import times_step
from ...kernels.rows import batchable, tabulate
from ...models.base import Model
from ...runtime.layout import Layout
from ...runtime.packet import Capacity, Packet
from ...runtime.packing import Models, Packer, Rows
from ...runtime.program import Program
from ..black.formula import black_vega
from ..black.inverse import black_total_vol
from ..dated import solving
from ..dated.engine import DatedTerms, PackedTrades, flattened, padded_trades, shape_of, trades_of
from ..dated.solving import Findings, Pricer
from ..dated.terms import vanilla
from ..dated.trades import Trades
from ..legs import Leg
from . import equation
from .equation import Resolution, UnitPut
from .solver import ROWS_AT_A_TIME, Boundary, option_of

# Each pricer, and the share of the scale by which its price may miss the target.
_STAGES = (Resolution(nodes=5, inner=7, outer=15, iterations=4), 1e-6), (equation.COARSE, 1e-9)
_STEPPED_MISS = 1e-7
_MOST_TRIALS = 50
_LEAST_VOL, _MOST_VOL = 1e-5, 1e3  # A search that leaves these has failed.
_STEPPED_TOGETHER = 4  # Rows in a packet. Each takes several searches, so cores share them out.


class _Guess(NamedTuple):
    volatility: Array
    slope: Array  # Of the time value's logarithm.
    is_found: Array


class _Bracket(NamedTuple):
    trials: Array | int
    guess: _Guess
    is_active: Array
    low: Array
    high: Array
    last: Array  # The volatility that was tried before,
    last_miss: Array  # and ln(its time value / the target's).


def _floor(trades: Trades) -> Array:
    """What the option is worth with no volatility, if exercised now or at maturity."""
    terms, maturity = trades.terms, trades.maturity
    asset = trades.escrowed_spot() * trades.retained(maturity)
    at_maturity = terms.sign * (asset - terms.strike * trades.discount(maturity))
    return jnp.maximum(vanilla(terms.strike, terms.sign).pays(trades.spot), at_maturity)


def _secant(
    price_at: Callable[[Array, Array], Array],
    trades: Trades,
    target: Array,
    miss: float,
    guess: _Guess,
) -> _Guess:
    """Improve the guesses that are not yet found, until the price is close to the target."""
    time_value = target - _floor(trades)
    # A small time value must be matched more closely, to give the volatility any digits.
    close = miss * jnp.minimum(trades.scale(), 1e3 * time_value) + 32 * precision().eps * target

    def attempt(state: _Bracket) -> _Bracket:
        (trial, slope, is_found), active = state.guess, state.is_active
        gap = price_at(trial, active) - target
        log_miss = jnp.log1p(jnp.maximum(gap / time_value, -1))
        secant = (log_miss - state.last_miss) / (trial - state.last)
        slope = jnp.where(active & (secant > 0) & jnp.isfinite(secant), secant, slope)
        low, high = jnp.where(gap < 0, trial, state.low), jnp.where(gap > 0, trial, state.high)
        step = trial - log_miss / slope
        is_inside = (step >= jnp.maximum(low, trial / 4)) & (step <= jnp.minimum(high, 4 * trial))
        halfway = jnp.minimum((low + high) / 2, 2 * trial)
        is_close = (abs(gap) <= close) | (high - low < precision().eps ** 0.6 * trial)
        new = jnp.where(is_inside, step, jnp.where(is_close, trial, halfway))
        guess = _Guess(jnp.where(active, new, trial), slope, is_found | (active & is_close))
        active &= ~is_close & jnp.isfinite(gap) & (new > _LEAST_VOL) & (new < _MOST_VOL)
        return _Bracket(state.trials + 1, guess, active, low, high, trial, log_miss)

    zero, unknown = jnp.zeros_like(target), jnp.full_like(target, jnp.nan)
    start = _Bracket(0, guess, ~guess.is_found, zero, zero + jnp.inf, unknown, unknown)
    return lax.while_loop(
        lambda state: state.is_active.any() & (state.trials < _MOST_TRIALS), attempt, start
    ).guess


def _by_boundary(resolution: Resolution, trades: Trades, volatility: Array, active: Array) -> Array:
    """The active rows' prices, each from its own boundary."""
    order = jnp.argsort(~active)

    def price(index: Array) -> Array:
        some = option_of(trades.take(order[index]))
        put = UnitPut.of(some, volatility[order[index]])
        return equation.value(put, equation.solve(put, resolution), some, resolution)

    prices = tabulate(price, active.sum(), len(order), ROWS_AT_A_TIME)
    return jnp.zeros_like(prices).at[order].set(prices, unique_indices=True)


def _with_flat_rates(trades: Trades, target: Array) -> tuple[_Guess, Array]:
    """The answer for the equivalent flat rates, and which rows still need stepping."""
    spot, terms, maturity, floor = trades.spot, trades.terms, trades.maturity, _floor(trades)
    asset, discount = trades.escrowed_spot() * trades.retained(maturity), trades.discount(maturity)
    cash = terms.strike * discount
    ceiling = jnp.where(terms.sign > 0, jnp.maximum(spot, asset), jnp.maximum(terms.strike, cash))
    is_possible = (target > floor + precision().eps ** 0.65 * floor) & (target < ceiling)
    is_possible &= (maturity > 0) & (asset > 0) & (cash > 0)

    # The search starts from the European volatility, or from a high one if there is none.
    k = jnp.log(cash / asset)
    total = black_total_vol(k, (target - jnp.maximum(terms.sign * (asset - cash), 0)) / asset)
    total = jnp.where(total > 0, total, 3.0)
    slope = asset * black_vega(k, total) * jnp.sqrt(maturity) / (target - floor)
    european, is_flat = total / jnp.sqrt(maturity), trades.curves.is_flat > 0
    flat = trades._replace(
        rate=jnp.where(is_flat, trades.rate, -jnp.log(discount) / maturity),
        dividend=jnp.where(is_flat, trades.dividend, jnp.log(spot / asset) / maturity),
    )
    is_tried = is_possible & ~UnitPut.of(option_of(flat), european).has_two_boundaries

    guess = _Guess(european, slope, is_tried)
    for resolution, miss in _STAGES:
        price_at = functools.partial(_by_boundary, resolution, flat)
        found = _secant(price_at, trades, target, miss, guess._replace(is_found=~is_tried))
        is_found = found.is_found & is_tried
        guess = jax.tree.map(functools.partial(jnp.where, is_found), found, guess)
        guess = guess._replace(is_found=is_found)

    suits = Boundary().accepts(trades) & UnitPut.of(option_of(trades), guess.volatility).is_ordinary
    return guess._replace(is_found=guess.is_found & suits), is_possible & ~suits


def _find(pricer: Pricer, trades: Trades, target: Array) -> tuple[Array, Findings]:
    """The volatilities, and how the rows that needed stepping were priced at them."""
    guess, is_hard = _with_flat_rates(trades, target)

    @jax.jit
    def value(trial: Array, active: Array) -> tuple[Array, Findings]:
        return solving.search(pricer, trades._replace(own_model=[trial]), 1.0 * active)

    def price_at(trial: Array, active: Array) -> Array:
        price, findings = value(trial, active)
        # Near the answer, an error as large as the time value would decide it.
        most = jnp.minimum(1e-5 * trades.scale(), (target - _floor(trades)) / 2)
        is_unsure = (findings.error > most) & (abs(price - target) < findings.error)
        return jnp.where(is_unsure, jnp.nan, price)

    found = _secant(price_at, trades, target, _STEPPED_MISS, guess._replace(is_found=~is_hard))
    is_stepped = found.is_found & is_hard
    volatility = jnp.where(is_stepped | guess.is_found, found.volatility, jnp.nan)
    return volatility, value(found.volatility, is_stepped)[1]


def _reprice(pricer: Pricer, trades: Trades, findings: Findings) -> Array:
    (volatility,), is_stepped = trades.own_model, findings.solver >= 0  # type: ignore[misc]
    quick = _by_boundary(equation.COARSE, trades, volatility, ~is_stepped & (volatility > 0))
    return jnp.where(is_stepped, solving.replay(pricer, trades, findings), quick)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implied(pricer: Pricer, trades: Trades, target: Array) -> tuple[Array, Findings]:
    find = batchable(lambda shared, rows, target: _find(pricer, shared.with_rows(rows), target))
    return find(trades.shared(), trades.rows(), target)


def _implied_jvp(
    pricer: Pricer, primals: tuple[Trades, Array], tangents: tuple[Trades, Array]
) -> tuple[tuple[Array, Findings], tuple[Array, Findings]]:
    """By the implicit function theorem."""
    volatility, findings = _implied(pricer, *primals)
    leaves, structure = jax.tree.flatten(primals[0])
    steps = dict(enumerate(jax.tree.leaves(tangents[0])))
    steps = {at: step for at, step in steps.items() if type(step) is not SymbolicZero}
    again = functools.partial(_reprice, pricer)

    def first(trades: Trades, findings: Findings) -> tuple[Array, Findings]:
        return again(trades, findings), findings

    reprice = solving.with_derivatives(first, again)

    def price(volatility: Array, moving: dict[int, Array]) -> Array:
        trades = jax.tree.unflatten(structure, [moving.get(*x) for x in enumerate(leaves)])
        return reprice(trades._replace(own_model=[volatility]), lax.stop_gradient(findings))[0]

    linear = jax.linearize(price, volatility, {at: leaves[at] for at in steps})[1]
    vega = linear(jnp.ones_like(volatility), jax.tree.map(lambda x: jnp.zeros(x.shape), steps))
    change = -linear(jnp.zeros_like(volatility), steps)
    if type(tangents[1]) is not SymbolicZero:
        change += tangents[1]
    is_found = volatility > 0
    slope = jnp.where(is_found, 1 / jnp.where(is_found, vega, 1), 0)
    change = times_step(slope, jnp.where(is_found, change, 0))
    return (volatility, findings), (change, zero_from_primal(findings, symbolic_zeros=True))


_implied.defjvp(_implied_jvp, symbolic_zeros=True)


class Quoted(NamedTuple):
    """American options and their prices."""

    leg: Leg[DatedTerms]
    price: Numbers

    def pricer(self, model: Layout) -> Pricer:
        """For the rows that need stepping, which is the leg's last solver."""
        pricer = self.leg.engine.pricer(model, self.leg)  # type: ignore[attr-defined]
        return pricer._replace(solvers=pricer.solvers[-1:])


class AmericanVol:
    """The engine. Its model is any Black-Scholes one, whose volatility it replaces."""

    def trace(self, model: Model, quoted: Quoted) -> Array:
        """Under a transformation."""
        (layout, leaves), (trades, is_valid) = Layout.split(model), trades_of(jnp, quoted.leg)
        target = jnp.where(is_valid, quoted.price, jnp.nan)
        if 0 in (shape := shape_of(trades, target)):
            return jnp.zeros(shape)
        rows = flattened(trades._replace(model=leaves), target)
        return _implied(quoted.pricer(layout), *rows)[0].reshape(shape)

    def prepare(self, model: Layout, quoted: Quoted) -> Callable[[Models, Quoted], np.ndarray]:
        """For direct calls. Stepping is compiled only if some row needs it."""
        return functools.partial(_find_now, quoted.pricer(model))


def _find_now(pricer: Pricer, models: Models, quoted: Quoted) -> np.ndarray:
    trades, is_valid = padded_trades(quoted.leg)
    fields = [*jax.tree.leaves(trades.rows()), np.where(is_valid, quoted.price, np.nan)]

    def solve(stepping: Pricer | None, fields: list[Numbers]) -> np.ndarray:
        job = _VolJob(stepping, PackedTrades.of(trades))
        rows = Rows(fields, shared=jax.tree.leaves(trades.shared()))
        return Packer(_solve_packet, job, job.capacity, rows)([], rows)

    found = solve(None, fields).copy()
    volatility, is_hard = found[0, ...], found[1] != 0
    if is_hard.any():
        volatility[is_hard] = solve(pricer, [x[is_hard] for x in np.broadcast_arrays(*fields)])[0]
    return volatility


class _VolJob(NamedTuple):
    """What a direct call compiles."""

    stepping: Pricer | None
    trades: PackedTrades

    @property
    def capacity(self) -> Capacity:
        capacity = self.trades.capacity(results=2, model_size=0)
        return capacity._replace(longest=_STEPPED_TOGETHER) if self.stepping else capacity


@Program
def _solve_packet(job: _VolJob, numbers: Array) -> Array:
    """A row of volatilities, then one that says which of them still need stepping."""
    trades, target = job.trades.read(Packet(job.capacity, numbers), beyond=jnp.nan)
    if job.stepping:
        volatility, _ = _find(job.stepping, trades._replace(model=[jnp.ones(())]), target)
        return jnp.stack([volatility, jnp.zeros_like(volatility)])
    guess, is_hard = _with_flat_rates(trades, target)
    return jnp.stack([jnp.where(guess.is_found, guess.volatility, jnp.nan), is_hard])
