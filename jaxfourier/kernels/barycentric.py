"""Polynomial interpolation through fixed nodes, in Lagrange's basis."""

from typing import TypeVar

import numpy as np
from jax import Array

from ..core.arrays import namespace

Points = TypeVar("Points", Array, np.ndarray)


def cardinal_terms(nodes: np.ndarray, x: Points) -> Points:
    """On a new first axis, terms whose shares of their sum are the basis polynomials at `x`."""
    xp, gaps = namespace(x), nodes[:, None] - nodes + np.eye(len(nodes))
    weights = 1 / np.prod(gaps * (4 / np.ptp(nodes)), axis=1)
    column = (-1, *[1] * x.ndim)
    distance = x[None] - xp.asarray(nodes.reshape(column), x.dtype)
    # On a node, a distance far below rounding gives that node all the weight.
    distance += xp.where(distance == 0, xp.finfo(x.dtype).eps ** 1.5, 0).astype(x.dtype)
    return xp.asarray((weights / abs(weights).max()).reshape(column), x.dtype) / distance


def cardinals(nodes: np.ndarray, x: Points) -> Points:
    """The basis polynomials at `x`, on a new first axis."""
    terms = cardinal_terms(nodes, x)
    return terms / terms.sum(axis=0)


def chebyshev_nodes(count: int) -> np.ndarray:
    """Chebyshev's points of the first kind, increasing within (0, 1)."""
    return np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2
