"""Samples a costly model at few frequencies, for the interpolant that then stands in for it.

A coarse survey of the moments says how near the line the singularities are, and another along the
line says where the function dies. Panels then cover that range from left to right. One whose last
Chebyshev coefficients would cost the prices too much is tried again at half the width.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels import elementary as fast
from ....kernels.fusion import keep
from ....kernels.lanes import contract
from ....kernels.waves import TILE
from ..costly import Factors
from ..execution import Repeat, Steps
from ..smile import Smile
from .integrand import MOST_LEVEL, PROBES, Integrand, modulus, transform
from .interpolant import MOST_PANELS, NODES, Interpolant, divisor
from .period import probe_orders
from .work import PanelState, Work

_MOMENTS, _DECAY, _PANEL, _DONE = range(4)
# The frequencies of the survey: one tile, doubling at first and then in longer strides.
_LADDER = np.concatenate([[0], 0.5 * 2.0 ** np.arange(20), 2.0**18 * 7.0 ** np.arange(1, 12)])
# From a panel's values to its last four Chebyshev coefficients.
_HIGHEST = np.cos(np.outer(np.arccos(2 * NODES - 1), np.arange(TILE - 4, TILE))) * (2 / TILE)
# The next coefficient is the error. The earlier ones count in case the last vanish by chance.
_SHARES = np.array([0.1, 0.2, 0.5, 1.0])
_MOST_RELAXATION = 300.0  # Beyond it, an uneven error of the solver would spoil the whole panel.
# These were found by measurement.
_USUAL_WIDTH, _USUAL_LOG_TOL = 5.6, -23  # What a panel spans at a tolerance of 1e-10.
_MOST_MOMENT_ERROR = 1e-3  # The solver's relative error, in a moment that counts as finite.
_SCALE_MARGIN = 1.15  # On the distance to the last finite moment that was probed.
_TAIL_MARGIN, _SOLVER_MARGIN = 30, 1.5  # On the integral beyond a frequency; on the solver's error.
_ROUNDINGS = 16  # Last coefficients within this many roundings of the values are noise.
_RETRY_REACH = 1000  # How far a second survey must be right, over where the first one failed.

_Update = tuple[Interpolant, PanelState]


def start(smile: Smile, work: Work) -> Work:
    """Begin with an empty interpolant."""
    rows, zero = len(Integrand(smile, work).model_columns), jnp.zeros(())
    blank = Interpolant(
        scale=zero + 1,
        cutoff=zero + 1,
        edges=jnp.full(MOST_PANELS + 1, jnp.inf, float).at[0].set(0),
        values=jnp.zeros((MOST_PANELS, TILE, rows), complex),
        errors=jnp.zeros((MOST_PANELS, TILE)),
        moments=jnp.zeros(TILE, complex),
    )
    weights = jnp.zeros((len(smile.task.columns), TILE))
    width = _USUAL_WIDTH * (_USUAL_LOG_TOL / jnp.log(Integrand(smile, work).line.tol)) ** 1.5
    state = PanelState(jnp.int32(_MOMENTS), jnp.int32(0), width, weights, zero - 1, jnp.ones(TILE))
    return work._replace(interpolant=blank, panels=state)


def is_unfinished(work: Work) -> Array:
    """Whether the panels have yet to reach the cutoff."""
    return work.panels.stage < _DONE


def sample(smile: Smile, work: Work) -> Work:
    """Evaluate the model on one tile. All stages ask here, so that it is compiled once."""
    integrand, old, stage = Integrand(smile, work), work.interpolant, work.panels.stage
    span = _next_interval(old, work.panels)
    x = span.low + (span.high - span.low) * jnp.asarray(NODES, float)
    u = jnp.where(stage == _DECAY, jnp.asarray(_LADDER, float), old.scale * jnp.sinh(x))
    on_line = lax.complex(u, jnp.full_like(u, -integrand.line.order))
    z = keep(jnp.where(stage == _MOMENTS, -1j * probe_orders(integrand.line).ravel(), on_line))

    # What a unit of error on this panel costs each column, and so what the solver may leave.
    ladder, ends = jnp.asarray(_LADDER, float), jnp.stack([span.low, span.high])
    cells = jnp.clip(ladder, *(old.scale * jnp.sinh(ends)))
    cost = (work.panels.weights[:, :-1] * jnp.diff(cells)).sum(axis=1)
    relaxation = jnp.where(_LADDER[:, None] <= u, work.panels.relaxation[:, None], 1).max(axis=0)
    allowed = relaxation * (integrand.targets / cost).min()
    # A survey takes any solution, unless one has failed before the function died.
    coarse = jnp.where((stage == _DECAY) & (u <= work.panels.retry_limit), 1.0, jnp.inf)
    tol = keep(jnp.where(stage == _PANEL, allowed * modulus(divisor(z)), coarse))
    rows, error = integrand.solve(z, tol)

    updates = (
        lambda: _after_moments(integrand, rows[0], error),
        lambda: _after_decay(integrand, z, rows, error),
        lambda: _after_panel(integrand, span, cost, rows, error, tol, divisor(z)),
    )
    interpolant, state = lax.switch(stage, updates)
    return work._replace(interpolant=interpolant, panels=state)


STEPS: Steps[Work] = (start, Repeat(is_unfinished, (sample,), lanes=(32,)))


class _Interval(NamedTuple):
    low: Array
    high: Array
    is_last: Array
    is_narrowest: Array  # Any narrower, and the panels would run out before the cutoff.


def _next_interval(old: Interpolant, state: PanelState) -> _Interval:
    """The next of equal panels that reach the cutoff, none wider than the width to try."""
    low, unused = old.edges[state.panel], MOST_PANELS - state.panel
    rest = jnp.arcsinh(old.cutoff / old.scale) - low
    count = jnp.clip(jnp.ceil(rest / state.width), 1, unused)
    return _Interval(low, low + rest / count, ~(count > 1), ~(count < unused))


def _after_moments(integrand: Integrand, log_cf: Array, error: Array) -> _Update:
    """Panels converge best if the scale is the distance to the nearest singularity."""
    work, line = integrand.work, integrand.line
    is_sound = error <= _MOST_MOMENT_ERROR * modulus(log_cf)
    sound = jnp.where(is_sound.reshape(2, PROBES), PROBES, jnp.arange(PROBES)).min(axis=1)
    distances = abs(probe_orders(line) - line.order)
    reach = jnp.where(jnp.arange(PROBES) < sound[:, None], distances, 0).max(axis=1)
    # A user's formula may give anything beyond its moments, and need not vanish at the poles.
    is_trusted = integrand.smile.inspection.checks is None
    scale = jnp.maximum(_SCALE_MARGIN * reach.min() * is_trusted, 0.5)
    moments = jnp.where(is_sound, log_cf, jnp.nan)
    interpolant = work.interpolant._replace(scale=scale, moments=moments)
    return interpolant, work.panels._replace(stage=jnp.int32(_DECAY))


def _after_decay(integrand: Integrand, z: Array, rows: Array, error: Array) -> _Update:
    """Put the cutoff where every column's integral has ended, or else where the model fails."""
    work, (model, t), u, index = integrand.work, integrand.smile.model(), z.real, jnp.arange(TILE)
    level = rows[0].real - rows[0, 0].real
    # Where the function is small, its logarithm may be less exact.
    is_sound = (level < MOST_LEVEL) & (error <= 1 - 0.3 * level)
    end = jnp.where(is_sound, TILE, index).min() - 1
    for factor in Factors.of(model).costly:
        level += 0.0 if (rebound := factor.rebound(z, t)) is None else rebound

    s = 1 - 1j * z
    factors = modulus(integrand.by_strike(transform(integrand.smile, s), s))
    ratios = jnp.maximum(modulus(rows.at[0].set(1))[integrand.model_rows], 1)
    bounds = _TAIL_MARGIN * jnp.maximum(u, 1) * factors * jnp.where(jnp.isfinite(ratios), ratios, 1)
    excess = keep(level + jnp.log((bounds / integrand.targets[:, None]).max(axis=0)))
    last = jnp.where((excess > 0) & (index <= end), index, 1).max()
    # Between two rungs, as if it fell like a Gaussian: anything else has died sooner.
    share = jnp.clip(excess[last] / (excess[last] - excess[last + 1]), 0, 1)
    share = jnp.where(last < end, share, 0)
    cutoff = jnp.sqrt(u[last] ** 2 + share * (u[last + 1] ** 2 - u[last] ** 2))

    weights = jnp.where(index <= last, factors * modulus(divisor(z)) * jnp.exp(level), 0)
    highest = lax.cummax(jnp.where(index <= end, level, -jnp.inf), reverse=True)
    relaxation = jnp.minimum(jnp.exp(-0.7 * highest), _MOST_RELAXATION)
    # If the solver failed before the function died, survey once more, with a tolerance.
    again = (last >= end) & (work.panels.retry_limit < 0) & (error[end + 1] > 1)
    state = work.panels._replace(
        stage=jnp.int32(jnp.where(again, _DECAY, _PANEL)),
        weights=jnp.broadcast_to(weights, work.panels.weights.shape),
        retry_limit=_RETRY_REACH * u[last],
        relaxation=relaxation,
    )
    scale = jnp.where(again, work.interpolant.scale, jnp.minimum(work.interpolant.scale, cutoff))
    return work.interpolant._replace(scale=scale, cutoff=cutoff), state


