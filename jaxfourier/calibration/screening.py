"""Cheap tests for trial models on which the pricer would spend seconds."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.elementary import precision
from ..models.base import Model

# In units of 1 / standard deviation. A normal law's function has died by 8.
_HIGH_FREQUENCIES = np.linspace(150, 190, 32)


def is_a_distribution(model: Model, maturity: Array) -> Array:
    """Whether the characteristic function stays within its bound until it has died away.

    A model that declares no ranges is invalid only in this sense, at |rho| > 1 for one,
    and the pricer would spend many seconds before giving up on it.
    """
    u = jnp.asarray(np.append(0, np.geomspace(0.5, 1e6, 63)), float) - 0.5j
    ends = jnp.stack([jnp.where(maturity > 0, maturity, jnp.inf).min(), maturity.max()])
    size = lax.map(lambda t: jnp.real(model.log_cf(u, t)), ends)
    rounding = precision().eps ** 0.4
    too_large = size > jnp.minimum(size[:, :1], 0) + rounding * (1 + abs(size[:, :1]))
    return ~(too_large & (lax.cummin(size, axis=1) > -60)).any()


def is_nearly_a_lattice(model: Model, longest: Array) -> Array:
    """Whether even the longest maturity's density is a row of spikes.

    Jumps of one size with no diffusion to smooth them do that, and outliers can draw a
    search there. Each pricing then costs a thousand ordinary ones.
    """
    peak = jnp.real(model.log_cf(jnp.full(1, -0.5j), longest))[0]
    u = jnp.asarray(_HIGH_FREQUENCIES, float) / jnp.sqrt(-8 * peak) - 0.5j
    size = jnp.real(model.log_cf(u, longest))
    rebound = model.rebound(u, longest)
    ripple = size - lax.cummin(size) if rebound is None else rebound
    return ((size + ripple > -15) & (ripple > 1e-3)).any()
