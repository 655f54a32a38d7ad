"""For formulas that run in NumPy during a direct call, and in JAX under a transformation."""

from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .validation import Numbers

EitherArray: TypeAlias = np.ndarray | jax.Array
"""NumPy's in a direct call, and JAX's under a transformation."""
ArrayT = TypeVar("ArrayT", bound=EitherArray, covariant=True)
"""For a record whose arrays are all of one of those types."""
Scalar: TypeAlias = float | jax.Array
"""A number, which compiled code receives as an array with no axes."""
_T = TypeVar("_T")


def namespace(value: object) -> ModuleType:
    """jax.numpy for a JAX array, traced or not, and NumPy for anything else."""
    return jnp if type(value) is not np.ndarray and isinstance(value, jax.Array) else np


def constant(value: _T) -> _T:
    """The value, hidden from autodiff."""
    return jax.lax.stop_gradient(value) if isinstance(value, jax.Array) else value


def compare(first: ArrayLike, second: ArrayLike) -> Numbers:
    """first - second, broadcast, in NumPy unless either is JAX's. Its sign orders them."""
    xp = jnp if isinstance(first, jax.Array) else namespace(second)
    with np.errstate(invalid="ignore"):
        return xp.subtract(*xp.broadcast_arrays(first, second))


def spaced(count: int, wanted: int) -> np.ndarray:
    """Up to `wanted` evenly spread places among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(wanted, count)).round().astype(int))
