"""Runs a method's steps over all the smiles of a call.

On a CPU the smiles go one after another: each stays in cache, and does only the work that it
needs. On an accelerator they go side by side, and before each step those that need it are
gathered, so that a few hard smiles hold up no others.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .smile import Blocks, Smile, Smiles, Span, Task, Tree, inspect

_MOST_SMILES, _MOST_STRIKES = 2048, 2**20  # Whose state an accelerator holds at once.
_LANES = (128,)  # How many smiles take a step together. Each size compiles the step again.

State = TypeVar("State", bound=NamedTuple)

Step: TypeAlias = Callable[[Smile, State], State]
"""Advances the work on one smile, a named tuple. It may fill in fields that were None."""
_Runner: TypeAlias = Callable[[Step[State], State, Array | None, tuple[int, ...]], State]
"""Applies a step to the work of the smiles in a mask, so many lanes at a time."""


class Repeat(NamedTuple, Generic[State]):
    """Steps to take for as long as `pending(work)`. Fields that they fill in end with them."""

    pending: Callable[[State], Array]
    steps: "Steps[State]"
    lanes: tuple[int, ...] = _LANES  # Give costly steps a narrow size too, for the last few smiles.


Steps: TypeAlias = tuple[Step[State] | Repeat[State], ...]


class Algorithm(NamedTuple, Generic[State]):
    """How a method prices a smile."""

    blank: State  # The work before the first step, which fixes the shapes of the strikes' state.
    steps: Steps[State]
    read: Callable  # The answer from the finished work: see `per_strike` and `summed`.


def per_strike(
    task: Task, smiles: Smiles, blocks: Blocks, algorithm: Algorithm[State], into: Array
) -> Array:
    """Fill the columns of `into` with `algorithm.read(smile, work, block)`: groups of rows."""

    def write(smile: Smile, work: State, into: Array) -> Array:
        def step(block: Array | int, into: Array) -> Array:
            # What spills past this smile's end is overwritten by the next.
            start = smile.span.start + block * blocks.width
            row = 0
            for part in algorithm.read(smile, work, block):
                corner = jnp.asarray(row, start.dtype), start
                into = lax.dynamic_update_slice(into, part, corner, allow_negative_indices=False)
                row += len(part)
            return into

        return smile.fold(step, into)

    def read(smile: Smile, work: State) -> tuple[Array, Array]:
        parts = jax.vmap(functools.partial(algorithm.read, smile, work), out_axes=1)
        rows = jnp.concatenate(parts(jnp.arange(blocks.most)))
        index = jnp.arange(blocks.most * blocks.width)
        places = jnp.where(index < smile.span.size, smile.span.start + index, into.shape[1])
        return places, rows.reshape(len(rows), -1)

    def scatter(into: Array, real: Array, found: tuple[Array, Array]) -> Array:
        places, rows = found
        places = jnp.where(real[:, None], places, into.shape[1])
        return into.at[: rows.shape[1], places].set(rows.swapaxes(0, 1), mode="drop")

    if task.side_by_side:
        return _side_by_side(task, smiles, blocks, algorithm, read, scatter, into)
    return _in_turn(task, smiles, blocks, algorithm, write, into)


def summed(
    task: Task, smiles: Smiles, blocks: Blocks, algorithm: Algorithm[State], onto: Array
) -> Array:
    """Add the vector `algorithm.read(smile, work)` of every smile."""

    def add(smile: Smile, work: State, onto: Array) -> Array:
        return onto + algorithm.read(smile, work)

    def add_lanes(onto: Array, real: Array, found: Array) -> Array:
        return onto + jnp.where(real[:, None], found, 0).sum(axis=0)

    if task.side_by_side:
        return _side_by_side(task, smiles, blocks, algorithm, algorithm.read, add_lanes, onto)
    return _in_turn(task, smiles, blocks, algorithm, add, onto)


def _follow(
    steps: Steps[State],
    work: State,
    run: _Runner[State],
    mask: Array | None,
    lanes: tuple[int, ...] = _LANES,
) -> State:
    """Take the steps, each stretch between loops as one. A mask marks the smiles that take part."""
    if not steps:
        return work
    if isinstance(steps[0], Repeat):
        return _follow(steps[1:], _repeat(steps[0], work, run, mask), run, mask, lanes)
    stretch = list(itertools.takewhile(callable, steps))
    work = run(functools.partial(_in_order, stretch), work, mask, lanes)
    return _follow(steps[len(stretch) :], work, run, mask, lanes)


def _in_order(steps: list, smile: Smile, work: State) -> State:
    return functools.reduce(lambda work, step: step(smile, work), steps, work)


def _repeat(loop: Repeat[State], work: State, run: _Runner[State], mask: Array | None) -> State:
    def pending(work: State) -> Array:
        return loop.pending(work) if mask is None else mask & jax.vmap(loop.pending)(work)

    def body(before: State) -> State:
        active = None if mask is None else pending(before)
        return _without_new_fields(before, _follow(loop.steps, before, run, active, loop.lanes))

    return lax.while_loop(lambda work: pending(work).any(), body, work)


def _without_new_fields(before: State, after: State) -> State:
    """A loop's state must keep its structure, so fields that were None become None again."""
    return after._make(None if old is None else new for old, new in zip(before, after, strict=True))


