"""Gamma magnifies errors that the price hides: beside a barrier or a boundary, or in float32."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...kernels.elementary import precision
from ...models.base import dynamics_of
from ..dated.solver import BY_SPOT, BY_TIME, Along, from_passes
from ..dated.trades import Trades
from ..fourier.smile import choose
from ..legs import Sensitivities, withhold
from .grid import ladder_for
from .recursion import GammaCheck, Mesh
from .refinement import date_count, is_affordable

DOUBT = 0.02
"""Two gammas agree if they are this close, as a share of one or of an ordinary gamma if larger."""
_CHECKS = -1, 1, 2  # Doublings of the dates, to compare the gamma with.
# The measured noise of a value on the grid, in units of the precision. Extrapolation adds to it.
_ULPS, _ULPS_IF_CONTINUOUS = 12, 40


def finer_mesh(
    rule: GammaCheck, trades: Trades, mesh: Mesh, check: Array | float
) -> tuple[Mesh, Array]:
    """Gamma's, with `check` further doublings. If it is not affordable: the price's, and False."""
    levels, doublings, gradings = rule.levels + (check > 1), rule.doublings, rule.gradings
    if dynamics_of(trades.model).factors or precision().bits < 64:
        levels = doublings = gradings = 0  # It would take minutes, or magnify rounding.
    finer = mesh._replace(
        extent=mesh.extent._replace(gradings=mesh.extent.gradings + gradings),
        level=mesh.level + levels,
        doublings=mesh.doublings + doublings + check,
    )
    fits = is_affordable(trades, finer.level, finer.doublings, date_count(trades, finer))
    return choose(fits, finer, mesh), fits


class _Known(NamedTuple):
    """What the passes so far say of each row."""

    delta: Array
    gamma: Array
    is_unsure: Array
    can_check: Array


def checked(
    rule: GammaCheck, along: Along, directions: int, trades: Trades, mesh: Mesh, is_stepped: Array
) -> Sensitivities:
    """A doubtful gamma is repeated with other dates until two agree, and is otherwise NaN.

    The checks are further turns of the loop over the directions, so that a pass is compiled once.
    """
    ways = jnp.asarray([*range(directions), *[BY_SPOT] * len(_CHECKS)], float)
    checks = jnp.append(jnp.zeros(directions), jnp.asarray(_CHECKS, float))
    deviation, least = mesh.extent.deviation, rule.least[bool(dynamics_of(trades.model).factors)]

    def one_pass(known: _Known, turn: Array) -> tuple[_Known, Array]:
        way, check = turn
        is_checked = (check != 0) & known.is_unsure & known.can_check
        value, slope = along(way, check, is_checked | (check == 0))
        ordinary = jnp.maximum(abs(value), 1) / (trades.spot * deviation)
        agrees = abs(slope - known.gamma) <= DOUBT * jnp.maximum(abs(known.gamma), ordinary)
        is_first = (check == 0) & (way == BY_SPOT)
        known = known._replace(
            delta=jnp.where(is_first, value, known.delta),
            gamma=jnp.where(is_first | is_checked & (check > 0), slope, known.gamma),
            is_unsure=known.is_unsure & ~(is_checked & agrees),
        )
        # The pass by time gives the price, which shows where an exercise boundary is.
        distance = rule.distance(trades, value, known.delta, known.gamma, deviation)
        is_near = known.is_unsure & ~(distance > rule.safe)
        placed = known._replace(is_unsure=is_near, can_check=distance > least)
        return choose(way == BY_TIME, placed, known), jnp.stack([value, slope])

    is_doubted, zero = is_stepped & (trades.schedule.is_continuous > 0), jnp.zeros_like(trades.spot)
    start = _Known(zero, zero, is_doubted, is_doubted)
    known, passes = lax.scan(one_pass, start, jnp.stack([ways, checks], axis=1))
    values, slopes = passes[:directions].swapaxes(0, 1)
    gamma = jnp.maximum(known.gamma, 0) if rule.is_convex else known.gamma
    return from_passes(values, slopes)._replace(gamma=withhold(~known.is_unsure, gamma))


def is_rounding(trades: Trades, mesh: Mesh) -> Array:
    """Whether rounding swamps a gamma that is read as a second difference on the grid."""
    steps, extent = ladder_for(dynamics_of(trades.model)).steps(jnp.ones(())), mesh.extent
    step = (extent.high - extent.low) * steps[mesh.level.astype(int)]
    ulps = jnp.where(trades.schedule.is_continuous > 0, _ULPS_IF_CONTINUOUS, _ULPS)
    noise = ulps * precision().eps * trades.scale() / (trades.spot * step) ** 2
    return noise * trades.spot * extent.deviation > DOUBT
