"""Tells a direct call from a traced one, and moves numbers between NumPy and JAX."""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar, TypeVarTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..core import patches
from ..core.devices import on_accelerator
from ..core.floats import StrongFloat
from ..core.settings import usual_settings, working_dtype
from .fingerprint import is_as_shipped
from .layout import Layout, is_number
from .program import Program
from .shortcuts import is_tracing, placer

Tree = TypeVar("Tree")
Trees = TypeVarTuple("Trees")

_SMALL = 2**14  # Entries. Placing more takes long enough to hide JAX's own overhead.
_PLAIN = frozenset((float, StrongFloat, bool, int, np.ndarray))
_ON_HOST = (float, int, np.ndarray, np.generic)


def on_host(*trees: *Trees) -> tuple[*Trees] | None:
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


def signature(arguments: Tree) -> tuple[Hashable, list[ArrayLike], Tree] | None:
    """A key for all but a direct call's numbers; those numbers; and its arguments on the host."""
    if is_tracing() or jax.config.jax_disable_jit:
        return None
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    layout: Hashable
    if _PLAIN.issuperset(map(type, leaves)) and is_as_shipped(structure):
        layout = structure, *[leaf.shape if type(leaf) is np.ndarray else () for leaf in leaves]
    elif direct := on_host(arguments):
        (arguments,) = direct
        layout, leaves = Layout.split(arguments)
    else:
        return None
    settings = jax.config.jax_enable_x64, jax.config.jax_default_device, on_accelerator()
    return (layout, settings), leaves, arguments


def _is_placed(array: Array) -> bool:
    if isinstance(array, jax.core.Tracer):
        return True
    return array.committed and array.devices() != jax.device_put(0.0).devices()


def to_device(values: ArrayLike) -> Array:
    """A result as a JAX array of the working precision. Nothing is compiled."""
    if type(values) is not np.ndarray and isinstance(values, Array):
        return values
    # JAX may adopt the memory, and a view would keep the whole of a program's result alive.
    values = np.array(values, dtype := working_dtype(), order="C")
    if values.size > _SMALL:
        return jax.device_put(values)
    return placer(values.shape, dtype, jax.config.jax_default_device)(values)


def to_host(tree: Tree) -> Tree:
    """The pytree with NumPy's floats for any of JAX's arrays."""
    return jax.tree.map(lambda x: np.asarray(x, float) if isinstance(x, Array) else x, tree)


def as_working_floats(tree: Tree) -> Tree:
    """Every number as a JAX array of the working precision."""

    def convert(leaf: ArrayLike) -> Array:
        return jnp.asarray(leaf, complex if jnp.iscomplexobj(leaf) else float)

    return jax.tree.map(lambda leaf: convert(leaf) if is_number(leaf) else leaf, tree)


def traced(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Like jax.jit, but every number becomes a float, and other leaves are constants.

    So an integer, a NumPy scalar or a weak type in place of a float compiles nothing new, and a
    user's formula that has changed does.
    """

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def flat(layout: Layout, is_accelerator: bool, leaves: list[Array]) -> Tree:
        patches.is_patched()  # JAX keeps the trace, so a patch must not go unseen.
        return function(*layout.join(leaves))

    @functools.wraps(function)
    def call(*arguments: object) -> Tree:
        layout, leaves = Layout.split(arguments)
        with usual_settings():
            return flat(layout, on_accelerator(), as_working_floats(leaves))

    return call


def staged(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """A JAX function of concrete pytrees, run as a `Program` for their shapes. It gives NumPy's."""

    @functools.wraps(function)
    def of_numbers(layout: Layout, numbers: Array) -> Tree:
        return function(*layout.build(numbers))

    program = Program(of_numbers, is_steady=True)

    @functools.wraps(function)
    def call(*arguments: object) -> Tree:
        layout, leaves = Layout.split(arguments)
        numbers = np.concatenate([(), *leaves], axis=None).astype(working_dtype())
        with jax.core.eval_context():
            return program.bind(layout, len(numbers))(lambda: numbers)

    return call
