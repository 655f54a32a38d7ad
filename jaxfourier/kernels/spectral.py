"""Polynomial interpolation on well-spread nodes, and the matrix exponential."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev


def chebyshev_points(count: Array | int, capacity: int) -> tuple[Array, Array]:
    """Points within (0, 1), and their barycentric weights. Any beyond `count` repeat."""
    index = np.arange(capacity)
    angle = np.pi * (index + 0.5) / count
    return (1 - jnp.cos(angle)) / 2, (-1.0) ** index * jnp.sin(angle)


def interpolation(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix from values at well-spread nodes in [0, 1] to their polynomial's at the points."""
    at_nodes, at_points = (chebyshev.chebvander(2 * x - 1, len(nodes) - 1) for x in (nodes, points))
    return at_points @ np.linalg.inv(at_nodes)


def cardinals(nodes: Array, weights: Array, points: Array) -> Array:
    """The Lagrange polynomials of nodes with these barycentric weights, as (point, node)."""
    gaps = points[:, None] - nodes[None]
    terms = weights[None] / jnp.where(gaps == 0, jnp.finfo(gaps.dtype).eps ** 2, gaps)
    return terms / terms.sum(axis=1, keepdims=True)


def differentiation(nodes: Array, weights: Array) -> Array:
    """The matrix from values at the nodes to derivatives there. A weight of 0 drops a node."""
    eye = jnp.eye(len(nodes))
    ratios = weights[None] / jnp.where(weights == 0, jnp.inf, weights)[:, None]
    off_diagonal = ratios * (1 - eye) / (nodes[:, None] - nodes[None] + eye)
    return off_diagonal - eye * off_diagonal.sum(axis=1, keepdims=True)


def squarings_for(norm: Array) -> Array:
    """What `expm1` needs for matrices of at most this norm."""
    return jnp.clip(jnp.ceil(jnp.log2(jnp.nan_to_num(lax.stop_gradient(norm)) + 1)), 10, 60)


def expm1(matrices: Array, squarings: Array) -> Array:
    """exp(A) - I for dissipative matrices, by scaling and squaring. Forward mode only.

    Leaving out the identity keeps the slow modes' digits, however stiff the others are.
    """
    product = functools.partial(jnp.matmul, precision="highest")
    small = matrices * 0.5**squarings
    square = product(small, small)
    series = small + square / 2 + product(square, small / 6 + square / 24)
    return lax.fori_loop(0, squarings.astype(int), lambda _, x: 2 * x + product(x, x), series)
