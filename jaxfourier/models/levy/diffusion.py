"""The vega of a diffusion whose volatility is exactly 0."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ...kernels import elementary as fast


@jax.custom_jvp
def kink_at_zero(sigma: Array, u: Array, t: Array) -> Array:
    """A term of log_cf that is 0, but gives prices their one-sided slope at sigma = 0.

    There log_cf has no slope in sigma, yet an option struck at an atom of the distribution
    gains value in proportion to it. The term's slope is the limit that recovers this: that
    of a volatility far too small to move any price.
    """
    return jnp.zeros_like(u)


def _kink_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    sigma, u, t = lax.stop_gradient(primals)
    zero = jnp.zeros_like(u)
    if isinstance(tangents[0], SymbolicZero):
        return zero, zero
    width = 1e-11 if fast.precision().bits == 64 else 1e-5
    size = width * jnp.sqrt(t) * jnp.exp(-0.5 * width**2 * jnp.real(u) ** 2)
    return zero, -u * (u + 1j) * jnp.where(sigma == 0, size, 0) * tangents[0]


kink_at_zero.defjvp(_kink_jvp, symbolic_zeros=True)
