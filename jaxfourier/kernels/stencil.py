"""Smooth functions on a uniform grid: values between nodes, roots, and integrals cut anywhere.

Each cell is one polynomial through the nodes on either side of it. A position is counted in
cells, along the last axis of the values, and must lie `MARGIN` cells inside the grid.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from .elementary import polynomial
from .fusion import keep

TAPS = 32
MARGIN = TAPS // 2 + 1
_FEW_TAPS = 16
_DEGREE = 15  # Within one cell, the higher Chebyshev terms are below rounding.


@functools.cache
def _cardinals() -> np.ndarray:
    """Each node's Lagrange polynomial on the central cell, as (node, power of 2 fraction - 1)."""
    nodes = np.arange(TAPS) - (TAPS // 2 - 1)

    def cardinal(node: np.integer) -> np.ndarray:
        # From the roots: a second derivative would magnify the rounding of sampled values.
        others = nodes[nodes != node]
        whole = np.polynomial.polynomial.polyfromroots(2.0 * others - 1)
        terms = chebyshev.poly2cheb(whole / np.prod(2.0 * (node - others)))
        powers = chebyshev.cheb2poly(terms[: _DEGREE + 1])
        return np.pad(powers, (0, _DEGREE + 1 - len(powers)))

    return np.array([cardinal(node) for node in nodes])


@functools.cache
def _cut_table() -> np.ndarray:
    """What the nodes' weights in an integral from a point onward differ by from 0 or 1."""
    areas = np.polynomial.polynomial.polyint(_cardinals(), lbnd=-1, axis=1) / 2
    table = -areas
    table[:, 0] += areas.sum(axis=1).cumsum() - (np.arange(TAPS) >= TAPS // 2)
    return table


def _at(table: np.ndarray, fraction: Array) -> Array:
    """The table's polynomials, along a new last axis."""
    columns = jnp.asarray(table.T.reshape(-1, *[1] * fraction.ndim, len(table)), float)
    return polynomial(list(columns), 2 * fraction[..., None] - 1)


def split(position: Array) -> tuple[Array, Array]:
    """The cell, and the fraction of it."""
    cell = jnp.floor(position)
    return cell.astype(jnp.int32), position - cell


def _starts(values: Array, cells: Array) -> Array:
    rows = values.shape[-1] * jnp.arange(len(values), dtype=jnp.int32)
    return (rows[:, None] + cells - (TAPS // 2 - 1))[..., None]


def windows(values: Array, cells: Array) -> Array:
    """The nodes around cells, as (row, cell, node). The rows may share one row of cells."""
    numbers = lax.GatherDimensionNumbers((2,), (), (0,))
    return lax.gather(values.ravel(), _starts(values, cells), numbers, (TAPS,), mode="clip")


def add_windows(values: Array, cells: Array, changes: Array) -> Array:
    """The transpose of `windows`, added to the values."""
    numbers = lax.ScatterDimensionNumbers((2,), (), (0,))
    starts = _starts(values, cells)
    return lax.scatter_add(values.ravel(), starts, changes, numbers).reshape(values.shape)


def read(values: Array, position: Array) -> Array:
    """Each row at the positions, as (row, position)."""
    cells, fraction = split(position[None])
    return (keep(windows(values, cells)) * keep(_at(_cardinals(), fraction))).sum(-1)


def resample(values: Array, position: Array) -> Array:
    """`read` for as many positions as there are nodes, from half as many taps.

    Lagrange's formula is nested like Horner's, so that it is one loop with no table of weights.
    """
    cells, fraction = keep(split(position))
    total, product = jnp.zeros(()), jnp.ones_like(fraction)
    for tap in range(_FEW_TAPS):
        offset, after = tap - (_FEW_TAPS // 2 - 1), _FEW_TAPS - 1 - tap
        weight = (-1) ** after / (math.factorial(tap) * math.factorial(after))
        nodes = values.at[:, cells + offset].get(mode="clip", wrap_negative_indices=False)
        total = total * (fraction - offset)[None] + nodes * (weight * product)[None]
        product *= fraction - offset
    return keep(total)


def slope_weights() -> np.ndarray:
    """The weights of the nodes around cell 0 in the derivative at node 0."""
    slopes = 2 * np.polynomial.polynomial.polyder(_cardinals(), axis=1)
    return np.polynomial.polynomial.polyval(-1.0, slopes.T)


def cut_weights(fraction: Array) -> Array:
    """Added to a step from 0 to 1 in a cell, they make the trapezoid rule start inside it."""
    return _at(_cut_table(), fraction)


def root(window: Array) -> Array:
    """Where in its cell a window changes sign. The result is only meaningful if it does."""
    left, right = window[..., TAPS // 2 - 1], window[..., TAPS // 2]
    chord = jnp.where(left == right, 1, right - left) / 2
    table = jnp.asarray(_cardinals(), float)
    terms = list(jnp.moveaxis(keep(jnp.matmul(window, table, precision="highest")), -1, 0))
    slopes = [power * term for power, term in enumerate(terms)][1:]
    s = jnp.clip(-left / (2 * chord), 0, 1) * 2 - 1
    for _ in range(2):
        slope = polynomial(slopes, s)
        step = polynomial(terms, s) / jnp.where(slope / chord > 0.25, slope, chord)
        s = keep(jnp.clip(s - step, -1.5, 1.5))
    return (s + 1) / 2
