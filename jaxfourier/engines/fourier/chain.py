"""Finds the smiles in traced contracts of any shape: a grid's rows, or a flat chain's runs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...runtime.grouping import traced_runs
from .inversion import scheme_of
from .smile import Blocks, Smiles, Span, Task

# On a CPU, a grid with more rows than this is searched for repeated maturities.
_MOST_ROWS = 64
BLOCK_WIDTH = 128  # The usual number of strikes that are summed together.
LANE_WIDTH = 512  # Side by side, a smile holds this many strikes, and a longer one is cut up.


class Chain(NamedTuple):
    """Contracts as methods see them. The first two fields broadcast to the last."""

    maturity: Array
    carry: Array | None  # ln(forward / spot), for the methods that ask for it.
    log_strike: Array  # ln(strike / forward)


class Arrangement(NamedTuple):
    """A chain as smiles, and the ways between the two orders of its contracts."""

    blocks: Blocks
    smiles: Smiles
    flatten: Callable[[Array], Array]  # From the chain's shape to the smiles' order.
    restore: Callable[[Array], Array]  # The way back, for each row of an array.


def arrange(task: Task, numbers: Array, settings: Array, chain: Chain) -> Arrangement:
    """Bring the strikes of each maturity together."""
    shape = chain.log_strike.shape
    carry = jnp.zeros(()) if chain.carry is None else chain.carry
    keys = jnp.broadcast_shapes(chain.maturity.shape, carry.shape)
    keys = (1,) * (len(shape) - len(keys)) + keys
    rows, count = math.prod(keys), math.prod(shape)
    axes = sorted(range(len(shape)), key=lambda axis: keys[axis] == 1)
    is_grid = rows == 1 or (count > rows and (rows <= _MOST_ROWS or task.side_by_side))

    def per_key(values: Array) -> Array:
        return jnp.broadcast_to(values, keys if is_grid else shape).transpose(axes).ravel()

    maturity, carry, order = per_key(chain.maturity), per_key(carry), None
    used: Array | int = rows
    if is_grid:
        longest = count // rows
        start, size = longest * jnp.arange(rows), jnp.full(rows, longest)
    else:
        longest = min(count, LANE_WIDTH) if task.side_by_side else count
        order, start, size, used = traced_runs([maturity, carry], maturity > 0, longest)
        maturity, carry = maturity[order[start]], carry[order[start]]
    blocks = _blocks(task, longest, is_grid)

    def flatten(values: Array) -> Array:
        flat = values.transpose(axes).ravel()
        return jnp.pad(flat if order is None else flat[order], (0, blocks.width))

    def restore(values: Array) -> Array:
        if order is not None:
            rank = jnp.zeros_like(order).at[order].set(jnp.arange(count), unique_indices=True)
            values = values.at[:, rank].get(mode="promise_in_bounds", wrap_negative_indices=False)
        moved = values[:, :count].reshape(len(values), *(shape[axis] for axis in axes))
        return jnp.moveaxis(moved, range(1, moved.ndim), [axis + 1 for axis in axes])

    spans = Span(maturity, carry, jnp.zeros_like(start), start, size)
    smiles = Smiles(numbers[None], settings, spans, used, flatten(chain.log_strike))
    return Arrangement(blocks, smiles, flatten, restore)


def _blocks(task: Task, longest: int, is_grid: bool) -> Blocks:
    scheme = scheme_of(task)
    if task.side_by_side or (is_grid and not scheme._in_one_kernel):
        return Blocks(longest, 1)
    if is_grid:
        most = -(-longest // (2 * BLOCK_WIDTH))
        return Blocks(16 * -(-longest // (16 * most)), most)
    width = scheme._block_width(BLOCK_WIDTH if longest > 1024 else BLOCK_WIDTH // 4)
    return Blocks(width, -(-longest // width))
