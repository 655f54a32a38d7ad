"""Runs a method on a table of smiles, alone or under `vmap`."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from ...kernels.fusion import Function, one_kernel_on_any_jax
from .columns import MIXTURE
from .execution import per_strike, summed
from .method import Scheme
from .smile import Blocks, Smile, Smiles, Span, Task
from .tracing import explaining_tracer_errors


def row_count(task: Task) -> int:
    """How many rows `solve` gives."""
    return len(task.columns) + 2 * scheme_of(task)._estimates_error


def scheme_of(task: Task) -> Scheme:
    """The method's scheme, without its numbers."""
    return task.method.join([0.0] * len(task.method.shapes))


def fused(task: Task, function: Function) -> Function:
    """The function as one kernel, if the method is one that gains by it."""
    return one_kernel_on_any_jax(function) if scheme_of(task)._in_one_kernel else function


def solve(task: Task, blocks: Blocks, smiles: Smiles, into: Array | None = None) -> Array:
    """The rows of an `Inversion`, for every strike that is in a smile. The rest is arbitrary."""
    rows = jnp.zeros((row_count(task), len(smiles.log_strike))) if into is None else into
    with explaining_tracer_errors(task.model):
        algorithm = scheme_of(task)._algorithm(task, blocks)

        def read(smile: Smile, work: NamedTuple, block: Array) -> list[Array]:
            """An expired smile gives 0, and an invalid model NaN."""
            is_live, parts = smile.span.maturity > 0, algorithm.read(smile, work, block)
            return [jnp.where(is_live, part, 0) + smile.inspection.nan_if_invalid for part in parts]

        return per_strike(task, smiles, blocks, algorithm._replace(read=read), rows)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _solve(task: Task, blocks: Blocks, used: int | None, smiles: Smiles) -> Array:
    smiles = smiles if used is None else smiles._replace(used=used)
    return fused(task, lambda: solve(task, blocks, smiles))()


def solve_batchably(task: Task, blocks: Blocks, smiles: Smiles) -> Array:
    """`solve`, which under `vmap` still gives each smile only the work that it needs."""
    used = smiles.used if isinstance(smiles.used, int) else None
    function = custom_vmap(functools.partial(_solve, task, blocks, used))

    @function.def_vmap
    def batched(size: int, axes: list[Smiles], smiles: Smiles) -> tuple[Array, bool]:
        def pick(index: Array) -> Smiles:
            one = jax.tree.map(lambda x, is_batched: x[index] if is_batched else x, smiles, axes[0])
            return one if used is None else one._replace(used=used)

        if size == 0:
            return jnp.zeros((0, row_count(task), smiles.log_strike.shape[-1])), True
        if not task.side_by_side or axes[0].settings:
            return lax.map(
                lambda index: solve_batchably(task, blocks, pick(index)), jnp.arange(size)
            ), True
        merged = _end_to_end(jax.vmap(pick)(jnp.arange(size)), used)
        rows = solve_batchably(task, blocks, merged)
        return rows.reshape(len(rows), size, -1).swapaxes(0, 1), True

    return function(smiles)


def _end_to_end(many: Smiles, used: int | None) -> Smiles:
    """A batch of tables as one."""
    size, rows = many.spans.start.shape
    number = jnp.arange(size, dtype=many.spans.start.dtype)[:, None]
    spans = many.spans._replace(
        model=many.spans.model + number * many.models.shape[1],
        start=many.spans.start + number * many.log_strike.shape[1],
    )
    spans = Span(*map(jnp.ravel, spans))
    count: Array | int = size * rows
    if not isinstance(used, int):
        real = (jnp.arange(rows)[None, :] < jnp.asarray(many.used)[:, None]).ravel()
        order = jnp.nonzero(real, size=size * rows)[0]
        spans, count = Span(*(column[order] for column in spans)), real.sum()
    models = many.models.reshape(size * many.models.shape[1], many.models.shape[2])
    return Smiles(models, many.settings[0], spans, count, many.log_strike.ravel())


@functools.partial(jax.jit, static_argnums=(0, 1))
def pull_back(task: Task, blocks: Blocks, smiles: Smiles, weights: Array) -> Array:
    """The gradient of the weighted values by one model's numbers, at the cost of a few pricings."""
    task = task._replace(columns=((), (MIXTURE,)))

    @sequential_vmap
    def gradient(smiles: Smiles, weights: Array) -> Array:
        def add_up() -> Array:
            algorithm = scheme_of(task)._adjoint_algorithm(task, blocks, weights)
            return summed(task, smiles, blocks, algorithm, jnp.zeros(task.model.size))

        return fused(task, add_up)()

    return gradient(smiles, weights)
