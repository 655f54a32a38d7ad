"""The smooth step that splits an integrand into frequency bands."""

import functools

import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev


@functools.cache
def _series(sharpness: float) -> list[float]:
    """Chebyshev coefficients of the odd part of the step, for T_1, T_3, and so on."""
    bump = Chebyshev.interpolate(lambda x: np.i0(sharpness * np.sqrt(1 - x * x)), 96)
    rise = bump.integ(lbnd=0)
    odd = np.asarray(rise.coef[1::2], float) / (2 * rise(1.0))
    return odd[: np.argmax(abs(odd) < max(np.exp(-sharpness) / 30, 1e-16))].tolist()


def rise(share: Array, sharpness: float) -> Array:
    """The integral of a Kaiser window: 0 at `share` = 0 and 1 from `share` = 1 on.

    A step of width U in frequency spreads over 2 * sharpness / U either way in log-strike,
    and leaks about exp(-sharpness) beyond. An erfc step spreads twice as far.
    """
    x = 2 * share.clip(max=1) - 1
    twice = 4 * x * x - 2
    current = previous = 0 * x
    for coefficient in reversed(_series(sharpness)):
        current, previous = coefficient + twice * current - previous, current
    # Exactly 0 at the start, where an integrand is far larger than in the band.
    return (share > 0) * (0.5 + x * (current - previous))