def _in_turn(
    task: Task,
    smiles: Smiles,
    blocks: Blocks,
    algorithm: Algorithm[State],
    write: Callable[[Smile, State, Array], Array],
    into: Array,
) -> Array:
    def visit(number: Array, carried: tuple[State, Array]) -> tuple[State, Array]:
        (work, into), span = carried, Span(*(column[number] for column in smiles.spans))
        smile = Smile(task, smiles, blocks, span, inspect(task, smiles, span))
        work = _follow(algorithm.steps, work, lambda step, work, *_: step(smile, work), None)
        return _without_new_fields(algorithm.blank, work), write(smile, work, into)

    return lax.fori_loop(0, smiles.used, visit, (algorithm.blank, into))[1]


def _side_by_side(
    task: Task,
    smiles: Smiles,
    blocks: Blocks,
    algorithm: Algorithm[State],
    read: Callable[[Smile, State], Tree],
    write: Callable[[Array, Array, Tree], Array],
    into: Array,
) -> Array:
    rows = len(smiles.spans.start)
    size = min(rows, _MOST_SMILES, max(1, _MOST_STRIKES // (blocks.most * blocks.width)))
    is_full = isinstance(smiles.used, int) and smiles.used == size

    def lane(step: Callable[[Smile, State], object]) -> Callable:
        return lambda context, work: step(Smile(task, smiles, blocks, *context), work)

    def batch(number: Array | int, into: Array) -> Array:
        index = number * size + jnp.arange(size)
        real = index < smiles.used
        spans = Span(*(column[jnp.where(real, index, 0)] for column in smiles.spans))
        everyone = None if is_full else real
        inspect_one = functools.partial(inspect, task, smiles)
        context = spans, _gathered(inspect_one, (spans,), None, everyone)

        def run(step: Step[State], work: State, mask: Array | None, lanes: tuple) -> State:
            mask = everyone if mask is real else mask
            return _gathered(lane(step), (context, work), work, mask, lanes)

        blank = jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *x.shape)), algorithm.blank)
        work = _follow(algorithm.steps, blank, run, real)
        return write(into, real, jax.vmap(lane(read))(context, work))

    if size == rows:
        return batch(0, into)
    return lax.fori_loop(0, -(-smiles.used // size), batch, into)


def _gathered(
    function: Callable[..., State],
    arguments: tuple[object, ...],
    old: State | None,
    mask: Array | None,
    sizes: tuple[int, ...] = _LANES,
) -> State:
    """`vmap(function)` on just the masked rows. The others keep their `old` values, or are 0."""
    if mask is None:
        return jax.vmap(function)(*arguments)
    together, size, count = jax.vmap(jax.jit(function)), len(mask), mask.sum()
    new = jax.tree.map(jnp.zeros_like, jax.eval_shape(together, *arguments))
    if old is not None:
        new = new._make(zero if kept is None else kept for kept, zero in zip(old, new, strict=True))
    widths = sorted({min(lanes, size) for lanes in sizes}, reverse=True)
    queue = jnp.nonzero(mask, size=size + widths[0], fill_value=size)[0]

    def drain(lanes: int, done: Array, results: State) -> tuple[Array, State]:
        """Take rows from the queue while they fill 3/4 of the lanes, or all if none is narrower."""
        least = 1 if lanes == widths[-1] else 3 * lanes // 4

        def advance(state: tuple[Array, State]) -> tuple[Array, State]:
            done, results = state
            rows = lax.dynamic_slice_in_dim(queue, done, lanes)
            # Spare lanes repeat the first, so that they add no turns to its loops.
            sources = jnp.where(rows < size, rows, rows[0])
            found = together(*jax.tree.map(lambda leaf: leaf[sources], arguments))
            done += lanes
            return done, jax.tree.map(lambda to, x: to.at[rows].set(x, mode="drop"), results, found)

        return lax.while_loop(lambda state: count - state[0] >= least, advance, (done, results))

    done = jnp.zeros_like(count)
    for lanes in widths:
        done, new = drain(lanes, done, new)
    return new
