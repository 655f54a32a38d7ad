"""Makes any method differentiable to any order, in either mode.

Methods loop for as long as each maturity needs, which reverse mode cannot follow. But a
price depends only on the model and on its own strike and maturity, so its whole gradient
is a few more columns of the same computation, and no contracts-by-contracts Jacobian.
A model with many numbers would need as many columns, so it gets the method's adjoint.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from ...kernels.linear import TransposePair, jvp_of_moving, linear_map, times_step
from ...runtime.layout import ravel
from .chain import Chain, arrange
from .columns import CARRY, LOG_STRIKE, MATURITY, leaf_variables
from .costly import is_costly
from .inversion import pull_back, row_count, solve_batchably
from .method import Inversion
from .smile import Task

_MOST_COLUMNS = 8  # Beyond this many moving numbers, the adjoint is cheaper.
_MOST_COSTLY_COLUMNS = 128  # Columns are interpolated, while the adjoint visits every node.
_Inputs: TypeAlias = tuple[list[Array], Array, Chain]  # Of `invert`, after the task.


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def invert(task: Task, leaves: list[Array], settings: Array, chain: Chain) -> Inversion:
    """The method's answer for the model with these leaves. Its settings count as constants."""
    if chain.log_strike.size == 0:
        rows = jnp.zeros((row_count(task), *chain.log_strike.shape))
    else:
        blocks, smiles, _, restore = arrange(task, ravel(leaves), settings, chain)
        rows = restore(solve_batchably(task, blocks, smiles))
        rows = jnp.where(jnp.broadcast_to(chain.maturity > 0, rows.shape), rows, 0)
    return Inversion.from_rows(rows, len(task.columns))


def _invert_jvp(task: Task, primals: _Inputs, tangents: _Inputs) -> tuple[Inversion, Inversion]:
    (_, _, chain), (leaf_steps, _, chain_steps) = primals, tangents
    steps = {
        variable: step
        for variable, step in zip((MATURITY, CARRY, LOG_STRIKE), chain_steps, strict=True)
        if step is not None and not isinstance(step, SymbolicZero)
    }
    moving = [
        (variables, step)
        for variables, step in zip(leaf_variables(task.model), leaf_steps, strict=True)
        if not isinstance(step, SymbolicZero)
    ]
    variables = tuple(variable for group, _ in moving for variable in group)
    direction = ravel([step for _, step in moving])
    most = _MOST_COSTLY_COLUMNS if is_costly(task.model) else _MOST_COLUMNS
    has_adjoint = task.columns == ((),) and len(variables) > most and chain.log_strike.size
    if not has_adjoint:
        steps.update(zip(variables, direction, strict=True))

    columns = task.columns
    raised = {v: [tuple(sorted((*column, v))) for column in columns] for v in steps}
    wider = tuple(dict.fromkeys([*columns, *(new for group in raised.values() for new in group)]))
    found = invert(task._replace(columns=wider), *primals)
    answer = found._replace(columns=found.columns[: len(columns)])

    changes = [
        times_step(found.columns[np.array([wider.index(new) for new in raised[variable]])], step)
        for variable, step in steps.items()
    ]
    if has_adjoint:
        changes.append(_by_model(task, variables, primals, direction)[None])
    change = functools.reduce(jnp.add, changes) if changes else jnp.zeros_like(answer.columns)
    return answer, zero_from_primal(answer)._replace(columns=change)


invert.defjvp(_invert_jvp, symbolic_zeros=True)


def _by_model(task: Task, variables: tuple[int, ...], primals: _Inputs, direction: Array) -> Array:
    """The values' change along `direction`: by columns going forward, and back by the adjoint."""
    point, structure = jax.tree.flatten(primals)

    def slopes(point: Sequence[Array]) -> Array:
        wider = task._replace(columns=((), *((variable,) for variable in variables)))
        return invert(wider, *jax.tree.unflatten(structure, point)).columns[1:]

    def forward(direction: Array, *point: Array) -> Array:
        columns = slopes(point)
        return times_step(columns, direction.reshape(-1, *[1] * (columns.ndim - 1))).sum(axis=0)

    def by_columns(weights: Array, *point: Array) -> Array:
        return times_step(slopes(point), weights).reshape(len(variables), -1).sum(axis=1)

    @jax.custom_jvp
    def backward(weights: Array, *point: Array) -> Array:
        leaves, settings, chain = jax.tree.unflatten(structure, point)
        blocks, smiles, flatten, _ = arrange(task, ravel(leaves), settings, chain)
        live = jnp.broadcast_to(chain.maturity > 0, weights.shape)
        try:
            gradient = pull_back(task, blocks, smiles, flatten(jnp.where(live, weights, 0)))
        except ValueError as error:
            if "Reverse-mode" not in str(error):
                raise
            return by_columns(weights, *point)  # The formula holds a while_loop.
        return gradient if len(variables) == len(gradient) else gradient[np.array(variables)]

    backward.defjvp(functools.partial(jvp_of_moving, by_columns), symbolic_zeros=True)
    return linear_map(
        TransposePair(forward, backward), primals[2].log_strike.shape, direction, *point
    )
