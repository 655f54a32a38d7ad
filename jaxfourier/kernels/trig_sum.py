"""The strike sum that the grid methods share: sum_n c_n exp(-i n x), at any angles x.

One FFT puts the sum on a fine grid of angles, and each strike reads a few neighbouring
grid values through polynomial weights: a non-uniform FFT. The cost is
O(nodes log nodes + strikes), with no sine or cosine per strike and node, and no loop.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import chebyshev

from . import elementary as fast
from .fusion import keep

_Inputs = tuple[tuple[Array, ...], Array]  # Of `_evaluate`.


def full_taps() -> int:
    """How many neighbours bring the error down to the working precision."""
    return 16 if fast.precision().bits == 64 else 8


def _bump(distance: np.ndarray, taps: int) -> np.ndarray:
    """Barnett, Magland and af Klinteberg's exponential of a semicircle."""
    square = np.minimum((2 * distance / taps) ** 2, 1)
    return np.exp(-2.3 * taps * square / (1 + np.sqrt(1 - square)))


def _fit(function: Callable[[np.ndarray], np.ndarray], degree: int) -> np.ndarray:
    """Polynomial coefficients on [-1, 1]. Fitting the residual too gains the last digit."""
    points = chebyshev.chebpts1(4 * degree)
    powers, values = np.vander(points, degree + 1, increasing=True), function(points)
    coefficients = np.linalg.lstsq(powers, values)[0]
    return coefficients + np.linalg.lstsq(powers, values - powers @ coefficients)[0]


@functools.cache
def _weight_polynomials(taps: int) -> list[list[float]]:
    """For the left half of the taps, the weight as a polynomial in the offset in [-1, 1]."""
    centres = (taps - 1) / 2 - np.arange(taps // 2)
    return _fit(lambda offset: _bump(offset[:, None] / 2 + centres, taps), taps - 1).T.tolist()


@functools.cache
def _sharpening(taps: int) -> list[float]:
    """1 / (the bump's transform), as a polynomial in 2 (4 n / grid size)^2 - 1."""
    distances = np.arange(0.125, taps / 2, 0.25)

    def inverse(x: np.ndarray) -> np.ndarray:
        waves = np.cos(np.pi / 2 * np.sqrt((x[:, None] + 1) / 2) * distances)
        return 2 / (waves @ _bump(distances, taps))

    return _fit(inverse, taps).tolist()


def _grid_size(nodes: int) -> int:
    """The smallest 2^k or 3 * 2^k that oversamples twice."""
    power = 1 << max(5, (4 * nodes - 1).bit_length())
    return 3 * power // 4 if 3 * power // 4 >= 4 * nodes else power


def _along_first_axis(vector: Array, like: Array) -> Array:
    return vector.reshape(vector.shape + (1,) * (like.ndim - 1))


def to_grid(coefficients: Array, taps: int) -> Array:
    """The sum on a fine grid of angles, sharpened to undo the interpolation's blur.

    Nodes run along the last axis of `coefficients`, and angles along the result's first.
    """
    *sums, nodes = coefficients.shape
    size = _grid_size(nodes)
    # Small tables are constants; large ones would bloat the program.
    xp: ModuleType = np if nodes <= 4096 else jnp
    index = xp.arange(nodes, dtype=float).reshape([1] * len(sums) + [nodes])
    factors = fast.polynomial(_sharpening(taps), 2 * (index * (4 / size)) ** 2 - 1)
    factors *= 0.5 - index % 2  # The signs start the grid half a turn back.
    # Even and odd grid points are the real and imaginary parts of one complex FFT of half
    # the size, which takes half the time of XLA's real FFT.
    step = xp.exp(index * (-2j * np.pi / size))
    rising = coefficients * (factors * (1 + 1j * step))
    falling = coefficients.conj() * (factors * (1 + 1j / step))
    gap = jnp.zeros((*sums, size // 2 - 2 * nodes + 1), rising.dtype)
    modes = [rising[..., :1] + falling[..., :1], rising[..., 1:], gap, falling[..., :0:-1]]
    pairs = jnp.moveaxis(jnp.fft.fft(jnp.concatenate(modes, axis=-1)), -1, 0)
    grid = jnp.stack([pairs.real, pairs.imag], axis=1).reshape(size, *sums)
    # A margin at both ends, so that no index wraps.
    return keep(jnp.concatenate([grid[1 - taps // 2 :], grid, grid[: taps // 2 + 1]]))


def from_grid(grid: Array, turns: Array, taps: int) -> Array:
    """Interpolate the grid at the angles 2 pi `turns`."""
    size = grid.shape[0] - taps
    position = (turns - jnp.round(turns)) * size
    cell = jnp.floor(position)
    offset = 2 * (position - cell) - 1
    # The clip only matters for NaN, which must not index outside the grid.
    first = jnp.clip(cell.astype(jnp.int32) + size // 2, 0, size)

    def neighbour(tap: int, weight: Array) -> Array:
        values = grid.at[first + tap].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return values * _along_first_axis(weight, values)

    terms = []
    square = offset * offset
    for tap, coefficients in enumerate(_weight_polynomials(taps)):
        # Mirrored taps share the even and odd parts of one polynomial.
        even = fast.polynomial(coefficients[0::2], square)
        odd = offset * fast.polynomial(coefficients[1::2], square)
        terms.append(neighbour(tap, even + odd) + neighbour(taps - 1 - tap, even - odd))
    return keep(sum(terms[1:], terms[0]))


@jax.custom_jvp
def _evaluate(grids: tuple[Array, ...], angle: Array) -> Array:
    """Read the first grid; the others hold its successive derivatives in the angle."""
    return from_grid(grids[0], angle * (0.5 / math.pi), full_taps())


def _evaluate_jvp(primals: _Inputs, tangents: _Inputs) -> tuple[Array, Array]:
    (grids, angle), (grid_tangents, angle_tangent) = primals, tangents
    value = _evaluate(grids, angle)
    terms = []
    if not isinstance(grid_tangents[0], SymbolicZero):
        terms.append(_evaluate(grid_tangents, angle))
    if not isinstance(angle_tangent, SymbolicZero):
        if len(grids) > 1:
            terms.append(_evaluate(grids[1:], angle) * _along_first_axis(angle_tangent, value))
        else:
            read = functools.partial(_evaluate.fun, grids)
            terms.append(jax.jvp(read, (angle,), (angle_tangent,))[1])
    return value, sum(terms[1:], terms[0])


_evaluate.defjvp(_evaluate_jvp, symbolic_zeros=True)


def trig_sum(coefficients: Array) -> Callable[[Array], Array]:
    """The function x -> Re sum_n coefficients[n] exp(-i n x), for a vector of angles x.

    Leading axes of `coefficients` are separate sums, and follow the axis of x in the
    result. The FFT is spent once, here, however often the function is called.
    """
    # Differentiating the weights would cost two digits an order, so the first two
    # derivatives get grids of their own. The compiler drops those that go unused.
    slope = jnp.broadcast_to(-1j * jnp.arange(coefficients.shape[-1]), coefficients.shape)
    series = (coefficients, slope * coefficients, slope * slope * coefficients)
    return functools.partial(_evaluate, tuple(to_grid(terms, full_taps()) for terms in series))
