"""Barriers: the density of the surviving paths goes forward, and serves every strike and side.

It is that of x = ln(price / forward), so the barriers move from date to date.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import stencil
from ...models.dynamics import decompose
from ..dated.trades import Rows, Shared
from .domain import Decay, Tails
from .induction import Event, Layout, Pass
from .timeline import MOST_BLOCKS
from .transition import Nodes

IS_FORWARD, REACHES_MATURITY, IS_DISCONTINUOUS, HAS_BOUNDARY = True, True, True, False
GAMMA_REFINEMENT = 1, 0, 0
_FAR = 1e3  # In log-price: no barrier.
# Dates miss as many crossings as a barrier this many of a step's deviations farther away:
# Broadie, Glasserman and Kou (1997). Moving it inward leaves less to extrapolate.
_CONTINUITY = 0.5825971579
_FARTHEST = 50.0  # The widest tail that is followed.


def keys(shared: Shared, rows: Rows) -> list[Array]:
    """The barriers over the spot."""
    return [rows.spot, rows.lower, rows.upper]


def _barriers(shared: Shared, lead: Rows, date: Array) -> tuple[Array, Array]:
    def level(barrier: Array, exists: Array, otherwise: float) -> Array:
        log = jnp.log(jnp.where(exists, barrier, 1) / lead.spot)
        return jnp.where(exists, log - shared.carry(lead, date), otherwise)

    return level(lead.lower, lead.lower > 0, -_FAR), level(lead.upper, lead.upper < jnp.inf, _FAR)


def lay_out(
    shared: Shared, rows: Rows, tails: Tails, decay: Decay, log_odds: Array, step: Array
) -> Layout:
    """To one step beyond each barrier, or as far as the price can go."""
    lead = rows.first()
    lower, upper = _barriers(shared, lead, lead.maturity * jnp.linspace(0, 1, 32))
    barriers = jnp.maximum(jnp.stack([-lower.min(), upper.max()]), 0)
    alive = jnp.minimum(jnp.minimum(barriers, tails.plain_reach(log_odds)), _FARTHEST)
    # What wraps round the grid meets a payoff that has grown on the way.
    wary = log_odds + alive.max() / 2
    whole = jnp.maximum(tails.reach(wary), jnp.minimum(tails.plain_reach(log_odds), _FARTHEST))
    down, up = jnp.minimum(whole, barriers + tails.reach(wary, step))

    last = shared.date(lead.maturity, shared.count.astype(jnp.int32))
    is_guarded = (lead.lower > 0) & (
        (last > lead.maturity * (1 - 1e-6)) | (shared.is_continuous > 0)
    )
    is_too_heavy = ~is_guarded & (tails.plain_reach(log_odds)[0] > _FARTHEST)
    gap = jnp.minimum(-lower[0], upper[0])
    blocks = jnp.ceil(jnp.log2(lead.maturity / decay.time_to_move(gap)) / 2) + 1
    blocks = jnp.clip(jnp.nan_to_num(blocks), 1, MOST_BLOCKS)
    return Layout(-down, up, 0.0, blocks, 1.0 * is_too_heavy, 4 ** (blocks - 2), decay.brownian)


def error_powers(activity: Array) -> Array:
    """Dates move a barrier by one step's travel, which is the step to the power 1 / activity.

    With a diffusion, the continuity correction has removed that term.
    """
    first = jnp.where(activity > 1, 1 / activity, 2 - jnp.maximum(activity, 0.5))
    of_jumps = jnp.stack([jnp.minimum(first, 1), jnp.maximum(first, 1), jnp.minimum(first + 1, 2)])
    return jnp.where(activity == 2, jnp.array([1.0, 1.5, 2.0]), of_jumps)


def on_date(run: Pass, number: Array) -> list[Array]:
    """The barriers, and if continuous the time and Brownian variance that a date stands for."""
    timeline = run.timeline
    is_watched = (number > 0) & ((number < timeline.last) | timeline.last_is_own)
    before, date, after = timeline.date(jnp.stack([number - 1, number, number + 1]))
    lower, upper = _barriers(run.shared, run.lead, date)
    span = jnp.where(run.shared.is_continuous > 0, (after - before) / 2, 0)
    levels = jnp.where(is_watched, lower, -_FAR), jnp.where(is_watched, upper, _FAR)
    return [*levels, span, span * _diffusion(run)]


def _diffusion(run: Pass) -> Array:
    """The Levy factors'. It must move with the model, or derivatives would go uncorrected."""
    u = run.plan.layout.brownian
    rate = -decompose(run.shared.model).exponent(u[None] - 0.5j)[0].real
    return jnp.where(u > 0, 2 * rate / jnp.where(u > 0, u, 1) ** 2, 0)


