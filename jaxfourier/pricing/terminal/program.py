"""The stored program of a direct call. It is the same for contracts of every shape and side."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...engines.fourier.chain import BLOCK_WIDTH, LANE_WIDTH
from ...engines.fourier.formulas import VALUE, greek_rows, valuation, where_certain
from ...engines.fourier.inversion import fused, row_count, scheme_of, solve
from ...engines.fourier.method import Inversion
from ...engines.fourier.reduction import Reduction, reduce
from ...engines.fourier.smile import Blocks, Smiles, Span, Task
from ...market import Market
from ...runtime.fields import Fields, Room
from ...runtime.layout import Layout
from ...runtime.program import Program

MARKET_FIELDS = 5
"""Spot, the two zero rates and the two forward rates. The contract's follow, then the settings."""


class Recipe(NamedTuple):
    """What is compiled."""

    task: Task
    contract: Layout
    needs_carry: bool


class Capacity(NamedTuple):
    """What one call can take."""

    room: Room
    blocks: Blocks
    models: int
    rows: int  # Of the result: the price, its error and whether it is accurate; or the Greeks.


@functools.lru_cache(maxsize=256)
def capacity(recipe: Recipe) -> Capacity:
    """On a CPU it is small enough that making the room costs one option only microseconds."""
    task = recipe.task
    runs, entries = (2048, 2**17) if task.side_by_side else (128, 8192)
    entries = max(entries // -(-len(task.columns) // 16), LANE_WIDTH)
    # The longest smile, beyond which one is cut up. Each of its columns needs working room.
    longest = (
        LANE_WIDTH
        if task.side_by_side
        else entries
        if task.columns == VALUE
        else min(entries, 1024)
    )
    width = scheme_of(task)._block_width(LANE_WIDTH if task.side_by_side else BLOCK_WIDTH)
    blocks = Blocks(width, longest // width)
    models = max(1, min(runs, 16 * runs // max(task.model.size, 1)))
    fields = MARKET_FIELDS + len(recipe.contract.shapes) + 1
    numbers = (
        models * task.model.size
        + task.method.size
        + fields * (runs + max(entries // 4, LANE_WIDTH))
    )
    room = Room(fields, runs, entries, numbers, 0 if task.side_by_side else BLOCK_WIDTH)
    return Capacity(room, blocks, models, 3 if task.columns == VALUE else 5 + task.model.size)


def _in_one_kernel(recipe: Recipe, numbers: Array) -> Array:
    """The rows of the result. The models' numbers come first after the header."""
    return fused(recipe.task, functools.partial(_run, recipe))(numbers)


run = Program(_in_one_kernel, is_steady=True)


def _run(recipe: Recipe, numbers: Array) -> Array:
    task, (room, blocks, most_models, rows) = recipe.task, capacity(recipe)
    fields = Fields(room, numbers)
    models = numbers[room.header_size :][: most_models * task.model.size].reshape(
        most_models, task.model.size
    )
    settings = fields.vector(-1, task.method.size)

    def reduced(values: list[Array]) -> Reduction:
        market = jax.tree.unflatten(_FLAT_MARKET, values[:3])
        return reduce(market, recipe.contract.join(values[MARKET_FIELDS:-1]), recipe.needs_carry)

    def finish(values: list[Array], table: Array) -> list[Array]:
        reduction, rtol = reduced(values), task.method.build(settings).rtol
        found = Inversion.from_rows(table[: row_count(task)], len(task.columns))
        # Even an expired smile's answer is NaN under an invalid model.
        found = where_certain(reduction, found, jnp.where(jnp.isnan(table[0]), jnp.nan, 0)[None])
        if task.columns != VALUE:
            return [greek_rows(reduction, found, task.columns, rtol, values[3:MARKET_FIELDS])]
        price, error, accurate = valuation(reduction, found, rtol)
        error = jnp.nan * price if error is None else error
        return [row[None] for row in (price, error, accurate.astype(float))]

    size = room.entries + max(room.width, blocks.width)
    log_strike = fields.map(
        lambda values, _: [reduced(values).chain.log_strike[None]], jnp.zeros((1, size))
    )
    chain = reduced(fields.firsts()).chain
    carry = jnp.zeros(room.runs) if chain.carry is None else chain.carry
    spans = Span(chain.maturity, carry, fields.repeat, fields.start, fields.size)
    smiles = Smiles(models, settings, spans, fields.used, log_strike[0])
    table = jnp.zeros((max(rows, row_count(task)), size))
    return fields.map(finish, solve(task, blocks, smiles, table))


_FLAT_MARKET = jax.tree.structure(Market(1.0))
