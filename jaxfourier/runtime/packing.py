"""Hands concrete rows of any shape to a program, in packets, and puts its results in order.

A grid goes as it is. Anything else is first sorted into runs, and cut into packets that fit.
"""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.settings import working_dtype
from ..core.validation import Numbers
from .grouping import find_runs, split_runs
from .packet import PER_CALL, PER_ENTRY, PER_RUN, Address, Capacity, grid_address
from .program import LARGE, MOST_INTERPRETED, Program

Models: TypeAlias = list[Numbers] | np.ndarray
"""One model's numeric leaves, or a table with a row of numbers for each of several."""

_MOST_GRID_ROWS = 64  # A grid with more is searched for repeated keys.
_ALIGNMENT = 64  # Bytes. JAX on a CPU adopts such memory without a copy.


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.vector = functools.cache(lambda size, dtype: aligned_zeros((size,)))


_per_thread = _PerThread()


class Rows(NamedTuple):
    """What a program is asked. Fields and keys broadcast together, and each entry is a row."""

    fields: Sequence[Numbers]  # A field may be a function of the first key, which a run shares.
    keys: Sequence[Numbers] = ()  # Rows that agree in all of them are computed together.
    shared: Sequence[Numbers] = ()


class Packer:
    """Runs one program on rows whose shapes are those of the first that it is shown."""

    def __init__(self, program: Program, static: Hashable, capacity: Capacity, like: Rows) -> None:
        self._capacity, self._size = capacity, capacity.size
        self._executable = program.bind(static, self._size)
        self._shape = np.broadcast_shapes(*map(np.shape, [*like.fields, *like.keys]))
        self._count = math.prod(self._shape)
        self._runs = np.size(like.keys[0]) if like.keys else 1
        self._header = self._grid_header(like) if self._count else None

    def __call__(self, models: Models, rows: Rows) -> np.ndarray:
        """The results on a first axis, then any axis of models, then the rows' shape."""
        capacity, is_one = self._capacity, type(models) is list
        if is_one and self._header is not None:
            fields = [x(rows.keys[0]) if callable(x) else x for x in rows.fields]
            pack = functools.partial(
                fill, self._size, [self._header, *rows.shared, *models, *fields]
            )
            found = self._executable(pack, _is_large(self._count, self._runs))
            return found[: capacity.results, : self._count].reshape(capacity.results, *self._shape)
        table = np.concatenate([(), *models], axis=None)[None] if is_one else np.asarray(models)
        shape = capacity.results, *(() if is_one else table.shape[:1]), *self._shape
        return self._in_packets(table, rows).reshape(shape) if self._count else np.zeros(shape)

    def _grid_header(self, rows: Rows) -> np.ndarray | None:
        """If they make one run, or a grid with a run in each row, that fits in one packet."""
        capacity, shape, count, runs = self._capacity, self._shape, self._count, self._runs
        key_shape = np.shape(rows.keys[0]) if rows.keys else ()
        shapes = [key_shape if callable(field) else np.shape(field) for field in rows.fields]
        kinds = [kind for own in shapes if (kind := grid_address(own, shape, runs)) is not None]
        sizes = list(map(math.prod, shapes))
        is_grid = runs == 1 or (runs < count and key_shape == (runs, *[1] * (len(shape) - 1)))
        is_grid &= len(kinds) == len(shapes) and all(np.size(key) == 1 for key in rows.keys[1:])
        fits = runs <= min(capacity.runs, _MOST_GRID_ROWS) and count // runs <= capacity.longest
        fits &= count <= capacity.entries and sum(sizes) <= capacity.field_numbers
        if not (is_grid and fits):
            return None
        return capacity.header(1, kinds, sizes, np.arange(0, count + 1, count // runs))

    def _in_packets(self, models: np.ndarray, rows: Rows) -> np.ndarray:
        capacity = self._capacity
        order, whole = _sort(rows, self._shape)
        parts = list(whole.split(capacity))
        runs = len(parts[0].starts) - 1
        together = min(capacity.models, capacity.entries // self._count, capacity.runs // runs)
        together = 1 if parts[1:] else together

        def solve(run: Callable[[np.ndarray], np.ndarray], job: tuple[int, _Sorted]) -> np.ndarray:
            some, (starts, fields, kinds) = models[job[0] :][:together], job[1]
            header = capacity.header(len(some), kinds, list(map(len, fields)), starts)
            found = run(fill(self._size, [header, *rows.shared, some, *fields]))
            return found[: capacity.results, : len(some) * starts[-1]]

        jobs = [(first, part) for first in range(0, len(models), together) for part in parts]
        is_large = _is_large(len(models) * self._count, len(models) * (len(whole.starts) - 1))
        first, *others = self._executable.map(solve, jobs, is_large)
        found = np.hstack([first, *others]) if others else first
        if order is None:
            return found
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return found.reshape(capacity.results, len(models), -1).take(rank, axis=-1)


def _is_large(entries: int, runs: int) -> bool:
    return entries >= LARGE or runs > MOST_INTERPRETED


class _Sorted(NamedTuple):
    """Fields in the order of the runs."""

    starts: np.ndarray
    fields: Sequence[np.ndarray]
    kinds: Sequence[Address]

    def split(self, capacity: Capacity) -> Iterator["_Sorted"]:
        """Into parts that fit in a packet."""
        per_entry = self.kinds.count(PER_ENTRY)
        spare = capacity.field_numbers - (capacity.fields - per_entry) * capacity.runs
        entries = min(capacity.entries, spare // max(per_entry, 1))
        for starts in split_runs(
            self.starts, entries, capacity.runs, min(entries, capacity.longest)
        ):
            own: dict[Address, slice | np.ndarray] = {
                PER_CALL: slice(None),
                PER_RUN: self.starts.searchsorted(starts[:-1], "right") - 1,
                PER_ENTRY: slice(starts[0], starts[-1]),
            }
            fields = [x[own[kind]] for x, kind in zip(self.fields, self.kinds, strict=True)]
            yield _Sorted(starts - starts[0], fields, self.kinds)


def _sort(rows: Rows, shape: tuple[int, ...]) -> tuple[np.ndarray | None, _Sorted]:
    """The order that brings each run's rows together, if they are not, and the fields in it."""

    def flat(values: Numbers) -> np.ndarray:
        return np.ravel(values if np.shape(values) == shape else np.broadcast_to(values, shape))

    order, starts, leading = None, np.array([0, math.prod(shape)]), None
    if rows.keys:
        keys = [flat(key) for at, key in enumerate(rows.keys) if at == 0 or np.size(key) > 1]
        order, starts = find_runs(keys)
        leading = keys[0][starts[:-1] if order is None else order[starts[:-1]]]

    def arranged(field: Numbers) -> tuple[np.ndarray, Address]:
        if callable(field):
            return field(leading), PER_RUN
        if np.size(field) == 1:
            return np.ravel(field), PER_CALL
        if rows.keys and field is rows.keys[0]:
            return leading, PER_RUN  # type: ignore[return-value]
        return flat(field) if order is None else flat(field)[order], PER_ENTRY

    return order, _Sorted(starts, *zip(*map(arranged, rows.fields), strict=True))


def fill(size: int, parts: Sequence[Numbers]) -> np.ndarray:
    """This thread's input vector, with the parts at its start. The next call overwrites it."""
    vector = _per_thread.vector(size, working_dtype())
    at = 0
    for part in parts:
        if isinstance(part, float):
            vector[at] = part
            at += 1
        else:
            numbers = np.asarray(part).ravel()
            vector[at : at + numbers.size] = numbers
            at += numbers.size
    return vector


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Floats in memory that JAX on a CPU adopts without a copy."""
    size = math.prod(shape)
    raw = np.zeros(size + _ALIGNMENT, working_dtype())
    start = -raw.ctypes.data % _ALIGNMENT // raw.itemsize
    return raw[start : start + size].reshape(shape)
