"""The kernels of the grid methods, for NumPy arrays as well as JAX's.

Each new node count is a new compile, and a search tries hundreds. Written with these, one
formula runs compiled when it prices, and on the host when `tune` tries a grid.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from ....kernels import elementary as fast
from ....kernels import fusion
from ....kernels import trig_sum as tuned
from ....runtime.dispatch import traced
from ..checks import Law

_CHUNK = 2048  # Frequencies that the host sends to the model at a time.
Values = TypeVar("Values", jax.Array, np.ndarray)


def _either(on_device: Callable, on_host: Callable) -> Callable[..., jax.Array]:
    return lambda value: (on_device if isinstance(value, jax.Array) else on_host)(value)


def _host_trig_sum(coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """With n = side * row + column, a strike needs 2 sqrt(nodes) exponentials."""
    *sums, nodes = coefficients.shape
    side = math.isqrt(nodes - 1) + 1
    padded = np.concatenate([coefficients, np.zeros((*sums, side * side - nodes))], axis=-1)
    square = padded.reshape(*sums, side, side)

    def evaluate(angle: np.ndarray) -> np.ndarray:
        phase = -1j * np.outer(np.arange(side), angle)
        rows = square @ np.exp(phase)
        return np.einsum("...rk,rk->k...", rows, np.exp(side * phase)).real

    return evaluate


@traced
def _log_cf(model: Law, u: jax.Array, t: jax.Array) -> jax.Array:
    return model.log_cf(u, t)


def characteristic(model: Law, u: Values, t: jax.Array) -> Values:
    """E[exp(i u X)] on the complex array `u`."""
    if isinstance(u, jax.Array):
        return keep(fast.exp(keep(model.log_cf(u.ravel(), t)))).reshape(u.shape)
    # Chunks of one size, so that the model compiles once.
    chunks = np.resize(u, (-(-u.size // _CHUNK), _CHUNK))
    logs = np.concatenate([_log_cf(model, chunk, t) for chunk in chunks])
    return np.exp(logs[: u.size], dtype=complex).reshape(u.shape)


def trig_sum(coefficients: Values) -> Callable[[Values], Values]:
    """The function x -> Re sum_n coefficients[..., n] exp(-i n x), with x on the first axis."""
    if isinstance(coefficients, jax.Array):
        return tuned.trig_sum(keep(coefficients))
    return _host_trig_sum(coefficients)


cis = _either(fast.cis, lambda angle: np.exp(1j * angle))
keep = _either(fusion.keep, lambda values: values)
reciprocal = _either(fast.reciprocal, np.reciprocal)
