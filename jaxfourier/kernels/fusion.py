"""Control over how XLA cuts a computation into kernels on a CPU."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import xla_metadata

Function = TypeVar("Function", bound=Callable[..., Any])


def keep(values: Array) -> Array:
    """Compute this once. XLA would otherwise repeat cheap arithmetic in every consumer."""
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(values)
    # Older versions drop the barrier before they fuse, but cannot fuse through a branch.
    return lax.cond(lax.optimization_barrier(True), lambda kept: kept, jnp.negative, values)


def weighted_sums(weights: Array, terms: Array) -> Array:
    """Sum the last axis of `terms`, a multiple of 16 long, with each row of `weights`.

    Adding slices is vectorised and can stay inside `one_kernel`, unlike `sum` and `@`.
    """
    products = jnp.expand_dims(keep(weights), range(1, terms.ndim)) * keep(terms)[None]
    for width in (16, 1):
        slices = jnp.split(products, products.shape[-1] // width, axis=-1)
        products = keep(functools.reduce(jnp.add, slices))
    return products[..., 0]


def one_kernel(function: Function) -> Function:
    """Compile a function, loops included, as one kernel.

    XLA otherwise schedules its dozens of tiny kernels on several threads, and waking them
    takes longer than the work. It is only a request: older JAX cannot make it, and XLA
    declines it for a function that holds an FFT, a large product or a callback.
    """
    tag = getattr(xla_metadata, "xla_metadata_call", None)
    if tag is None or jax.default_backend() != "cpu":
        return function
    return tag(function, xla_cpu_small_call="true", inlineable="false")


def pack(tree: Any) -> Array:
    """The vector that `ravel_pytree` gives, but from one kernel rather than one a leaf."""
    leaves = [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)]
    ends = list(itertools.accumulate(map(len, leaves)))
    padded = (
        lax.pad(leaf, 0.0, [(end - len(leaf), ends[-1] - end, 0)])
        for leaf, end in zip(leaves, ends, strict=True)
    )
    return functools.reduce(jnp.add, padded)
