"""Gauss quadrature for a weight that is known only at run time.

It calls no LAPACK routine, since a stored program may be loaded before JAX has found those.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

HIGHEST_POWER = 2.0
_FINE = 128  # Nodes of the Gauss-Jacobi rule that discretises the weight.
_TERMS = 32  # Of that rule's Chebyshev series in the power.


class GaussRule(NamedTuple):
    """A rule on [0, 1]. Spare nodes follow those in use, and have barycentric weights of 0."""

    nodes: Array
    weights: Array
    barycentric: Array


@functools.cache
def _jacobi_series() -> np.ndarray:
    """The logarithms of the fine rule's nodes and weights, less their poles, as series."""
    from scipy.special import roots_jacobi

    def logarithms(power: float) -> np.ndarray:
        nodes, weights = roots_jacobi(_FINE, 0.0, power)
        logs = np.log([(1 + nodes) / 2, weights / 2 ** (power + 1)])
        logs[:, 0] += np.log1p(power) * np.array([-1, 1])
        return logs.ravel()

    points = chebyshev.chebpts1(_TERMS)
    samples = [logarithms((point + 1) / 2 * (HIGHEST_POWER + 1) - 1) for point in points]
    return chebyshev.chebfit(points, samples, _TERMS - 1)


def _jacobi(power: Array) -> tuple[Array, Array]:
    """A fine rule for s^power: the logarithms of its nodes and weights."""
    angle = jnp.arccos(jnp.clip(2 * (power + 1) / (HIGHEST_POWER + 1) - 1, -1, 1))
    waves = jnp.cos(angle * jnp.arange(_TERMS, dtype=float))
    logs = (waves[:, None] * jnp.asarray(_jacobi_series(), float)).sum(axis=0).reshape(2, -1)
    pole = jnp.where(np.arange(_FINE) == 0, jnp.log1p(power), 0)
    return logs[0] + pole, logs[1] - pole


def gauss(
    power: Array, log_weight: Callable[[Array], Array], count: Array, capacity: int
) -> GaussRule:
    """`count` nodes for s^power exp(log_weight(s)), with -1 < power <= HIGHEST_POWER."""
    log_points, logs = _jacobi(power)
    points = jnp.exp(log_points)
    logs += log_weight(points)
    centres, couplings = _recurrence(points, jnp.exp((logs - logs.max()) / 2), count, capacity)
    index = jnp.arange(capacity)

    def halve(turn: Array, log_nodes: Array) -> Array:
        # Bisection of each node's logarithm in (-32, 0), by Sturm's count of the nodes below it.
        trial = log_nodes + 16 * 0.5**turn
        nodes, pivot, below = jnp.exp(trial), jnp.ones(capacity), jnp.zeros(capacity)
        for k in range(capacity):
            pivot = centres[k] - nodes - couplings[k] ** 2 / pivot
            below += (pivot < 0) & (k < count)
        return jnp.where(below <= index, trial, log_nodes)

    nodes = jnp.exp(lax.fori_loop(0, 56, halve, jnp.full(capacity, -32.0)))

    def climb(k: Array, state: Array) -> Array:
        before, now, squares = state
        new = ((nodes - centres[k - 1]) * now - couplings[k - 1] * before) / couplings[k]
        return jnp.stack([now, new, squares + new**2])

    _, last, squares = lax.fori_loop(
        1, count, climb, jnp.outer(jnp.arange(3) > 0, jnp.ones(capacity))
    )
    is_used = index < count
    spare = jnp.where(is_used, nodes, 1 - 1 / (7.3 + index))
    return GaussRule(
        spare, jnp.where(is_used, 1 / squares, 1), jnp.where(is_used, last / squares, 0)
    )


def _recurrence(points: Array, roots: Array, count: Array, capacity: int) -> Array:
    """The three-term recurrence, by Lanczos's method, from the square `roots` of the weights."""
    product = functools.partial(jnp.matmul, precision="highest")

    def extend(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        vector, basis, found = state
        size = jnp.sqrt(product(vector, vector))
        basis = basis.at[k].set(vector / size)
        raised = points * vector / size
        parts = product(basis, raised)
        following = raised - product(parts, basis)
        return following, basis, found.at[:, k].set(jnp.stack([parts[k], size]))

    start = roots, jnp.zeros((capacity, len(points))), jnp.zeros((2, capacity))
    return lax.fori_loop(0, count, extend, start)[2].at[1, 0].set(0)
