"""Fits inputs of any size to the fixed sizes of compiled programs.

A program's input has room for many rows, and says how many are in use. Loops stop there, so
the spare room costs almost nothing. What does not fit takes further calls.
"""

import functools
import itertools
import math
import threading
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.devices import on_accelerator
from ..core.settings import working_dtype
from .program import LARGE, Program

_per_thread = threading.local()


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Floats in memory that JAX on a CPU adopts without a copy."""
    size = math.prod(shape)
    raw: np.ndarray = np.zeros(size + 16, working_dtype())
    start = -raw.__array_interface__["data"][0] % 64 // raw.itemsize
    return raw[start : start + size].reshape(shape)


def scratch(size: int) -> np.ndarray:
    """This thread's input vector. It holds leftovers, and the next call overwrites it."""
    buffers: dict[Any, np.ndarray] = vars(_per_thread).setdefault("buffers", {})
    if (buffer := buffers.get(key := (size, working_dtype()))) is None:
        buffer = buffers[key] = aligned_zeros((size,))
    return buffer


def joined(parts: list[Any], used: int, size: int) -> np.ndarray:
    """The parts, `used` numbers in all, at the start of `scratch`."""
    buffer = scratch(size)
    np.concatenate(parts, axis=None, out=buffer[:used], casting="unsafe")
    return buffer


class Parcel:
    """Arrays of fixed largest shapes, laid end to end in a program's one input."""

    def __init__(self, *shapes: tuple[int, ...]) -> None:
        self._shapes = shapes
        self._starts = list(itertools.accumulate(map(math.prod, shapes), initial=0))
        self.size = self._starts[-1]

    def pack(self, *parts: Any) -> np.ndarray:
        """Each part is flat, and may be shorter than its room. See `scratch` for the rest."""
        numbers = scratch(self.size)
        for start, part in zip(self._starts, parts, strict=False):
            if size := len(part):
                numbers[start : start + size] = part
        return numbers

    def unpack(self, numbers: Array) -> list[Array]:
        """The parts, at their full sizes."""
        bounds = itertools.pairwise(self._starts)
        return [
            numbers[a:b].reshape(shape) for (a, b), shape in zip(bounds, self._shapes, strict=True)
        ]


def elementwise(function: Callable[..., Array]) -> Callable[..., np.ndarray]:
    """An elementwise JAX function as one stored program, for NumPy arrays that broadcast."""

    @functools.wraps(function)
    def in_blocks(sizes: tuple[int, int, int], numbers: Array) -> Array:
        count, blocks, width = sizes
        used, table = Parcel((1,), (count, blocks, width)).unpack(numbers)

        def fill(block: Array, results: Array) -> Array:
            return results.at[block].set(function(*table[:, block]))

        return lax.fori_loop(0, used[0].astype(int), fill, jnp.zeros((blocks, width))).ravel()

    program = Program(in_blocks, is_steady=True)

    def call(*arguments: Any) -> np.ndarray:
        arrays = np.broadcast_arrays(*arguments)
        flat = [array.reshape(-1) for array in arrays]
        blocks, width = (16, 8192) if on_accelerator() else (32, 256)
        parcel = Parcel((1,), *[(blocks * width,)] * len(flat))

        executable = program.bind((len(flat), blocks, width), parcel.size)

        def solve(run: Callable[[np.ndarray], np.ndarray], start: int) -> np.ndarray:
            parts = [array[start : start + blocks * width] for array in flat]
            numbers = parcel.pack([-(-len(parts[0]) // width)], *parts)
            return run(numbers)[: len(parts[0])]

        found = executable.map(solve, range(0, len(flat[0]), blocks * width), len(flat[0]) >= LARGE)
        return np.concatenate([np.zeros(0), *found]).reshape(arrays[0].shape)

    return call
