"""Complex exp, log and sqrt in real polynomial arithmetic.

XLA's CPU versions call the C library once per element, which also stops the loop
around them from being vectorised. These are accurate to a few units in the last place
of the modulus, and their derivative rules reuse the value. Moduli must lie within the
square root of the dtype's range.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .fusion import keep
from .primitive import complex_primitive

_DOUBLE, _SINGLE = np.finfo(np.float64), np.finfo(np.float32)
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(12)]
_EXPM1 = [1 / math.factorial(n + 1) for n in range(13)]
_ATANH = [1 / (2 * n + 1) for n in range(11)]
_ATAN = [(-1) ** n / (2 * n + 1) for n in range(13)]

# 3.140625 has eight bits, so its product with the number of half turns is exact.
_PI_HEAD, _PI_TAIL = 3.140625, 9.676535897932385e-4


def polynomial(coefficients: Sequence[Array | float] | np.ndarray, x: Array) -> Array:
    """Evaluate a polynomial, lowest power first, unrolled so that it fuses."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def precision() -> np.finfo:
    """The limits of the working dtype: float64 with x64 on, and float32 otherwise."""
    return _DOUBLE if jax.config.jax_enable_x64 else _SINGLE


def squared_modulus(z: Array) -> Array:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


def scale(z: Array, factor: Array | float) -> Array:
    """A complex times a real, in two products instead of four."""
    return lax.complex(z.real * factor, z.imag * factor)


@complex_primitive(np.reciprocal, lambda z, f, dz: -(f * f) * dz)
def reciprocal(z: Array) -> Array:
    """1 / z."""
    return scale(z.conj(), 1 / squared_modulus(z))


def _half_angle(angle: Array) -> tuple[Array, Array]:
    """Cosine and sine of half the angle, up to a common sign."""
    half = 0.5 * angle
    turns = jnp.floor(half * (1 / math.pi) + 0.5)
    # Beyond 1 / eps the angle has no digits left; the clamp keeps the modulus at one.
    rest = lax.clamp(-1.6, (half - turns * _PI_HEAD) - turns * _PI_TAIL, 1.6)
    square = rest * rest
    return polynomial(_COSINE, square), rest * polynomial(_SINE, square)


def _cis(angle: Array) -> Array:
    cosine, sine = _half_angle(angle)
    return lax.complex(1 - 2 * sine * sine, 2 * sine * cosine)


@complex_primitive(
    lambda angle: np.exp(1j * angle),
    lambda angle, f, step: scale(lax.complex(-f.imag, f.real), step),
    keeps_value=False,
)
def cis(angle: Array) -> Array:
    """e^(i angle), for a real angle."""
    return _cis(angle)


@complex_primitive(np.exp, lambda z, f, dz: f * dz)
def exp(z: Array) -> Array:
    """e^z."""
    return scale(_cis(z.imag), jnp.exp(z.real))


@complex_primitive(np.expm1, lambda z, f, dz: (f + 1) * dz)
def expm1(z: Array) -> Array:
    """e^z - 1, accurate near zero."""
    x = z.real
    cosine, sine = _half_angle(z.imag)
    size = jnp.exp(x)
    growth = jnp.where(jnp.abs(x) < 0.35, x * polynomial(_EXPM1, x), size - 1)
    return lax.complex(growth - size * (2 * sine * sine), size * (2 * sine * cosine))


def _real_log(x: Array, x_minus_one: Array) -> Array:
    """ln x, given x - 1 as well for accuracy near one."""
    info = jnp.finfo(x.dtype)
    integer = jnp.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(x, integer)
    root_half = lax.bitcast_convert_type(jnp.asarray(math.sqrt(0.5), x.dtype), integer)
    power = (bits - root_half) >> info.nmant
    mantissa = lax.bitcast_convert_type(bits - (power << info.nmant), x.dtype)
    excess = jnp.where(power == 0, x_minus_one, mantissa - 1)
    ratio = excess / (2 + excess)
    value = power.astype(x.dtype) * math.log(2) + 2 * ratio * polynomial(_ATANH, ratio * ratio)
    return jnp.where(x == 0, -jnp.inf, jnp.where(x < jnp.inf, value, x))


@jax.custom_jvp
def log_ratio(top: Array, bottom: Array) -> Array:
    """ln(top / bottom) for positive reals, accurate where they are close."""
    return _real_log(top / bottom, (top - bottom) / bottom)


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return log_ratio(*primals), tangents[0] / primals[0] - tangents[1] / primals[1]


def _argument(x: Array, y: Array) -> Array:
    """atan2(y, x)."""
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    # Rotate by the nearest multiple of pi / 8, which leaves |tangent| < 0.2.
    # The thresholds are tan(pi / 16) and tan(3 pi / 16).
    first, second = low > 0.1989 * high, low > 0.6682 * high
    pivot = jnp.where(second, 1, first.astype(x.dtype) * math.tan(math.pi / 8))
    tangent = (low - pivot * high) / jnp.where(high == 0, 1, high + pivot * low)
    angle = (first.astype(x.dtype) + second.astype(x.dtype)) * (math.pi / 8)
    angle += tangent * polynomial(_ATAN, tangent * tangent)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


def _log1p_in_numpy(z: np.ndarray) -> np.ndarray:
    """NumPy's own rounds 1 + z, which loses the real part of a small result."""
    x, y = z.real, z.imag
    size = np.where(abs(z) < 0.5, np.log1p(x * (2 + x) + y * y) / 2, np.log(abs(1 + z)))
    return size + 1j * np.arctan2(y + 0, 1 + x)


@complex_primitive(
    _log1p_in_numpy, lambda z, f, dz: keep(reciprocal(1 + z)) * dz, keeps_value=False
)
def log1p(z: Array) -> Array:
    """The principal ln(1 + z), accurate near zero."""
    x, y = z.real, z.imag
    size = _real_log((1 + x) ** 2 + y * y, x * (2 + x) + y * y)
    return lax.complex(0.5 * size, _argument(1 + x, y))


# Adding 0 puts -0 on the upper side of the cut.
@complex_primitive(lambda z: np.sqrt(z + 0), lambda z, f, dz: keep(scale(reciprocal(f), 0.5)) * dz)
def sqrt(z: Array) -> Array:
    """The principal square root."""
    x, y = z.real, z.imag
    large = jnp.sqrt(0.5 * (jnp.sqrt(squared_modulus(z)) + abs(x)))
    small = 0.5 * abs(y) / jnp.where(large == 0, 1, large)
    real, imaginary = jnp.where(x < 0, small, large), jnp.where(x < 0, large, small)
    return lax.complex(real, jnp.where(y < 0, -imaginary, imaginary))


def log1p_ratio(z: Array) -> Array:
    """ln(1 + z) / z, smooth through zero."""
    small = squared_modulus(z) < 1e-8
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series = polynomial([(-1) ** n / (n + 1) for n in range(4)], near)
    return jnp.where(small, series, log1p(far) * reciprocal(far))


def expm1_ratio(z: Array) -> Array:
    """(e^z - 1) / z, smooth through zero."""
    small = squared_modulus(z) < 1e-4
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    return jnp.where(small, polynomial(_EXPM1[:7], near), expm1(far) * reciprocal(far))