def _after_panel(
    integrand: Integrand,
    span: _Interval,
    cost: Array,
    rows: Array,
    error: Array,
    tol: Array,
    divisors: Array,
) -> _Update:
    """Keep the panel and widen the next, or halve it."""
    old, state, row = integrand.work.interpolant, integrand.work.panels, integrand.model_rows
    values = keep((rows * fast.reciprocal(divisors)).T)
    highest = contract(jnp.asarray(_HIGHEST, float)[..., None], values[:, None])
    tail, size = (modulus(highest) * _SHARES[:, None]).sum(axis=0), modulus(values).max(axis=0)
    # The smooth part of the solver's error stays where it is. The rest shows in the tail.
    solver = error / abs(divisors)
    unmet = jnp.where(error > tol, solver, 0).max()

    # A narrower panel removes neither rounding nor the solver's error.
    is_noise = tail <= _ROUNDINGS * fast.precision().eps * size + unmet * size / size[0] / 4
    share = (span.high - span.low) / jnp.arcsinh(old.cutoff / old.scale)
    is_unresolved = (tail[row] * cost > 4 * share * integrand.targets) & ~is_noise[row]
    accepted = ~is_unresolved.any() | span.is_narrowest
    # A derivative that keeps under half the digits is no number. The value's error is counted.
    is_lost = tail > jnp.sqrt(integrand.smile.scheme.tol) * jnp.maximum(size, 1 / cost[0])
    values = jnp.where(is_lost & (np.arange(len(tail)) > 0), jnp.nan, values)

    new = old._replace(
        edges=old.edges.at[state.panel + 1].set(jnp.where(accepted, span.high, jnp.inf)),
        values=old.values.at[state.panel].set(values),
        errors=old.errors.at[state.panel].set(tail[0] + _SOLVER_MARGIN * solver),
    )
    stage = jnp.int32(jnp.where(accepted & span.is_last, _DONE, _PANEL))
    # Just over a half, so that rounding cannot cut the interval into three.
    width = jnp.where(accepted, 2, 0.501) * (span.high - span.low)
    return new, state._replace(stage=stage, panel=state.panel + accepted, width=width)
