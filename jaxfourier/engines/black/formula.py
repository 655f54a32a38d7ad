"""Black's formula, to full relative accuracy however small the price.

With x = |ln(strike / forward)| and total volatility s, let d = x/s - s/2. The
out-of-the-money option, as a share of its upper bound, and the rest of that bound are

    share = phi(d) (R(d) - R(d + s)),    1 - share = phi(d) (R(-d) + R(d + s)),

where R is Mills' ratio. R is one polynomial here, so the difference is s times a divided
difference, which Horner's rule gives without cancellation. No series or region is needed.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# R(z) = y Q(10 y - 1) for y = 1 / (z + 5.75) and z >= -0.75. Q interpolates at Chebyshev
# points (mpmath.chebyfit, 26 terms); these are its coefficients, lowest power first.
_SHIFT, _STRETCH = 5.75, 10.0
_Q = (
    2.239905946538288, 2.564091325584468, 2.5422666965985945,
    2.1775623883384654, 1.597998360673759, 0.9881883901156715,
    0.498943052345554, 0.19237718233833948, 0.04661323292992434,
    -0.0002201988832895043, -0.005517661940975982, -0.0018406067454382572,
    0.00019234496464825169, 0.0003068841702782661, 3.711579140221905e-05,
    -4.074610562799315e-05, -1.1757684201185963e-05, 5.4792352618832155e-06,
    2.437054403000015e-06, -8.317409616605102e-07, -4.38319382143709e-07,
    1.4088007501948357e-07, 6.387176686584203e-08, -2.1769318541636393e-08,
    -5.407344762649145e-09, 1.9985123621055826e-09,
)  # fmt: skip


def mills(z: Array, gap: Array) -> tuple[Array, Array]:
    """R(z + gap) and R(z) - R(z + gap), for R = (1 - Phi) / phi, z >= -0.75 and gap >= 0."""
    near, far = 1 / (z + _SHIFT), 1 / (z + gap + _SHIFT)
    u_near, u_far = _STRETCH * near - 1, _STRETCH * far - 1
    value, slope = _Q[-1] * u_far + _Q[-2], _Q[-1] * jnp.ones_like(u_near)
    for coefficient in _Q[-3::-1]:
        value, slope = value * u_far + coefficient, slope * u_near + value
    return far * value, gap * far * near * (value + _STRETCH * near * slope)


def share_over_vega(x: Array, s: Array, upper: Array) -> Array:
    """share / phi(d), or (1 - share) / phi(d) where `upper`. Best for the smaller of the two."""
    h = x / s
    far, difference = mills(jnp.where(upper, s / 2 - h, h - s / 2), jnp.where(upper, 2 * h, s))
    return jnp.where(upper, difference + 2 * far, difference)


def black_vega(k: Array, s: Array) -> Array:
    """The derivative of `black_price` by s."""
    d = k / s - s / 2
    return jnp.exp(-0.5 * d * d) / ROOT_TWO_PI


@jax.custom_jvp
def black_price(k: Array, s: Array) -> Array:
    """The undiscounted out-of-the-money option over the forward.

    k is ln(strike / forward), so it is the call for k >= 0. s = vol sqrt(T) is positive.
    """
    upper = abs(k) / s - s / 2 < -0.7  # Just short of where `mills` ends, at d = -0.75.
    part = black_vega(k, s) * share_over_vega(abs(k), s, upper)
    return jnp.where(upper, jnp.exp(jnp.minimum(k, 0)) - part, part)


@black_price.defjvp
def _black_price_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    k, s = primals
    price, vega = black_price(k, s), black_vega(k, s)
    tail = vega * mills(jnp.where(k >= 0, k, -k) / s + s / 2, jnp.zeros_like(s))[0]
    return price, jnp.where(k >= 0, -tail, price + tail) * tangents[0] + vega * tangents[1]
