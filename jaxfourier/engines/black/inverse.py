"""Total volatility from a price: a closed-form start and a fixed number of quartic steps.

The notation is that of `formula`. The steps solve for the logarithm of the share, or of
1 - share if that is smaller, as a function of ln s: nearly linear at the money, and smooth
in both tails. Each costs one polynomial and one logarithm, and nothing branches.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...kernels.elementary import polynomial
from .formula import ROOT_TWO_PI, mills, share_over_vega

_STEPS = 2  # The start is within 40%, one step within 1e-3, and two within rounding.
_ATANH = [2 / (2 * n + 1) for n in range(11)]


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a / b) for positive finite numbers, even where a / b would round or overflow."""
    info = jnp.finfo(a.dtype)
    integer = jnp.dtype(f"int{info.bits}")
    bits_a, bits_b = (lax.bitcast_convert_type(value, integer) for value in (a, b))
    # Bit patterns are nearly logarithms. Move both numbers near 1, and near each other.
    power = (bits_a - bits_b + (1 << (info.nmant - 1))) >> info.nmant
    common = ((bits_b >> info.nmant) - (info.maxexp - 1)) << info.nmant
    a = lax.bitcast_convert_type(bits_a - common - (power << info.nmant), info.dtype)
    b = lax.bitcast_convert_type(bits_b - common, info.dtype)
    ratio = (a - b) / (a + b)
    return power.astype(info.dtype) * math.log(2) + ratio * polynomial(_ATANH, ratio * ratio)


@log_ratio.defjvp
def _log_ratio_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return log_ratio(*primals), tangents[0] / primals[0] - tangents[1] / primals[1]


def _start(x: Array, value: Array, headroom: Array) -> Array:
    """Choi, Huh and Su's lower bound, Phi(-d) = c (c + e^x) / (2c + e^x - 1) for share c."""
    bound = value + headroom
    share = jnp.maximum(value / bound, jnp.finfo(x.dtype).tiny)
    growth = x * polynomial([1, 1 / 2, 1 / 6], jnp.minimum(x, 50))  # Roughly e^x - 1.
    weight = 1 / (2 * share + growth)
    centred = growth * weight * (1 - 2 * share) - 2 * share * weight * share  # 1 - 2 Phi(-d)
    # q = -ln(4 Phi(d) Phi(-d)) runs from 2 d^2 / pi at the centre to d^2 / 2 in the tails.
    rest = (share + growth) * weight * (share + growth + 1) * weight
    q = log_ratio(bound / rest, 4 * jnp.minimum(value, headroom) * jnp.maximum(share, 1 - share))
    q = jnp.where(abs(centred) < 0.1, centred * centred, q)
    d = jnp.sqrt(q * (math.pi / 2 + 0.1 * q) / (1 + 0.05 * q))
    total = jnp.sqrt(d * d + 2 * x) + d
    return jnp.maximum(jnp.where(centred > 0, 2 * x / total, total), ROOT_TWO_PI * share)


def _step(x: Array, value: Array, headroom: Array, s: Array) -> Array:
    """One step of Householder's third-order method in ln s."""
    upper = value > headroom
    h, t = x / s, s / 2
    ratio = share_over_vega(x, s, upper)
    miss = log_ratio(ratio * ((value + headroom) / ROOT_TWO_PI), jnp.minimum(value, headroom))
    miss -= 0.5 * (h - t) * (h - t)
    slope = jnp.where(upper, -s, s) / ratio
    second = 1 + (h - t) * (h + t) - slope  # This and the third derivative are over the slope.
    third = second * (second - slope) - 2 * (h * h + t * t)
    newton = -miss / slope
    move = newton * (1 + newton * second / 2) / (1 + newton * (second + newton * third / 6))
    return s + s * (move * polynomial([1, 1 / 2, 1 / 6, 1 / 24], move))


@jax.custom_jvp
def solve(x: Array, value: Array, headroom: Array) -> Array:
    """The total volatility of a price `value` above its lower bound and `headroom` below its upper.

    Both are positive, in any one unit. All three arguments have the same shape.
    """
    start = _start(x, value, headroom)
    return lax.fori_loop(0, _STEPS, lambda _, s: _step(x, value, headroom, s), start)


@solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    x, value, headroom = primals
    s, bound = solve(*primals), value + headroom
    d = x / s - s / 2
    root = jnp.exp(d * d / 4)  # In halves, since phi(d) alone may underflow.
    over_vega = ROOT_TWO_PI * (root / bound) * root
    by_value, by_headroom = over_vega * (headroom / bound), -over_vega * (value / bound)
    by_x = mills(d + s, jnp.zeros_like(s))[0]
    return s, by_x * tangents[0] + by_value * tangents[1] + by_headroom * tangents[2]


def solve_where(valid: Array, x: Array, value: Array, headroom: Array) -> Array:
    """`solve`, with NaN outside the bounds and where not `valid`, and no derivative there."""
    valid &= (value > 0) & (headroom > 0) & jnp.isfinite(x + value + headroom)
    s = solve(*(jnp.where(valid, argument, 1) for argument in (x, value, headroom)))
    return jnp.where(valid, s, jnp.nan)


def black_total_vol(k: Array, price: Array) -> Array:
    """The s at which `black_price(k, s)` is `price`; NaN unless 0 < price < min(1, e^k)."""
    k, price = jnp.broadcast_arrays(k, price)
    headroom = jnp.exp(jnp.where(k >= 0, 0, k)) - price
    return solve_where(price > 0, jnp.where(k >= 0, k, -k), price, headroom)
