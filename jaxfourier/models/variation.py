"""Pieces of the expected quadratic variation of ln S, which a variance swap pays."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..core.validation import Numbers

_SURELY_ALIVE = -1e-6  # A log_cf(0) above this is rounding, and not a jump to 0.
_SERIES_BELOW = 1e-3  # Of speed times t, where the closed form would cancel.


def mean_and_variance(log_cf: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Of X. A price that can jump to 0 has neither, and its variance is NaN."""

    def with_slope(u: Array) -> tuple[Array, Array]:
        return jax.jvp(log_cf, [u], [jnp.ones_like(u)])

    zero = jnp.zeros(1, complex)
    (level, slope), (_, curvature) = jax.jvp(with_slope, [zero], [jnp.ones_like(zero)])
    return slope[0].imag, jnp.where(level[0].real > _SURELY_ALIVE, -curvature[0].real, jnp.nan)


def integrated_mean(start: Numbers, speed: Numbers, source: Numbers, t: Array) -> Array:
    """The integral of m, where dm/dt = source - speed m."""
    x = speed * t
    safe = jnp.where(x > _SERIES_BELOW, x, 1)
    series = 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120
    bend = jnp.where(x > _SERIES_BELOW, (safe + jnp.expm1(-safe)) / safe**2, series)
    return t * (start + (source - speed * start) * t * bend)


def variation_without_jumps(log_cf: Callable[[Array, Array], Array], t: Array) -> Array:
    """By Ito's formula it is -2 E[X]."""
    zero = jnp.zeros(1, complex)
    return -2 * jax.jvp(lambda u: log_cf(u, t), [zero], [jnp.ones_like(zero)])[1][0].imag
