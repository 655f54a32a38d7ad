"""What sampling on circles reveals about a cumulant generating function K(p).

Inside a disc where K is analytic, its values on the rim have no negative Fourier modes,
and the positive ones are its Taylor coefficients.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_RIM = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
# The walk along the axis ends at this order, at this relative radius, or after this many circles.
_FARTHEST, _SMALLEST_RADIUS, _MOST_CIRCLES = 1e7, 3e-5, 120


def taylor_on_circles(
    function: Callable[[Array], Array], centre: Array, radius: Array
) -> tuple[Array, Array]:
    """Coefficients c_n r^n for n = 0 to 4 on each circle, and whether K is analytic in it."""
    rim = jnp.asarray(_RIM, complex)
    points = centre[:, None] + radius[:, None] * rim[None, :]
    values = function(points.ravel()).reshape(points.shape)
    waves = jnp.asarray(_RIM[:, None] ** -np.array([0, 1, 2, 3, 4, -1, -2]) / _RIM.size)
    modes = jnp.matmul(values, waves, precision="highest")
    eps = jnp.finfo(radius.dtype).eps
    variation = abs(modes[:, 1:5]).sum(axis=1)
    allowed = eps ** (2 / 3) * variation + 16 * eps * (1 + abs(modes[:, 0]))
    analytic = (abs(modes[:, 5:]).sum(axis=1) <= allowed) & jnp.isfinite(allowed)
    return modes[:, :5].real, analytic


def analytic_interval(function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """How far K continues analytically along the real axis, either way from [0, 1].

    By Pringsheim's theorem a moment generating function is singular where its moments
    end, so every order inside the interval has a finite moment.
    """
    direction = jnp.array([-1.0, 1.0])

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        centre, radius, steps = state
        going = (radius > _SMALLEST_RADIUS * (1 + abs(centre))) & (abs(centre) < _FARTHEST)
        return going.any() & (steps < _MOST_CIRCLES)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        centre, radius, steps = state
        analytic = taylor_on_circles(function, centre, radius)[1]
        centre += jnp.where(analytic, direction * radius, 0)
        return centre, radius * jnp.where(analytic, 1.5, 0.4), steps + 1

    start = (jnp.full(2, 0.5, float), jnp.full(2, 0.2, float), jnp.int32(0))
    low, high = lax.while_loop(unfinished, advance, start)[0]
    return jnp.minimum(low, 0), jnp.maximum(high, 1)
