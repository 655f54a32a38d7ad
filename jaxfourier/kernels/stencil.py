"""Smooth functions on a uniform grid: values between nodes, roots, and integrals cut anywhere.

Each cell is one polynomial through the nodes on either side of it. A position is counted in
cells, along the last axis of the values, and must lie `MARGIN` cells inside the grid.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from .elementary import polynomial
from .fusion import keep

TAPS = 32
MARGIN = TAPS // 2 + 1
_DEGREE = 15  # Within one cell, the higher Chebyshev terms are below rounding.


@functools.cache
def _cardinals(taps: int) -> np.ndarray:
    """Each node's Lagrange polynomial on the central cell, as (node, power of 2 fraction - 1)."""
    nodes, degree = np.arange(taps) - (taps // 2 - 1), min(_DEGREE, taps - 1)

    def cardinal(node: Any) -> np.ndarray:
        # From the roots: a second derivative would magnify the rounding of sampled values.
        others = nodes[nodes != node]
        whole = np.polynomial.polynomial.polyfromroots(2.0 * others - 1)
        terms = chebyshev.poly2cheb(whole / np.prod(2.0 * (node - others)))
        powers = chebyshev.cheb2poly(terms[: degree + 1])
        return np.pad(powers, (0, degree + 1 - len(powers)))

    return np.array([cardinal(node) for node in nodes])


@functools.cache
def _cut_table() -> np.ndarray:
    """What the nodes' weights in an integral from a point onward differ by from 0 or 1."""
    areas = np.polynomial.polynomial.polyint(_cardinals(TAPS), lbnd=-1, axis=1) / 2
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


def _starts(values: Array, cells: Array, taps: int) -> Array:
    rows = values.shape[-1] * jnp.arange(len(values), dtype=jnp.int32)
    return (rows[:, None] + cells - (taps // 2 - 1))[..., None]


def windows(values: Array, cells: Array, taps: int = TAPS) -> Array:
    """The nodes around cells, as (row, cell, node). The rows may share one row of cells."""
    numbers = lax.GatherDimensionNumbers((2,), (), (0,))
    return lax.gather(values.ravel(), _starts(values, cells, taps), numbers, (taps,), mode="clip")


def add_windows(values: Array, cells: Array, changes: Array) -> Array:
    """The transpose of `windows`, added to the values."""
    numbers = lax.ScatterDimensionNumbers((2,), (), (0,))
    starts = _starts(values, cells, TAPS)
    return lax.scatter_add(values.ravel(), starts, changes, numbers).reshape(values.shape)


def read(values: Array, position: Array, taps: int = TAPS) -> Array:
    """Each row at the positions, as (row, position)."""
    cells, fraction = split(position[None])
    return (keep(windows(values, cells, taps)) * keep(_at(_cardinals(taps), fraction))).sum(-1)


def slope_weights() -> np.ndarray:
    """Of the nodes around cell 0, in the derivative at node 0."""
    slopes = 2 * np.polynomial.polynomial.polyder(_cardinals(TAPS), axis=1)
    return np.polynomial.polynomial.polyval(-1.0, slopes.T)


def cut_weights(fraction: Array) -> Array:
    """Added to a step from 0 to 1 in a cell, they make the trapezoid rule start inside it."""
    return _at(_cut_table(), fraction)


def root(window: Array) -> Array:
    """Where in its cell a window changes sign. The result is only meaningful if it does."""
    left, right = window[..., TAPS // 2 - 1], window[..., TAPS // 2]
    chord = jnp.where(left == right, 1, right - left) / 2
    table = jnp.asarray(_cardinals(TAPS), float)
    terms = list(jnp.moveaxis(keep(jnp.matmul(window, table, precision="highest")), -1, 0))
    slopes = [power * term for power, term in enumerate(terms)][1:]
    s = jnp.clip(-left / (2 * chord), 0, 1) * 2 - 1
    for _ in range(2):
        slope = polynomial(slopes, s)
        step = polynomial(terms, s) / jnp.where(slope / chord > 0.25, slope, chord)
        s = keep(jnp.clip(s - step, -1.5, 1.5))
    return (s + 1) / 2
