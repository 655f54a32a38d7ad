"""Control over how XLA cuts a computation into kernels on a CPU."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import xla_metadata

from ..core.devices import on_accelerator

Values = TypeVar("Values")
Function = TypeVar("Function", bound=Callable[..., Any])


def keep(values: Values) -> Values:
    """Compute this once. XLA would otherwise repeat cheap arithmetic in every consumer."""
    if jax.__version_info__ >= (0, 12) or on_accelerator():
        return lax.optimization_barrier(values)
    # Older versions drop the barrier before they fuse, but cannot fuse through a branch.
    return lax.cond(
        lax.optimization_barrier(True),
        lambda kept: kept,
        functools.partial(jax.tree.map, jnp.negative),
        values,
    )


def total(terms: Array) -> Array:
    """The sum along the last axis, quickest if its length is a power of two.

    Adding slices is vectorised and can stay inside `one_kernel`, unlike `sum` and `@`.
    """
    while (length := terms.shape[-1]) > 1:
        if length % min(length, 16):
            return terms.sum(axis=-1)
        terms = keep(functools.reduce(jnp.add, jnp.split(terms, min(length, 16), axis=-1)))
    return terms[..., 0]


def one_kernel(function: Function) -> Function:
    """Compile a function, loops included, as one kernel.

    XLA otherwise schedules its dozens of tiny kernels on several threads, and waking them
    takes longer than the work. It is only a request: older JAX cannot make it, and XLA
    declines it for a function that holds an FFT, a large product or a callback.
    """
    tag = getattr(xla_metadata, "xla_metadata_call", None)
    if tag is None or on_accelerator():
        return function
    return tag(function, xla_cpu_small_call="true", inlineable="false")


def largest(values: Array) -> Array:
    """The maximum along a last axis whose length is a power of two, in one kernel.

    XLA would otherwise cut an axis of more than 32 into a kernel for each factor.
    """
    powers, rest = divmod(values.shape[-1].bit_length() - 1, 5)
    folded = values.reshape(*values.shape[:-1], 2**rest, *[32] * powers)
    return folded.max(axis=range(-powers - 1, 0))
