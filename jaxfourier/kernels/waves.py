"""Short trigonometric series at many angles, by Goertzel's recurrence, and the transpose.

A term costs two multiplications an angle, and nothing but the angles' own sines. Unlike
`trig_sum` it needs no FFT, so the number of terms can be a loop bound.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elementary import cis, precision
from .fusion import keep, total

TILE = 32  # Terms come in tiles of this many.


def _run() -> int:
    """The recurrence loses digits as the square of its length, so it restarts this often."""
    return 16 if precision().bits == 64 else 8


def rounding(index: Array) -> Array:
    """The relative error of the term at this position, in units of the precision."""
    return (index % _run()) ** 2 / 8 + index / 2


def wave_sums(terms: Array, start: int, stop: Array, turns: Array, first: Array) -> Array:
    """Re sum_n c[n] exp(-2 pi i (first + n) turns), as (sums, angles).

    `terms` is (tiles, real or imaginary, sums, TILE), and c is its tiles from `start` to `stop`.
    """
    run, sums = _run(), terms.shape[2]
    unit, phase = (cis(-2 * math.pi * angle) for angle in (turns, turns * first))
    # Real and imaginary parts are kept apart, since XLA vectorises complex arrays poorly.
    cosine, sine = keep((unit.real[None], unit.imag[None]))
    stride = lax.complex(cosine, sine)
    for _ in range(run.bit_length() - 1):
        stride *= stride
    along, across = keep((stride.real, stride.imag))

    def add(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        so_far, x, y = state
        zero = jnp.zeros_like(number)
        tile, place = lax.div(number, zero + TILE // run), lax.rem(number, zero + TILE // run)
        corner, shape = (tile, zero, zero, place * run), (1, 2, sums, run)
        parts = keep(lax.dynamic_slice(terms, corner, shape, allow_negative_indices=False))[0]
        now = [parts[side, :, -1:] for side in (0, 1)]
        before: Sequence[Array | float] = [0.0, 0.0]
        for n in reversed(range(run - 1)):
            later = [
                (parts[side, :, n : n + 1] - before[side]) + 2 * cosine * now[side]
                for side in (0, 1)
            ]
            now, before = later, now
        real = now[0] - cosine * before[0] - sine * before[1]
        imaginary = now[1] - cosine * before[1] + sine * before[0]
        return so_far + real * x - imaginary * y, x * along - y * across, x * across + y * along

    first, last = (TILE // run * end for end in (jnp.asarray(start, stop.dtype), stop))
    initial = jnp.zeros((sums, len(turns))), phase.real[None], phase.imag[None]
    return lax.fori_loop(first, last, add, initial)[0]


def wave_moments(weights: Array, turns: Array, first: Array, count: int) -> Array:
    """sum_j weights[j] exp(-2 pi i (first + n) turns[j]), for `count` values of n."""
    low, high = np.arange(16.0), np.arange(0.0, count, 16)
    fine = cis(-2 * math.pi * jnp.outer(jnp.asarray(low, float), turns))
    coarse = cis(-2 * math.pi * jnp.outer(first + jnp.asarray(high, float), turns))
    a, b = keep((coarse.real * weights[None], coarse.imag * weights[None]))
    c, d = keep((fine.real, fine.imag))
    a, b, c, d = a[:, None], b[:, None], c[None], d[None]
    return lax.complex(total(a * c - b * d), total(a * d + b * c)).ravel()
