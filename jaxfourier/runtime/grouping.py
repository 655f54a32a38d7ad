"""Brings together the rows that share their keys, such as the strikes of one maturity.

A run is a stretch of such rows. A direct call finds them in NumPy. Under a trace their number is
not known, so arrays have room for the most that there can be.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Rows = TypeVar("Rows")
Result = TypeVar("Result")

GROUP = 512
"""The most rows that `by_group` takes together."""
_FEW_RUNS = 1024  # So many are quicker to compare with each other than to sort.


class Runs(NamedTuple):
    """Of concrete rows."""

    order: np.ndarray | None  # That brings them together, unless they are already.
    starts: np.ndarray  # With the number of rows at the end.


def run_starts(keys: Sequence[np.ndarray]) -> np.ndarray:
    """Where any of the flat keys changes, from 0 to their length."""
    opens = np.ones(len(keys[0]) + 1, bool)
    opens[1:-1] = functools.reduce(np.logical_or, [key[1:] != key[:-1] for key in keys])
    return opens.nonzero()[0]


def find_runs(keys: Sequence[np.ndarray]) -> Runs:
    """Group rows by flat arrays of keys."""
    found = run_starts(keys)
    if len(found) <= _FEW_RUNS:
        firsts = list(zip(*(key[found[:-1]].tolist() for key in keys), strict=True))
        if len(set(firsts)) == len(firsts):
            return Runs(None, found)
    order = np.lexsort(keys) if keys[1:] else keys[0].argsort()
    return Runs(order, run_starts([key[order] for key in keys]))


def split_runs(starts: np.ndarray, rows: int, runs: int, longest: int) -> Iterator[np.ndarray]:
    """Cut runs into parts of at most so many rows and runs. Each is given as its `starts`."""
    if starts[-1] > longest and (np.diff(starts) > longest).any():
        pieces = [np.arange(a, b, longest) for a, b in itertools.pairwise(starts.tolist())]
        starts = np.concatenate([*pieces, starts[-1:]])
    if starts[-1] <= rows and len(starts) <= runs + 1:
        yield starts
        return
    first = 0
    while first < len(starts) - 1:
        last = min(int(starts.searchsorted(starts[first] + rows, "right")) - 1, first + runs)
        yield starts[first : last + 1]
        first = last


class TracedRuns(NamedTuple):
    """Of traced rows."""

    order: Array
    starts: Array
    sizes: Array
    used: Array  # How many there are.


def traced_runs(keys: Sequence[Array], is_wanted: Array, longest: int) -> TracedRuns:
    """Sorted by the first key alone, which is quick. The rows not wanted must sort first."""
    order = _order_by(keys[0])
    count, index = len(order), jnp.arange(len(order))
    changes = functools.reduce(jnp.logical_or, [jnp.diff(key[order]) != 0 for key in keys])
    opens = jnp.append(True, changes)
    if longest < count:
        opens |= (index - lax.cummax(jnp.where(opens, index, 0))) % longest == 0
    opens &= is_wanted[order]
    starts = jnp.sort(jnp.where(opens, index, count)) if longest < count else _compact(opens)
    sizes = jnp.diff(starts, append=count)
    return TracedRuns(order, jnp.minimum(starts, count - 1), sizes, opens.sum())


def _compact(chosen: Array) -> Array:
    """The positions that are true, then the length. On a CPU, a loop beats `nonzero`."""
    count = len(chosen)
    following = lax.cummin(
        jnp.append(jnp.where(chosen, jnp.arange(count), count), count), reverse=True
    )

    def note(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found, number, place = state
        return found.at[number].set(place), number + 1, following[place + 1]

    first = jnp.full(count, count, following.dtype), jnp.int32(0), following[0]
    return lax.while_loop(lambda state: state[2] < count, note, first)[0]


def _order_by(key: Array) -> Array:
    """An order in which equal keys are neighbours."""
    index = jnp.arange(len(key))

    def sort() -> Array:
        if key.dtype != jnp.float64:
            return jnp.argsort(key)
        # XLA sorts one array several times faster than two, so the index rides in the
        # key's lowest bits. Keys that differ only there cost extra evaluations.
        mask = (1 << len(key).bit_length()) - 1
        marked = lax.bitcast_convert_type(key, index.dtype) & ~mask | index
        return jnp.sort(marked, stable=False) & mask

    return lax.cond((jnp.diff(key) >= 0).all(), lambda: index, sort)


def by_group(
    function: Callable[[Rows, Array], Result], keys: Sequence[Array], active: Array, rows: Rows
) -> Result:
    """`function(rows, how many are in use)` on each group of active rows. The others get 0.

    It is for costly work, and keys that only compiled code knows. A group has `GROUP` rows at most,
    and its first is repeated to fill them. Keys may not be NaN.
    """
    count, (fields, structure) = len(active), jax.tree.flatten(rows)
    width, index = min(count, GROUP), jnp.arange(count)
    # One array each way, since every small kernel takes as long to compile as a large one.
    table, labels = jnp.stack(fields), jnp.stack([jnp.asarray(key, float) for key in keys])

    def compute(results: Array) -> Array:
        waiting = results[-1] == 0
        lead = jnp.argmax(waiting)
        members = waiting & (labels == labels[:, lead, None]).all(axis=0) | (index == lead)
        is_member, places = lax.top_k(members.astype(jnp.float32), width)
        places = jnp.where(is_member > 0, places, lead)
        found = traced(table[:, places], (is_member > 0).sum(dtype=jnp.int32))
        new = [jnp.broadcast_to(x, width).astype(float) for x in (*jax.tree.leaves(found), 1.0)]
        return results.at[:, jnp.where(is_member > 0, places, count)].set(
            jnp.stack(new), mode="drop"
        )

    # Under jit, finding the results' structure does not trace the function twice.
    traced = jax.jit(lambda group, used: function(jax.tree.unflatten(structure, group), used))
    kinds, shape = jax.tree.flatten(jax.eval_shape(traced, table[:, :width], jnp.int32(0)))
    blank = jnp.zeros((len(kinds) + 1, count)).at[-1].set(1.0 * ~active)
    results = lax.while_loop(lambda results: (results[-1] == 0).any(), compute, blank)
    typed = [row.astype(x.dtype) for row, x in zip(results, kinds, strict=False)]
    return jax.tree.unflatten(shape, typed)
