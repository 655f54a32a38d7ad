"""Cumulants from a cumulant generating function K(p), without differentiating it.

Four nested derivatives are slow to compile, and cancel badly in Heston as kappa reaches 0.
Cauchy's formula on a circle needs one vectorised call.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .analytic import taylor_on_circles
from .fusion import keep

# The last circle lies where every model is analytic. It serves laws with no negative
# moments, whose own cumulants may not exist, by those of the law tilted by exp(X / 2).
_CENTRES = (0.0, 0.0, 0.0, 0.0, 0.0, 0.5)
_RADII = (2.0, 0.5, 0.1, 0.02, 0.003, 0.2)


def cumulants(function: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """The first, second and fourth cumulants, from the largest circle where K is analytic."""
    centres, radii = jnp.array(_CENTRES), jnp.array(_RADII)
    modes, analytic = taylor_on_circles(lambda p: keep(function(p)), centres, radii)
    best = jnp.argmax(analytic | (centres > 0))
    modes, centre, radius = modes[best], centres[best], radii[best]
    # The square root of a fourth cumulant that is only rounding would be far from 0.
    noise = 8 * jnp.finfo(radius.dtype).eps * abs(modes).sum()
    fourth = jnp.where(abs(modes[4]) <= noise, 0, 24 * modes[4] / radius**4)
    second = 2 * modes[2] / radius**2
    return modes[1] / radius - centre * second, second, fourth
