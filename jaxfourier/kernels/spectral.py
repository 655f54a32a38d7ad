"""Polynomial interpolation on Gauss and Chebyshev nodes, and the matrix exponential."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

HIGHEST_POWER = 2.0
_TERMS = 32


def chebyshev_points(count: int) -> np.ndarray:
    """On [0, 1], without its ends."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def interpolation(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix from values at well-spread nodes in [0, 1] to their polynomial's at the points."""
    at_nodes, at_points = (chebyshev.chebvander(2 * x - 1, len(nodes) - 1) for x in (nodes, points))
    return at_points @ np.linalg.inv(at_nodes)


def chebyshev_weights(count: int) -> np.ndarray:
    """The barycentric weights of `chebyshev_points`."""
    index = np.arange(count)
    return (-1.0) ** index * np.sin(np.pi * (index + 0.5) / count)


def cardinals(nodes: Array, weights: Array, points: Array) -> Array:
    """The Lagrange polynomials of nodes with these barycentric weights, as (point, node)."""
    gaps = points[:, None] - nodes[None]
    terms = weights[None] / jnp.where(gaps == 0, jnp.finfo(gaps.dtype).eps ** 2, gaps)
    return terms / terms.sum(axis=1, keepdims=True)


def differentiation(nodes: Array, weights: Array) -> Array:
    """The matrix from values at the nodes to derivatives there."""
    eye = jnp.eye(len(nodes))
    off_diagonal = weights[None] / weights[:, None] / (nodes[:, None] - nodes[None] + eye) - eye
    return off_diagonal - eye * off_diagonal.sum(axis=1, keepdims=True)


@functools.cache
def _jacobi_series(count: int) -> np.ndarray:
    """The logarithms of the nodes and weights, less their poles, as series in the power."""
    from scipy.special import roots_jacobi

    def logarithms(power: float) -> np.ndarray:
        nodes, weights = roots_jacobi(count, 0.0, power)
        logs = np.log([(1 + nodes) / 2, weights / 2 ** (power + 1)])
        logs[:, 0] += np.log1p(power) * np.array([-1, 1])
        return logs.ravel()

    points = chebyshev_points(_TERMS)
    samples = [logarithms(point * (HIGHEST_POWER + 1) - 1) for point in points]
    return chebyshev.chebfit(2 * points - 1, samples, _TERMS - 1)


def gauss_jacobi(count: int, power: Array) -> tuple[Array, Array, Array]:
    """Nodes, weights and barycentric weights for s^power on [0, 1], -1 < power <= HIGHEST_POWER."""
    angle = jnp.arccos(jnp.clip(2 * (power + 1) / (HIGHEST_POWER + 1) - 1, -1, 1))
    waves = jnp.cos(angle * jnp.arange(_TERMS, dtype=float))
    logs = (waves[:, None] * jnp.asarray(_jacobi_series(count), float)).sum(axis=0)
    nodes, weights = jnp.exp(logs).reshape(2, count)
    pole = jnp.where(jnp.arange(count) == 0, power + 1, 1)
    nodes, weights = nodes * pole, weights / pole
    signs = jnp.asarray((-1.0) ** np.arange(count), float)
    return nodes, weights, signs * jnp.sqrt(nodes * (1 - nodes) * weights)


def expm1(matrices: Array) -> Array:
    """exp(A) - I for dissipative matrices, by scaling and squaring. Forward mode only.

    Leaving out the identity keeps the slow modes' digits, however stiff the others are.
    """
    product = functools.partial(jnp.matmul, precision="highest")
    norm = lax.stop_gradient(abs(matrices.real) + abs(matrices.imag)).sum(axis=-1).max()
    squarings = jnp.clip(jnp.ceil(jnp.log2(jnp.nan_to_num(norm) + 1)), 10, 60)
    small = matrices * 0.5**squarings
    square = product(small, small)
    series = small + square / 2 + product(square, small / 6 + square / 24)
    return lax.fori_loop(0, squarings.astype(int), lambda _, x: 2 * x + product(x, x), series)
