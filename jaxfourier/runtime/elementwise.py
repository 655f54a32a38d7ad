"""An elementwise JAX function as an engine, with one program for arrays of every shape."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.devices import on_accelerator
from ..core.validation import Numbers
from .packet import Capacity, Packet
from .packing import Packer, Rows
from .program import Program

# How many entries a packet holds, and how many go at a time: on a CPU, few enough to stay in cache.
_ON_CPU, _ON_ACCELERATOR = (2**13, 256), (2**17, 0)


class Elementwise:
    """Called, it takes NumPy arrays that broadcast. As an engine, it needs no model."""

    def __init__(self, function: Callable[..., Array]) -> None:
        @functools.wraps(function)
        def in_blocks(capacity: Capacity, numbers: Array) -> Array:
            results = jnp.zeros((1, capacity.entries + capacity.width))
            return Packet(capacity, numbers).map(lambda x, _: [function(*x)[None]], results)

        self._function, self._program = function, Program(in_blocks, is_steady=True)

    def __call__(self, *arrays: Numbers) -> np.ndarray:
        return self.prepare(None, arrays)(None, arrays)

    def trace(self, _: object, arrays: Sequence[Array]) -> Array:
        """Under a transformation."""
        return self._function(*arrays)

    def prepare(
        self, _: object, arrays: Sequence[Numbers]
    ) -> Callable[[object, Sequence[Numbers]], np.ndarray]:
        """For direct calls on arrays of these shapes."""
        (entries, width), count = _ON_ACCELERATOR if on_accelerator() else _ON_CPU, len(arrays)
        capacity = Capacity(count, 1, entries, entries, count * entries, results=1, width=width)
        packer = Packer(self._program, capacity, capacity, Rows(arrays))
        return lambda _, arrays: packer([], Rows(arrays))[0, ...]
