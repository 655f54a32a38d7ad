"""Runs a method's steps over all the smiles of a call.

On a CPU the smiles go one after another: each stays in cache, and does only the work that it
needs. On an accelerator they go side by side, and before each step those that need it are
gathered, so that a few hard smiles hold up no others.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from .smile import Blocks, Smile, Smiles, Span, Task, inspect

_WAVE = 2048  # The smiles whose state an accelerator holds at once.
_WAVE_STRIKES = 2**20
_LANES = (128,)  # How many take a step together. Each size compiles the step again.

Step: TypeAlias = Callable[[Smile, Any], Any]
"""Maps a smile's work, a named tuple, to the next. It may fill in fields that were None."""


class Repeat(NamedTuple):
    """Steps to take for as long as `pending(work)`. Fields that they fill in end with them."""

    pending: Callable[[Any], Array]
    steps: tuple[Any, ...]
    lanes: tuple[int, ...] = _LANES  # Give costly steps a narrow size too, for the stragglers.


class Algorithm(NamedTuple):
    """How a method prices a smile."""

    blank: Any  # The work before the first step, as room for the strikes' state.
    steps: tuple[Step | Repeat, ...]
    read: Callable[..., Any]  # The answer from the finished work.


def per_strike(
    task: Task, smiles: Smiles, blocks: Blocks, algorithm: Algorithm, into: Array
) -> Array:
    """Fill the columns of `into` with `algorithm.read(smile, work, block)`: groups of rows."""

    def write(smile: Smile, work: Any, into: Array) -> Array:
        def step(block: Array, into: Array) -> Array:
            # What spills past this smile's end is overwritten by the next.
            start = smile.span.start + block * blocks.width
            row = 0
            for part in algorithm.read(smile, work, block):
                corner = jnp.asarray(row, start.dtype), start
                into = lax.dynamic_update_slice(into, part, corner, allow_negative_indices=False)
                row += len(part)
            return into

        return smile.fold(step, into)

    def read(smile: Smile, work: Any) -> tuple[Array, Array]:
        parts = jax.vmap(functools.partial(algorithm.read, smile, work), out_axes=1)
        rows = jnp.concatenate(parts(jnp.arange(blocks.most)))
        index = jnp.arange(blocks.most * blocks.width)
        places = jnp.where(index < smile.span.size, smile.span.start + index, into.shape[1])
        return places, rows.reshape(len(rows), -1)

    def scatter(into: Array, real: Array, found: tuple[Array, Array]) -> Array:
        places = jnp.where(real[:, None], found[0], into.shape[1])
        return into.at[: found[1].shape[1], places].set(found[1].swapaxes(0, 1), mode="drop")

    if task.side_by_side:
        return _side_by_side(task, smiles, blocks, algorithm, read, scatter, into)
    return _in_turn(task, smiles, blocks, algorithm, write, into)


def summed(task: Task, smiles: Smiles, blocks: Blocks, algorithm: Algorithm, onto: Array) -> Array:
    """Add the vector `algorithm.read(smile, work)` of every smile."""

    def add_lanes(onto: Array, real: Array, found: Array) -> Array:
        return onto + jnp.where(real[:, None], found, 0).sum(axis=0)

    if task.side_by_side:
        return _side_by_side(task, smiles, blocks, algorithm, algorithm.read, add_lanes, onto)
    return _in_turn(task, smiles, blocks, algorithm, lambda *a: a[2] + algorithm.read(*a[:2]), onto)


def _follow(steps: Any, work: Any, take: Callable[..., Any], mask: Any, lanes: Any = _LANES) -> Any:
    """`take(step, work, mask, lanes)` for each stretch of steps. A mask marks who takes part."""
    for is_loop, group in itertools.groupby(steps, lambda step: isinstance(step, Repeat)):
        if is_loop:
            for loop in group:
                work = _repeat(loop, work, take, mask)
        else:
            work = take(functools.partial(_in_order, list(group)), work, mask, lanes)
    return work


def _in_order(steps: list[Step], smile: Smile, work: Any) -> Any:
    for step in steps:
        work = step(smile, work)
    return work


