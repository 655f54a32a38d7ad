"""A program's one input vector, which holds rows of any shape and number, up to a capacity.

Rows come in runs, such as the strikes of one maturity. A header gives each field's address and
the runs' starts. Then come the numbers that all rows share, the models' numbers, and the fields
as they are, unbroadcast. Loops stop at the last row in use, so spare capacity costs almost nothing.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.fusion import keep


class Address(NamedTuple):
    """Entry j of run r, which starts at s, is at offset + r per_run + s per_start + j per_entry."""

    offset: int
    per_run: int = 0
    per_start: int = 0
    per_entry: int = 0


PER_CALL, PER_RUN, PER_ENTRY = Address(0), Address(0, per_run=1), Address(0, 0, 1, 1)
"""A field of one number, of one for each run, and of one for each row."""


def grid_address(own: tuple[int, ...], shape: tuple[int, ...], runs: int) -> Address | None:
    """Of a field of shape `own`, in a grid of one run, or of one a row. None if it has none."""
    own, size = (1,) * (len(shape) - len(own)) + own, math.prod(own)
    if size == 1:
        return PER_CALL
    if own == shape:
        return PER_ENTRY
    if runs > 1 and own[0] == size:
        return PER_RUN
    return Address(0, per_entry=1) if runs > 1 and own[1:] == shape[1:] else None


class Capacity(NamedTuple):
    """What one packet can hold. Its runs are repeated under each of its models."""

    fields: int
    runs: int
    entries: int
    longest: int  # The most entries in one run. A longer one is cut up.
    field_numbers: int
    results: int  # For each entry.
    shared: int = 0  # Numbers.
    models: int = 1
    model_size: int = 0
    width: int = 0  # `Packet.map` takes this many entries at a time; 0 for all at once.

    @property
    def header_size(self) -> int:
        """The counts of models and runs, the addresses, and the runs' starts and end."""
        return 2 + len(Address._fields) * self.fields + self.runs + 1

    @property
    def size(self) -> int:
        """Of the whole vector, with a block to spare."""
        numbers = self.shared + self.models * self.model_size + self.field_numbers
        return self.header_size + numbers + self.width

    def header(
        self, models: int, kinds: Sequence[Address], sizes: Sequence[int], starts: np.ndarray
    ) -> np.ndarray:
        """For fields of these kinds and sizes. `starts` ends with the number of entries."""
        first = self.header_size + self.shared + models * self.model_size
        offsets = itertools.accumulate(sizes[:-1], initial=first)
        _, *strides = zip(*kinds, strict=True)
        head = [models, len(starts) - 1, *itertools.chain(offsets, *strides)]
        return np.concatenate([head, starts, np.zeros(self.runs + 1 - len(starts))])


class Packet:
    """The input, as the program sees it. `model`, `start` and `size` describe each run."""

    def __init__(self, capacity: Capacity, numbers: Array) -> None:
        header = keep(numbers[: capacity.header_size].astype(jnp.int32))
        models, runs, starts = header[0], jnp.maximum(header[1], 1), header[-capacity.runs - 1 :]
        self._capacity, self._numbers = capacity, numbers
        self._addresses = header[2 : -capacity.runs - 1].reshape(len(Address._fields), -1)
        self._offsets, *_, self._per_entry = self._addresses

        after_header, shape = (
            numbers[capacity.header_size :],
            (capacity.models, capacity.model_size),
        )
        self.shared = after_header[: capacity.shared]
        self.models = after_header[capacity.shared :][: math.prod(shape)].reshape(shape)

        index = jnp.arange(capacity.runs, dtype=jnp.int32)
        self.model, self._run = keep((lax.div(index, runs), lax.rem(index, runs)))
        self._source = starts[self._run]
        self.size = starts[self._run + 1] - self._source
        self.start = self._source + self.model * starts[runs]
        self.runs, self.entries = models * runs, models * starts[runs]  # That are in use.

    def _places(self, run: Array, entry: Array | int) -> Array:
        """Where each field's value lies. The fields are on a new first axis."""
        offset, *strides = (part.reshape(-1, *[1] * run.ndim) for part in self._addresses)
        steps = (
            jnp.broadcast_to(x, run.shape)[None] for x in (self._run[run], self._source[run], entry)
        )
        return offset + sum(map(jnp.multiply, strides, steps))

    def firsts(self) -> list[Array]:
        """Each field at the first entry of every run."""
        return list(self._numbers[self._places(jnp.arange(self._capacity.runs), 0)])

    def stored(self, field: int, size: int) -> Array:
        """The numbers from a field's address on: its own, if it has one for each entry."""
        return _cut(self._numbers, self._offsets[field], size)

    def spread(self, size: int) -> list[Array]:
        """Each field at so many entries. Those beyond the last in use repeat it."""
        entry = jnp.arange(size)
        starts = jnp.where(jnp.arange(self._capacity.runs) < self.runs, self.start, size)
        run = (
            jnp.searchsorted(starts, entry, "right", method="scan_unrolled") - 1
            if self._capacity.runs > 1
            else jnp.zeros_like(entry)
        )
        entry = jnp.minimum(entry - self.start[run], self.size[run] - 1)
        return list(self._numbers[self._places(run, entry)])

    def map(self, change: Callable[[list[Array], Array], list[Array]], table: Array) -> Array:
        """Overwrite the table's top rows with the groups of rows `change(fields, table)`."""
        if (width := self._capacity.width) == 0:
            rows = jnp.concatenate(change(self.spread(table.shape[1]), table))
            return table.at[: len(rows)].set(rows)

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            run, done, table = state
            places = keep(self._places(run, done))
            firsts = keep(
                self._numbers.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
            )
            fields = [
                keep(jnp.where(stride != 0, _cut(self._numbers, place, width), first))
                for stride, place, first in zip(self._per_entry, places, firsts, strict=True)
            ]
            start, left = self.start[run] + done, self.size[run] - done
            old = keep(_cut(table, start, width))
            is_own, row = jnp.arange(width)[None] < left, 0
            for part in change(fields, old):
                new = jnp.where(is_own, part, old[row : row + len(part)])
                table = lax.dynamic_update_slice(
                    table, new, (jnp.int32(row), start), allow_negative_indices=False
                )
                row += len(part)
            return run + (left <= width), jnp.where(left <= width, 0, done + width), table

        zero = jnp.int32(0)
        return lax.while_loop(lambda state: state[0] < self.runs, step, (zero, zero, table))[2]


def _cut(values: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(
        values, start, size, values.ndim - 1, allow_negative_indices=False
    )
