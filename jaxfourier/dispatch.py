"""Calls into compiled code, with little overhead and no needless recompiling.

Each array handed to a compiled function costs a few microseconds, and a weak type, an
integer or a NumPy scalar in place of a float compiles it again. So a direct call on a
CPU packs all its numbers into one vector.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .kernels.smiles import on_accelerator
from .validation import is_traced


def as_working_floats(tree: Any) -> Any:
    """Every leaf as a JAX array of the working precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(_numeric(leaf), float), tree)


def _numeric(leaf: Any) -> Any:
    if isinstance(leaf, str) or callable(leaf):
        raise ValueError(
            f"{leaf!r} is not a number. Declare such a field with equinox.field(static=True)"
        )
    return leaf


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like jax.jit, for a function of pytrees whose leaves may all become floats."""
    plain = jax.jit(function)

    @functools.partial(jax.jit, static_argnums=0)
    def unpack(layout: tuple[Any, tuple[tuple[int, ...], ...]], numbers: Array) -> Any:
        structure, shapes = layout
        pieces = jnp.split(numbers, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        leaves = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        return function(*jax.tree.unflatten(structure, leaves))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if on_accelerator() or not all(map(_is_on_host, leaves)):
            return plain(*as_working_floats(arguments))
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        return unpack((structure, shapes), np.concatenate(leaves, axis=None, dtype=float))

    return call


def _is_on_host(leaf: Any) -> bool:
    if isinstance(leaf, (float, int, np.ndarray, np.generic)):
        return True
    return isinstance(leaf, Array) and not is_traced(leaf) and not leaf.committed
