"""What is left of some functions once their leading terms, which would cancel, are taken out."""

import functools
import math

import jax.numpy as jnp
from jax import Array

from . import elementary as fast
from .fusion import keep

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


def stirling_remainder(z: Array) -> Array:
    """ln Gamma(z) - (z - 1/2) ln z + z - ln(2 pi) / 2, for |z| > 10 off the negative axis."""
    inverse = fast.reciprocal(z)
    return inverse * fast.polynomial(_STIRLING, inverse * inverse)


def log1p_remainder(z: Array, log: Array) -> Array:
    """ln(1 + z) - z, given that logarithm."""
    small = fast.squared_modulus(log) < 0.04
    near = jnp.where(small, log, 0)
    series = fast.polynomial([1 / math.factorial(n + 2) for n in range(11)], near)
    return jnp.where(small, -near * near * series, log - z)


def tanh_remainder(square: Array) -> Array:
    """(1 - tanh(y) / y) / y^2, from y^2."""
    small = fast.squared_modulus(square) < 0.01
    near, far = jnp.where(small, square, 0), jnp.where(small, 1, square)
    root = keep(fast.sqrt(far))
    fall = keep(fast.expm1(-2 * root))
    closed = (1 + fall * fast.reciprocal(root * (2 + fall))) * fast.reciprocal(far)
    return jnp.where(small, -fast.polynomial(_tanh_series()[1:], near), closed)


@functools.cache
def _tanh_series() -> list[float]:
    """The series of tanh(y) / y in y^2, from tanh' = 1 - tanh^2."""
    terms = [1.0]
    while len(terms) < 13:
        square = sum(a * b for a, b in zip(terms, reversed(terms), strict=True))
        terms.append(-square / (2 * len(terms) + 1))
    return terms