def _repeat(loop: Repeat, work: Any, take: Callable[..., Any], mask: Any) -> Any:
    def pending(work: Any) -> Array:
        return loop.pending(work) if mask is None else mask & jax.vmap(loop.pending)(work)

    def body(before: Any) -> Any:
        after = _follow(
            loop.steps, before, take, None if mask is None else pending(before), loop.lanes
        )
        return _fields_of(before, after)

    return lax.while_loop(lambda work: pending(work).any(), body, work)


def _fields_of(before: Any, after: Any) -> Any:
    return type(after)(
        *(None if old is None else new for old, new in zip(before, after, strict=True))
    )


def _in_turn(
    task: Task,
    smiles: Smiles,
    blocks: Blocks,
    algorithm: Algorithm,
    write: Callable[..., Array],
    into: Array,
) -> Array:
    def visit(number: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
        span = Span(*(column[number] for column in smiles.spans))
        smile = Smile(task, smiles, blocks, span, inspect(task, smiles, span))
        work = _follow(algorithm.steps, carried[0], lambda step, work, *_: step(smile, work), None)
        return _fields_of(algorithm.blank, work), write(smile, work, carried[1])

    return lax.fori_loop(0, smiles.used, visit, (algorithm.blank, into))[1]


def _side_by_side(
    task: Task,
    smiles: Smiles,
    blocks: Blocks,
    algorithm: Algorithm,
    read: Step,
    write: Callable[..., Array],
    into: Array,
) -> Array:
    rows = len(smiles.spans.start)
    size = min(rows, _WAVE, max(1, _WAVE_STRIKES // (blocks.most * blocks.width)))
    is_full = isinstance(smiles.used, int) and smiles.used == size

    def wave(number: Array | int, into: Array) -> Array:
        index = number * size + jnp.arange(size)
        real = index < smiles.used
        spans = Span(*(column[jnp.where(real, index, 0)] for column in smiles.spans))
        everyone = None if is_full else real
        context = (
            spans,
            _gathered(functools.partial(inspect, task, smiles), (spans,), None, everyone),
        )

        def lane(step: Step) -> Callable[..., Any]:
            return lambda context, work: step(Smile(task, smiles, blocks, *context), work)

        def take(step: Step, work: Any, mask: Array, lanes: Any) -> Any:
            return _gathered(
                lane(step), (context, work), work, everyone if mask is real else mask, lanes
            )

        blank = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), algorithm.blank
        )
        work = _follow(algorithm.steps, blank, take, real)
        return write(into, real, jax.vmap(lane(read))(context, work))

    return wave(0, into) if size == rows else lax.fori_loop(0, -(-smiles.used // size), wave, into)


def _gathered(
    function: Callable[..., Any], arguments: Any, old: Any, mask: Array | None, sizes: Any = _LANES
) -> Any:
    """`vmap(function)` on just the masked rows. The others keep their `old` values, or are 0."""
    if mask is None:
        return jax.vmap(function)(*arguments)
    together, size, count = jax.vmap(jax.jit(function)), len(mask), mask.sum()
    new = jax.tree.map(jnp.zeros_like, jax.eval_shape(together, *arguments))
    if old is not None:
        new = type(new)(
            *(fresh if kept is None else kept for kept, fresh in zip(old, new, strict=True))
        )
    widths = sorted({min(lanes, size) for lanes in sizes}, reverse=True)
    queue = jnp.nonzero(mask, size=size + widths[0], fill_value=size)[0]

    def advance(lanes: int, state: tuple[Array, Any]) -> tuple[Array, Any]:
        rows = lax.dynamic_slice_in_dim(queue, state[0], lanes)
        # Spare lanes repeat the first, so that they add no turns to its loops.
        sources = jnp.where(rows < size, rows, rows[0])
        found = together(*jax.tree.map(lambda leaf: leaf[sources], arguments))
        return state[0] + lanes, jax.tree.map(
            lambda to, x: to.at[rows].set(x, mode="drop"), state[1], found
        )

    state = jnp.zeros_like(count), new
    for lanes in widths:
        least = 1 if lanes == widths[-1] else 3 * lanes // 4
        state = lax.while_loop(
            lambda state, least=least: count - state[0] >= least,  # type: ignore[misc]
            functools.partial(advance, lanes),
            state,
        )
    return state[1]
