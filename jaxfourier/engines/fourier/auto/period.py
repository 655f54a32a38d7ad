"""The first grid's step, set by how far the distribution spreads."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ....kernels.elementary import precision
from ....kernels.fusion import keep
from ..smile import Smile
from .integrand import PROBES, Integrand
from .sampling import CHECKS, request_segment
from .work import Band, GridState, Line, Request, Samples, Tail, Work

# A short period makes large terms that cancel. So it reaches at least this far either way in
# log-strike, by the bits of a float, and on one side at least 1 / _MOST_SKEW as far as the other.
_LEAST_REACH, _MOST_SKEW = {64: 0.25, 32: 1.0}, 8


def probe_orders(line: Line) -> Array:
    """The orders of the moments that are tried, downward and upward."""
    return line.origins[:, None] + jnp.array([[-1.0], [1.0]]) * line.distances


def ask_for_moments(smile: Smile, work: Work) -> Work:
    """Begin with log_cf on the imaginary axis, where it is the logarithm of a moment."""
    orders = probe_orders(Integrand(smile, work).line).ravel()
    zero, false, columns = jnp.zeros(()), jnp.array(False), jnp.zeros(len(smile.task.columns))
    grid = GridState(
        band=Band(zero, zero, zero, zero),
        segment=zero,
        first=Band(zero, zero, zero, zero),
        attempts=zero,
        lacking=jnp.array([-jnp.inf, jnp.inf], float),
        rest=columns,
        unfinished=~false,
        tail=Tail(columns, columns),
        advance=zero + 0j,
        complete=false,
        sizes=jnp.zeros((3, len(columns))),
        mismatch=jnp.zeros((2, len(columns), len(CHECKS))),
        passed=false,
        error=columns,
    )
    request = Request(lax.complex(0 * orders, -orders), zero, zero, jnp.int32(0), jnp.int32(0))
    return work._replace(grid=grid, request=request, samples=Samples.blank(len(columns)))


def has_moments(work: Work) -> Array:
    """Whether the latest samples are the moments."""
    return work.request.last == 0


def choose(smile: Smile, work: Work) -> Work:
    """Make the period span the log-strikes with any time value, by Chernoff's bound.

    Beyond the finite moments a formula returns nonsense. Most of that is screened out
    here. The rest, or a derivative that spreads further than the prices, only costs a wider
    second attempt, since the edge is checked.
    """
    integrand = Integrand(smile, work)
    line = integrand.line
    orders = probe_orders(line)
    log_moment, sound = _screen_moments(work.samples.log_cf.reshape(orders.shape), line)

    # A moment bounds the time value by exp(log_moment - |order - line.order| |k|) times a
    # factor from the payoff. Solve for the k at which that is a quarter of the target.
    rate = abs(orders.ravel() - 0.5) + 0.5
    payoff = integrand.by_strike(rate ** sum(smile.task.payoff) / (2 * rate - 1), rate)
    excess = (4 * payoff / integrand.targets[:, None]).max(axis=0)
    extent = (log_moment + jnp.log(excess).reshape(orders.shape)) / abs(orders - line.order)
    left, right = jnp.where(sound & (extent == extent), extent, jnp.inf).min(axis=1)

    # Between the poles the moments of order 0 and 1 always serve.
    nearest, farthest = _LEAST_REACH[precision().bits], 2 * jnp.log(32 / line.tol)
    down, up = jnp.clip(left, nearest, farthest), jnp.clip(right, nearest, farthest)
    left = jnp.where(line.is_central, jnp.maximum(down, up / _MOST_SKEW), left)
    right = jnp.where(line.is_central, jnp.maximum(up, down / _MOST_SKEW), right)

    band = Band(jnp.zeros(()), right + left + 0 * smile.maturity, (right - left) / 2, jnp.ones(()))
    request = request_segment(band, jnp.zeros(()), line.order)
    return work._replace(grid=work.grid._replace(band=band), request=request)


def _screen_moments(values: Array, line: Line) -> tuple[Array, Array]:
    """The log-moments, and which to trust: outward, for as long as they are real and convex."""
    log_moment, imaginary, slack = values.real, values.imag, math.sqrt(precision().eps)
    slopes = keep(jnp.diff(log_moment, prepend=0.0) / jnp.diff(line.distances, prepend=0.0))
    convex = jnp.diff(slopes, prepend=-jnp.inf) >= -slack * (1 + abs(slopes))
    sound = convex & (abs(imaginary) <= slack) & jnp.isfinite(log_moment)
    index = jnp.arange(PROBES)[None, :]
    return log_moment, index < jnp.where(sound, PROBES, index).min(axis=1, keepdims=True)
