"""Control over how XLA cuts a computation into kernels on a CPU."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import xla_metadata

from ..core.devices import on_accelerator

Values = TypeVar("Values")
Function = TypeVar("Function", bound=Callable[..., object])

_ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
_FUSIBLE = frozenset(
    """
    abs add add_any and argmax argmin asinh atan atan2 bitcast_convert_type broadcast_in_dim ceil
    clamp complex concatenate cond conj convert_element_type copy cos cosh custom_jvp_call
    device_put digamma div dynamic_slice dynamic_update_slice eq erf erfc exp exp2 expm1 floor
    gather ge gt imag integer_pow iota is_finite jit le lgamma log log1p logistic lt max min mul
    ne neg not optimization_barrier or pad pow real reduce_and reduce_max reduce_min reduce_or
    reduce_prod reduce_sum rem reshape rev round rsqrt scan select_n shift_left
    shift_right_arithmetic sign sin sinh slice split sqrt square squeeze stack stop_gradient sub
    tan tanh tile transpose unstack while xor jaxfourier_cis jaxfourier_exp jaxfourier_expm1
    jaxfourier_log1p jaxfourier_reciprocal jaxfourier_sqrt
    """.split()
)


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
    takes longer than the work. It is only a request: XLA declines it for a function that holds
    an FFT, a large product or a callback, and JAX before 0.11 needs `one_kernel_on_any_jax`.
    """
    tag = getattr(xla_metadata, "xla_metadata_call", None)
    return function if tag is None or on_accelerator() else tag(function, **_ONE_KERNEL)


def one_kernel_on_any_jax(function: Function) -> Function:
    """`one_kernel`, for a function that is neither differentiated nor mapped.

    Older JAX can only tag whichever operation makes a value, which those would change. And its
    XLA fails on what the newer one declines, so the request is made for known primitives only.
    """
    if hasattr(xla_metadata, "xla_metadata_call") or on_accelerator():
        return one_kernel(function)

    def call(*arguments: object) -> object:
        jitted = jax.jit(function)
        results = jitted(*arguments)
        if _FUSIBLE.issuperset(_primitives(jitted.trace(*arguments).jaxpr)):
            return xla_metadata.set_xla_metadata(results, **_ONE_KERNEL)
        return results

    return cast(Function, call)


def _primitives(node: object) -> Iterator[str]:
    """The names of the primitives in a jaxpr or in a list of parameters, at any depth."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from _primitives(item)
    for equation in getattr(node, "eqns", ()):
        yield equation.primitive.name
        yield from _primitives(list(equation.params.values()))


def largest(values: Array) -> Array:
    """The maximum along a last axis whose length is a power of two, in one kernel.

    XLA would otherwise cut an axis of more than 32 into a kernel for each factor.
    """
    powers, rest = divmod(values.shape[-1].bit_length() - 1, 5)
    folded = values.reshape(*values.shape[:-1], 2**rest, *[32] * powers)
    return folded.max(axis=range(-powers - 1, 0))
