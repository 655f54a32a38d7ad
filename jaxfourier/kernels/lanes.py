"""Linear algebra on many small systems at once, one in each lane of the last axis.

A library call for each system spends most of its time outside the arithmetic, and cannot
be part of `one_kernel`.
"""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax

from .elementary import reciprocal, scale
from .fusion import keep


def contract(left: Array, right: Array) -> Array:
    """The sum of left[j] * right[j], which broadcast. Only `right` may be complex alone."""
    group = math.gcd(len(left), 4)
    is_mixed = jnp.iscomplexobj(right) and not jnp.iscomplexobj(left)

    def add(index: Array, total: Array) -> Array:
        first, second = (
            lax.dynamic_slice_in_dim(x, group * index, group, allow_negative_indices=False)
            for x in (left, right)
        )
        terms = scale(second, first) if is_mixed else first * second
        return functools.reduce(jnp.add, jnp.unstack(terms), total)

    shape = jnp.broadcast_shapes(left.shape[1:], right.shape[1:])
    zero = jnp.zeros(shape, jnp.result_type(left, right))
    return lax.fori_loop(0, len(left) // group, add, zero)


def approximate_inverse(matrix: Array) -> Array:
    """The inverses of complex (n, n, lanes) matrices, in single precision, to iterate with.

    It is Gauss-Jordan elimination without pivoting, so the diagonal must be strong, and about 1.
    """
    count = len(matrix)

    def eliminate(k: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
        row, column = (
            lax.complex(*(lax.dynamic_index_in_dim(x, k, axis, False) for x in parts))
            for axis in (0, 1)
        )
        # With these units, one update of rank 1 also puts the pivot's row and column in place.
        unit = (jnp.arange(count) == k).astype(jnp.float32)[:, None]
        row, column = (row + unit) * reciprocal(lax.dynamic_index_in_dim(row, k)), column - unit
        a, b, c, d = keep((column.real[:, None], column.imag[:, None], row.real, row.imag))
        return parts[0] - (a * c - b * d), parts[1] - (a * d + b * c)

    parts = matrix.real.astype(jnp.float32), matrix.imag.astype(jnp.float32)
    return lax.complex(*lax.fori_loop(0, count, eliminate, parts))
