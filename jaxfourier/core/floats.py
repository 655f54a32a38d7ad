"""The type of a model's numbers: a Python float that JAX does not take for a weakly typed one.

An optimiser turns weakly typed numbers into strongly typed arrays over its first two steps, and
a user's `jit` would compile for each of the three states.
"""

import contextlib
import importlib

import jax
import numpy as np


class StrongFloat(float):
    """To everything but JAX it is a float. Equinox's filters would take NumPy's for an array."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (float(self),)


# JAX does not promise to keep this table. Without it, the numbers are merely weak again.
with contextlib.suppress(ImportError, AttributeError):
    _types = importlib.import_module("jax._src.core").pytype_aval_mappings
    _types[StrongFloat] = lambda value: jax.typeof(np.float64(value))
