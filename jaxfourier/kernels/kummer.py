"""Kummer's confluent hypergeometric function at a negative argument, for complex parameters.

Its own series alternates. But z^a Gamma(b - a) / Gamma(b) M(a, b, -z) is the mean of
z^a Gamma(b - a + N) / Gamma(b + N) over a Poisson count N with mean z. If the terms that matter
are few, they are added up. If not, the sum equals an integral over N, which is taken through its
saddle point, where nothing oscillates.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import elementary as fast
from .fusion import keep
from .special import log1p_remainder, stirling_remainder

_STEP = 0.65  # In standard deviations.
_OFFSETS = _STEP * (np.arange(32) - 15.5)
_SHIFT = 12  # From this count on, Stirling's series is exact.


def log_scaled_kummer(a: Array, b: Array, log_z: Array) -> Array:
    """A logarithm of z^a Gamma(b - a) / Gamma(b) M(a, b, -z), for Re b > 0 and Re (b - a) > 0."""
    # The series serves if its largest term comes within the first `few`, and then needs `terms`.
    z, (few, terms) = jnp.exp(log_z), (80, 176) if fast.precision().bits == 64 else (30, 72)
    # Where one term equals the next, less z. The result does not depend on it.
    product, total = lax.stop_gradient((z * a, z + b))
    share = product * fast.reciprocal(total)
    excess = keep(
        -2 * share * fast.reciprocal(1 + fast.sqrt(1 - 4 * share * fast.reciprocal(total)))
    )
    is_few = ~(fast.squared_modulus(z + excess) > few**2)

    def by_series() -> Array:
        safe = jnp.where(is_few, a, 0), jnp.where(is_few, b, 1), jnp.where(is_few, log_z, 0)
        return _series(*safe, terms)

    def by_saddle() -> Array:
        safe = jnp.where(is_few, 0, a), jnp.where(is_few, 1, b), jnp.where(is_few, 100, z)
        return _saddle(*safe, jnp.where(is_few, 0, excess))

    def unused() -> Array:
        return jnp.zeros_like(a)

    series = lax.cond(is_few.any(), by_series, unused)
    return jnp.where(is_few, series, lax.cond(is_few.all(), unused, by_saddle))


def _log_gamma_ratio(a: Array, top: Array) -> Array:
    """ln of top^a Gamma(top - a) / Gamma(top), for a large `top`."""
    share = keep(-a * fast.reciprocal(top))
    log = keep(fast.log1p(share))
    remainders = stirling_remainder(top - a) - stirling_remainder(top)
    return top * log1p_remainder(share, log) - (a + 0.5) * log + remainders


def _series(a: Array, b: Array, log_z: Array, terms: int) -> Array:
    z = jnp.exp(log_z)

    def add(count: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        term, total, shifted = state
        ratio = 1 - a * fast.reciprocal(b + count)
        term *= fast.scale(ratio, z / (count + 1))
        return term, total + term, jnp.where(count < _SHIFT, shifted * ratio, shifted)

    first = jnp.exp(-z) + 0j
    _, total, shifted = lax.fori_loop(0, terms, add, (first, first, jnp.ones_like(a)))
    top = b + _SHIFT
    log_sum = _log(total * fast.reciprocal(shifted))
    return log_sum + _log_gamma_ratio(a, top) + a * (log_z - _log(top))


def _saddle(a: Array, b: Array, z: Array, excess: Array) -> Array:
    fixed_a, fixed_b, peak = lax.stop_gradient((a, b, z + excess))
    bend = fixed_a * fast.reciprocal(peak + fixed_b) * fast.reciprocal(peak + fixed_b - fixed_a)
    width = keep(fast.reciprocal(fast.sqrt(fast.reciprocal(peak) - bend)))
    # In the root of the count, Poisson's law is much nearer a Gaussian.
    offset = width * jnp.asarray(_OFFSETS, float).reshape(-1, *[1] * a.ndim)
    skew = 0.25 * offset * fast.reciprocal(peak)
    beyond = keep(excess + offset * (1 + skew))  # The count, less z.
    count, share = z + beyond, fast.scale(beyond, 1 / z)
    log, log_top = keep(fast.log1p(jnp.stack([share, share + fast.scale(b, 1 / z)])))
    poisson = -z * log1p_remainder(share, log) - (beyond + 0.5) * log - stirling_remainder(count)
    logs = keep(poisson + _log_gamma_ratio(a, count + b) - a * log_top)
    middle = lax.stop_gradient(logs[len(logs) // 2])
    total = (fast.exp(logs - middle) * (1 + 2 * skew)).sum(axis=0)
    return middle + _log(total * width * (_STEP / jnp.sqrt(2 * math.pi * z)))


def _log(z: Array) -> Array:
    """The principal logarithm, of any modulus."""
    size = lax.stop_gradient(abs(z.real) + abs(z.imag))
    return jnp.log(size) + fast.log1p(fast.scale(z, 1 / size) - 1)
