"""Fractional integrals on [0, 1], as matrices on the values at Radau nodes.

The functions are analytic in z = t^order, with a layer at 0 beyond which they fall like a power.
So z = expm1(c x) / expm1(c) stretches the layer, and a function is exp(-rate x) times a
polynomial in x. Each lane takes its c from `STRETCHES`.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev, legendre

from .barycentric import cardinals, chebyshev_nodes
from .fusion import keep
from .lanes import contract

STRETCHES = np.array([0.6, 1.4, 2.3, 3.3, 4.5, 6.0, 7.8, 10.0])
# A rate of 2 c suits the functions best. Over a long stretch it magnifies rounding in the layer,
# and near order 1 it turns the matrix's eigenvalues into the left half-plane.
_RATES = STRETCHES + np.array([0.6, 1.4, 2.3, 3.3, 3.5, 3.0, 1.5, 0.0])
# For orders from 1/2 to 1 the matrices are Chebyshev series in log2(order), exact to rounding.
_ORDER_TERMS = 20


class Basis(NamedTuple):
    """What does not depend on the order. The last axis of a table is the stretch."""

    x: np.ndarray
    z: np.ndarray
    envelope: np.ndarray  # exp(rate (1 - x)), by which a function exceeds its polynomial.
    highest: np.ndarray  # From the polynomial's values to its last Legendre coefficients.


@functools.cache
def basis(count: int) -> Basis:
    """The tables for `count` Radau nodes, of which the last is 1."""
    series = np.append(np.zeros(count - 1), [1.0, -1.0])
    x = (np.append(legendre.legroots(series).real[:-1], 1) + 1) / 2
    highest = np.linalg.inv(legendre.legvander(2 * x - 1, count - 1))[-4:].T
    z = np.expm1(STRETCHES * x[:, None]) / np.expm1(STRETCHES)
    return Basis(x, z, np.exp(_RATES * (1 - x[:, None])), highest)


def stretch_for(sharpness: Array) -> Array:
    """The place in `STRETCHES` that suits a layer of width 1 / sharpness in z."""
    limits = np.expm1((STRETCHES[1:] + STRETCHES[:-1]) / 2).tolist()
    return jnp.asarray(sum((sharpness > limit).astype(jnp.int32) for limit in limits))


def per_lane(table: Array | np.ndarray, stretch: Array) -> Array:
    """Each lane's entries of a table."""
    return jnp.asarray(table, float).at[..., stretch].get(mode="promise_in_bounds")


def integral(count: int, order: Array) -> Array:
    """Entry (j, i) is node j's weight in the Riemann-Liouville integral up to node i."""
    return _at_order(_series(count)[0], order)


def running_mean(count: int, order: Array, only_last: bool = False) -> Array:
    """Entry (j, i) is node j's weight in the mean over time up to node i, or up to the last."""
    return _at_order(_series(count)[1][:, :, -1 if only_last else 0 :], order)


def interpolation(count: int, z: Array) -> tuple[Array, Array]:
    """Entry (j, i) is node j's weight in the value at z[i]. And the envelope there."""
    c = jnp.asarray(STRETCHES, float)
    x = jnp.log1p(z[:, None] * jnp.expm1(c)) / c
    envelope = keep(jnp.exp(jnp.asarray(_RATES, float) * (1 - x)))

    # Through Chebyshev's polynomials, since the barycentric form loses its slope near a node.
    def advance(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], (4 * x - 2) * pair[1] - pair[0]), pair[0]

    waves = lax.scan(advance, (envelope, envelope * (2 * x - 1)), length=count)[1]
    nodes = basis(count)
    to_series = np.linalg.inv(chebyshev.chebvander(2 * nodes.x - 1, count - 1))
    table = jnp.asarray(to_series[:, :, None, None] / nodes.envelope[:, None], float)
    return contract(table, waves[:, None]), envelope


def _at_order(series: np.ndarray, order: Array) -> Array:
    y = 2 * jnp.log2(order) + 1
    waves = [jnp.ones_like(y), y]
    while len(waves) < _ORDER_TERMS:
        waves.append(2 * y * waves[-1] - waves[-2])
    return contract(jnp.asarray(series, float), keep(jnp.stack(waves))[:, None, None, None])


@functools.cache
def _series(count: int) -> np.ndarray:
    """Both matrices, by tanh-sinh quadrature in the share y of each node's z."""
    step = 1 / (8 + count / 5)
    angle = np.pi * np.sinh(s := np.arange(-3.2, 4.0, step))
    log_y = -np.log1p(np.exp(-angle))
    dy = step * np.pi * np.cosh(s) / (1 + np.exp(angle))  # Over y.

    levels = 2 * chebyshev_nodes(_ORDER_TERMS) - 1
    order = 2 ** ((levels[:, None] - 1) / 2)
    dt = dy * np.exp(log_y / order) / order
    kernel = (-np.expm1(log_y / order)) ** (order - 1) / np.vectorize(math.gamma)(order)
    to_series = np.linalg.inv(chebyshev.chebvander(levels, _ORDER_TERMS - 1))
    weights = to_series @ np.stack([kernel * dt, dt])

    x, z, envelope, _ = basis(count)
    series = np.empty((2, _ORDER_TERMS, count, count, len(STRETCHES)))
    for at, c in enumerate(STRETCHES):
        inner = np.log1p(np.exp(log_y)[:, None] * np.expm1(c * x)) / c
        values = cardinals(x, inner) * np.exp(_RATES[at] * (1 - inner))
        series[..., at] = np.tensordot(weights, values, (2, 1)) / envelope[:, at, None]
    series[0] *= z
    return series
