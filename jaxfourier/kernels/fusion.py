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
