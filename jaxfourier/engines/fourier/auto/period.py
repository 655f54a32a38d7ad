"""The first grid's step, set by how far the distribution spreads."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ....kernels.elementary import precision
from ....kernels.fusion import keep
from ..smile import Smile
from .integrand import PROBES, Integrand
from .sampling import CHECKS, Request, Samples, request_segment
from .work import Band, GridState, Line, Tail, Work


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
    line, eps = integrand.line, precision().eps
    orders = probe_orders(line)
    values = work.samples.log_cf.reshape(orders.shape)
    log_moment, imaginary = values.real, values.imag

    slopes = keep(jnp.diff(log_moment, prepend=0.0) / jnp.diff(line.distances, prepend=0.0))
    slack = math.sqrt(eps)
    convex = jnp.diff(slopes, prepend=-jnp.inf) >= -slack * (1 + abs(slopes))
    sound = convex & (abs(imaginary) <= slack) & jnp.isfinite(log_moment)
    index = jnp.arange(PROBES)[None, :]
    sound = index < jnp.where(sound, PROBES, index).min(axis=1, keepdims=True)

    rate = abs(orders.ravel() - 0.5) + 0.5
    payoff = integrand.by_strike(rate ** sum(smile.task.payoff) / (2 * rate - 1), rate)
    excess = (4 * payoff / integrand.targets[:, None]).max(axis=0)
    extent = (log_moment + jnp.log(excess).reshape(orders.shape)) / abs(orders - line.order)
    left, right = jnp.where(sound & (extent == extent), extent, jnp.inf).min(axis=1)

    # Between the poles the moments of order 0 and 1 always serve. A short period makes
    # large terms that cancel, and the money needs some room on both sides.
    nearest, farthest = 0.25 if eps < 1e-10 else 1.0, 2 * jnp.log(32 / line.tol)
    down, up = jnp.clip(left, nearest, farthest), jnp.clip(right, nearest, farthest)
    left = jnp.where(line.is_central, jnp.maximum(down, up / 8), left)
    right = jnp.where(line.is_central, jnp.maximum(up, down / 8), right)

    band = Band(jnp.zeros(()), right + left + 0 * smile.maturity, (right - left) / 2, jnp.ones(()))
    request = request_segment(band, jnp.zeros(()), line.order)
    return work._replace(grid=work.grid._replace(band=band), request=request)
