"""Computations on a table whose rows are independent, though those with one key share work.

They may loop for as long as the data needs, which reverse mode cannot follow and which `vmap`
would make every case pay for. Here they get rules of their own for both.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from .linear import times_step

RowFunction = Callable[[Any, Any, Any], Any]
"""A function of the pytrees `shared`, `rows` and `notes`, the choices made in an earlier solve.

The last two, and the result, have rows on their last axis.
"""


def tabulate(function: Callable[[Array], Array], count: Array, capacity: int, tile: int) -> Array:
    """`function(indices)` on the first axis, computed only as far as `count`. The rest is 0."""
    tile = min(tile, capacity)
    traced, offsets = jax.jit(function), jnp.arange(tile, dtype=jnp.int32)
    kind = jax.eval_shape(traced, offsets)

    def fill(number: Array, table: Array) -> Array:
        start = jnp.minimum(number * tile, capacity - tile)
        return lax.dynamic_update_slice_in_dim(table, traced(start + offsets), start, 0)

    tiles = (count.astype(jnp.int32) + tile - 1) // tile
    return lax.fori_loop(
        jnp.int32(0), tiles, fill, jnp.zeros((capacity, *kind.shape[1:]), kind.dtype)
    )


def batchable(function: RowFunction) -> RowFunction:
    """Under `vmap`, more rows join the table, and more shared values take turns."""
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def batched(size: int, is_batched: list[object], *arguments: object) -> tuple[object, object]:
        def pick(index: Array) -> list[object]:
            return jax.tree.map(lambda x, b: x[index] if b else x, list(arguments), is_batched)

        if size == 0:
            results = jax.vmap(function)(*jax.vmap(pick)(jnp.arange(0)))
        elif any(jax.tree.leaves(is_batched[0])):
            results = lax.map(lambda index: wrapped(*pick(index)), jnp.arange(size))
        else:
            tables = jax.vmap(lambda index: pick(index)[1:])(jnp.arange(size))
            results = jax.tree.map(
                lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], size, -1), -2, 0),
                wrapped(arguments[0], *jax.tree.map(jnp.ravel, tables)),
            )
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def differentiable(solve: RowFunction, repeat: RowFunction) -> RowFunction:
    """`solve`, which gives values and notes, with derivatives of any order in either mode.

    They are those of `repeat`, which gives the values again from the notes. A value depends on
    no other row, so one forward pass for each shared number and each field gives them all.
    """
    function = jax.custom_jvp(batchable(solve))

    def rule(primals: tuple[object, ...], tangents: tuple[object, ...]) -> tuple[object, object]:
        values, notes = function(*primals)
        steps = jax.tree.leaves(tangents[:2])
        moving = [at for at, step in enumerate(steps) if _is_moving(step)]
        if not moving:
            return (values, notes), zero_from_primal((values, notes), symbolic_zeros=True)
        slopes = functools.partial(_slopes, repeat, moving)
        higher = differentiable(lambda *arguments: (slopes(*arguments), arguments[2]), slopes)
        columns = higher(primals[0], primals[1], lax.stop_gradient(notes))[0]
        shared = len(jax.tree.leaves(primals[0]))
        change, start = jnp.zeros_like(values), 0
        for at in moving:
            step = steps[at].reshape((-1, 1) if at < shared else (1, -1))
            step = step.reshape(len(step), *[1] * (values.ndim - 1), -1)
            change += times_step(columns[start : start + len(step)], step).sum(axis=0)
            start += len(step)
        return (values, notes), (change, zero_from_primal(notes, symbolic_zeros=True))

    function.defjvp(rule, symbolic_zeros=True)
    return function


def _is_moving(step: Array | SymbolicZero) -> bool:
    return not isinstance(step, SymbolicZero) and step.dtype != jax.dtypes.float0 and step.size > 0


def _slopes(
    function: RowFunction, moving: list[int], shared: object, rows: object, notes: object
) -> Array:
    """Derivatives by each moving shared number and each moving field, on a new first axis."""
    leaves, structure = jax.tree.flatten((shared, rows))
    shapes = [leaves[at].shape if at < len(jax.tree.leaves(shared)) else (1,) for at in moving]
    starts = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])

    def of_moving(*values: Array) -> Array:
        changed = dict(zip(moving, values, strict=True))
        moved = jax.tree.unflatten(structure, [changed.get(*x) for x in enumerate(leaves)])
        return function(moved[0], moved[1], notes)

    def along(number: Array) -> Array:
        steps = [
            jnp.broadcast_to(np.arange(a, b).reshape(shape) == number, leaves[at].shape)
            for at, shape, a, b in zip(moving, shapes, starts, starts[1:], strict=False)
        ]
        return jax.jvp(of_moving, [leaves[at] for at in moving], [1.0 * x for x in steps])[1]

    return lax.map(along, jnp.arange(starts[-1]))


@jax.custom_jvp
def derivative_order(values: Array) -> Array:
    """How many of the forward derivatives that are being taken move any of these values."""
    return jnp.zeros(())


@derivative_order.defjvp
def _one_order_more(primals: tuple[Array], steps: tuple[Array]) -> tuple[Array, Array]:
    return derivative_order(*primals) + jnp.any(steps[0] != 0), jnp.zeros(())