def begin(
    run: Pass, size: int, nodes: Nodes, by_spot: Array | bool
) -> tuple[Array, tuple[()], Event]:
    """All the mass is at 0, or for delta its derivative is."""
    grid, is_origin = run.grid, np.arange(stencil.TAPS) == stencil.TAPS // 2 - 1
    weights = jnp.where(by_spot, stencil.slope_weights() / grid.step + is_origin / 2, is_origin)
    origin = -grid.first.astype(jnp.int32)[None, None]
    start = stencil.add_windows(jnp.zeros((1, size)), origin, weights[None, None] / grid.step)
    index = jnp.arange(size, dtype=jnp.int32)[None]

    sides = jnp.array([[1.0, -1.0]])

    def knock(date: Array, density: Array, memo: tuple[()]) -> tuple[Array, tuple[()]]:
        shift = _CONTINUITY * jnp.sqrt(nodes.variance[:, None] * date[2] + date[3] + 1e-36)
        lower, upper = grid.position(date[None, :2] + sides * shift).T
        cells, fractions = stencil.split(jnp.stack([lower, jnp.maximum(lower, upper)], axis=1))
        alive = jnp.where((index > cells[:, :1]) & (index <= cells[:, 1:]), density, 0)
        cuts = sides[..., None] * stencil.cut_weights(fractions) * stencil.windows(density, cells)
        return stencil.add_windows(alive, cells, cuts), memo

    return nodes.today[:, None] * start, (), knock


def end(run: Pass, values: Array, nodes: Nodes) -> Array:
    """The integrals of the density against cash and against shares, still tilted."""
    spectrum = jnp.fft.rfft(values.sum(axis=0))
    u = run.grid.frequencies(jnp.arange(len(spectrum)))
    return jnp.fft.irfft(spectrum[None] / (1j * u[None] + jnp.array([[-0.5], [0.5]])))


def read(run: Pass, values: Array, memo: tuple[()], rows: Rows, by_spot: Array | bool) -> Array:
    """The knock-out; or the knock-in less the vanilla option."""
    shared, grid, maturity = run.shared, run.grid, run.lead.maturity
    low, high = map(grid.position, on_date(run, run.timeline.last)[:2])
    log_strike = jnp.log(jnp.where(rows.strike > 0, rows.strike, 1) / rows.spot)
    log_strike = jnp.where(rows.strike > 0, log_strike - shared.carry(run.lead, maturity), -_FAR)
    strike = grid.position(log_strike)
    # A strike on a barrier is on one side of it, and takes that side's derivative whole.
    places = jnp.hstack(
        [low, high, jnp.where(strike < low, low, jnp.where(strike > high, high, strike))]
    )
    integrals = stencil.read(values, places) * jnp.exp(jnp.array([[-0.5], [0.5]]) * grid.at(places))
    at_low, at_high, at_strike = lax.split(integrals, [1, 1, len(strike)], axis=1)
    cash, shares = jnp.where(rows.sign > 0, at_high - at_strike, at_strike - at_low)

    discount, survival = shared.discount(run.lead, maturity), (at_high - at_low)[0]
    asset = rows.spot * shared.retained(run.lead, maturity)
    out = rows.sign * (asset * shares - rows.strike * discount * cash)
    rebate = rows.rebate * discount
    price = jnp.where(
        shared.knocks_in > 0,
        rebate * survival - out,
        out + rebate * (jnp.where(by_spot, 0, 1) - survival),
    )
    return jnp.where(by_spot, price / rows.spot, price)
