"""Tells a direct call, which runs stored programs from the host, from a traced one."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core import patches
from ..core.devices import on_accelerator
from ..core.floats import StrongFloat
from ..core.settings import usual_settings, working_dtype
from .fingerprint import is_as_shipped
from .layout import Layout, is_number
from .program import Program
from .shortcuts import is_tracing, placer

_SMALL = 2**14
_PLAIN = frozenset((float, StrongFloat, bool, np.ndarray))
_ON_HOST = (float, int, np.ndarray, np.generic)


def on_host(*trees: Any) -> tuple[Any, ...] | None:
    """A direct call's arguments, with NumPy's arrays for any of JAX's.

    None if it is not one: something is being traced, or tied to devices of its own.
    """
    if is_tracing() or jax.config.jax_disable_jit:
        return None
    others = [leaf for leaf in jax.tree_util.tree_leaves(trees) if not isinstance(leaf, _ON_HOST)]
    if not others:
        return trees
    if any(isinstance(leaf, Array) and _is_placed(leaf) for leaf in others):
        return None
    return to_host(trees)


def signature(arguments: tuple[Any, ...]) -> tuple[Hashable, list[Any]] | None:
    """A direct call's numeric leaves, and a key for all else about it. None if it is not one."""
    if is_tracing() or jax.config.jax_disable_jit:
        return None
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    layout: Hashable
    if _PLAIN.issuperset(map(type, leaves)) and is_as_shipped(structure):
        shapes = [leaf.shape if type(leaf) is np.ndarray else () for leaf in leaves]
        layout = structure, *shapes
    elif direct := on_host(*arguments):
        layout, leaves = Layout.split(direct)
    else:
        return None
    config = jax.config
    return (layout, config.jax_enable_x64, config.jax_default_device, on_accelerator()), leaves


def _is_placed(array: Array) -> bool:
    if isinstance(array, jax.core.Tracer):
        return True
    return array.committed and array.devices() != jax.device_put(0.0).devices()


def to_device(values: Any) -> Array:
    """A direct call's result as a JAX array of the working precision. Nothing is compiled."""
    # JAX may adopt the memory, and a view would keep the whole of a program's result alive.
    values = np.array(values, dtype := working_dtype(), order="C")
    if values.size > _SMALL:
        return jax.device_put(values)
    return placer(values.shape, dtype, jax.config.jax_default_device)(values)


def to_host(tree: Any) -> Any:
    """The pytree with NumPy arrays for any of JAX's."""
    return jax.tree.map(lambda x: np.asarray(x, float) if isinstance(x, Array) else x, tree)


def traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like jax.jit, but every number becomes a float, and other leaves are constants.

    So an integer, a NumPy scalar or a weak type in place of a float compiles nothing new.
    """

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def flat(layout: Layout, is_accelerator: bool, leaves: list[Array]) -> Any:
        patches.is_patched()  # JAX keeps the trace, so a patch must not go unseen.
        return function(*layout.join(leaves))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        layout, leaves = Layout.split(arguments)
        with usual_settings():
            return flat(layout, on_accelerator(), as_working_floats(leaves))

    return call


def staged(function: Callable[..., Any]) -> Callable[..., Any]:
    """`traced`, except that a direct call runs as a `Program`, and gives NumPy arrays."""
    under_a_trace = traced(function)

    @functools.wraps(function)
    def of_numbers(layout: Layout, numbers: Array) -> Any:
        return function(*layout.build(numbers))

    program = Program(of_numbers, is_steady=True)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if (direct := on_host(*arguments)) is None:
            return under_a_trace(*arguments)
        layout, leaves = Layout.split(direct)
        numbers = np.concatenate([(), *leaves], axis=None).astype(working_dtype())
        return program.bind(layout, len(numbers))(lambda: numbers)

    return call


def as_working_floats(tree: Any) -> Any:
    """Every number as a JAX array of the working precision."""

    def convert(leaf: Any) -> Array:
        return jnp.asarray(leaf, complex if jnp.iscomplexobj(leaf) else float)

    return jax.tree.map(lambda leaf: convert(leaf) if is_number(leaf) else leaf, tree)
