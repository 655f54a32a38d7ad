"""Rules for the primitives that only move values about."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .listing import ArrayType, Value
from .rules import RULES, Kernel, Unsupported, rule

Axes: TypeAlias = tuple[int, ...]

_SMALL = 2048  # Elements. Copying fewer than this is quicker than making a view that repeats them.


@rule("broadcast_in_dim")
def _broadcast(result: ArrayType, shape: Axes, broadcast_dimensions: Axes) -> Kernel:
    if list(broadcast_dimensions) != sorted(broadcast_dimensions):
        raise Unsupported("this broadcast also transposes")
    new_axes = tuple(
        slice(None) if at in broadcast_dimensions else None for at in range(len(shape))
    )
    is_small = np.prod(shape) < _SMALL

    def broadcast(x: np.ndarray) -> Value:
        if (x := x[new_axes]).shape == shape:
            return x
        if not is_small:
            return np.broadcast_to(x, shape)
        spread = np.empty(shape, result.dtype)
        spread[...] = x
        return spread

    return broadcast


@rule("iota")
def _iota(result: ArrayType, dtype: np.dtype, shape: Axes, dimension: int) -> Kernel:
    counted = np.indices(shape, dtype, sparse=True)[dimension]
    spread = np.broadcast_to(counted, shape)
    return lambda: spread


@rule("reshape")
def _reshape(_: ArrayType, new_sizes: Axes, dimensions: Axes | None = None) -> Kernel:
    if dimensions is None:
        return operator.methodcaller("reshape", new_sizes)
    return lambda x: x.transpose(dimensions).reshape(new_sizes)


@rule("squeeze")
def _squeeze(result: ArrayType, dimensions: Axes) -> Kernel:
    axes = range(len(result.shape) + len(dimensions))
    return operator.itemgetter(tuple(0 if at in dimensions else slice(None) for at in axes))


@rule("transpose")
def _transpose(_: ArrayType, permutation: Axes) -> Kernel:
    return operator.methodcaller("transpose", permutation)


@rule("rev")
def _reverse(_: ArrayType, dimensions: Axes) -> Kernel:
    return functools.partial(np.flip, axis=dimensions)


@rule("tile")
def _tile(_: ArrayType, reps: Axes) -> Kernel:
    return functools.partial(np.tile, reps=reps)


@rule("concatenate")
def _concatenate(_: ArrayType, dimension: int) -> Kernel:
    return lambda *parts: np.concatenate(parts, dimension)


@rule("stack")
def _stack(result: ArrayType, axis: int) -> Kernel:
    order = (*range(1, axis + 1), 0, *range(axis + 1, len(result.shape)))
    return lambda *parts: np.array(parts).transpose(order)


@rule("unstack")
def _unstack(_: ArrayType, axis: int) -> Kernel:
    before = (slice(None),) * axis
    return lambda x: [x[*before, at] for at in range(x.shape[axis])]


@rule("split")
def _split(_: ArrayType, sizes: Axes, axis: int) -> Kernel:
    bounds = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    parts = [(*[slice(None)] * axis, slice(*ends)) for ends in bounds]
    return lambda x: [x[part] for part in parts]


@rule("slice")
def _slice(
    _: ArrayType, start_indices: Axes, limit_indices: Axes, strides: Axes | None = None
) -> Kernel:
    steps = strides or itertools.repeat(1)
    return operator.itemgetter(tuple(map(slice, start_indices, limit_indices, steps)))


@rule("pad")
def _pad(result: ArrayType, padding_config: Sequence[tuple[int, int, int]]) -> Kernel:
    """Negative padding cuts, so the positive is added first."""
    roomy, filled, kept = [], [], []
    for size, (before, after, between) in zip(result.shape, padding_config, strict=True):
        roomy.append(size + max(-before, 0) + max(-after, 0))
        filled.append(slice(max(before, 0), roomy[-1] - max(after, 0), between + 1))
        kept.append(slice(max(-before, 0), max(-before, 0) + size))

    def pad(x: Value, filler: Value) -> Value:
        padded = np.full(roomy, filler, result.dtype)
        padded[*filled] = x
        return padded[*kept]

    return pad


def _window(starts: Sequence[np.integer], sizes: Axes, shape: Axes) -> tuple[slice, ...]:
    """A window that would stick out is moved inside."""
    window = []
    for wanted, size, length in zip(starts, sizes, shape, strict=True):
        start = int(wanted)
        if not 0 <= start <= length - size:
            start = 0 if start < 0 else length - size
        window.append(slice(start, start + size))
    return tuple(window)


@rule("dynamic_slice")
def _dynamic_slice(_: ArrayType, slice_sizes: Axes) -> Kernel:
    return lambda x, *starts: x[_window(starts, slice_sizes, x.shape)]


@rule("dynamic_update_slice")
def _dynamic_update(_: ArrayType) -> Kernel:
    def update(x: np.ndarray, new: np.ndarray, *starts: np.integer) -> Value:
        updated = np.array(x)
        updated[_window(starts, new.shape, x.shape)] = new
        return updated

    return update


class _Windows(NamedTuple):
    """XLA's dimension numbers: where a gather's result or a scatter's updates lie."""

    window_axes: Axes  # Of the result. Its other axes are those of the indices.
    collapsed: Axes  # Axes of the operand along which a window has one element, and no axis.
    indexed: Axes  # The operand's axis for each entry of an index.
    batched: Axes  # Axes of the operand that go in step with
    batched_in_indices: Axes  # these axes of the indices.

    def spanned(self, rank: int) -> list[int]:
        """The operand's axis for each of `window_axes`."""
        return [at for at in range(rank) if at not in self.collapsed + self.batched]

    def locate(
        self, indices: np.ndarray, sizes: Sequence[int], shape: Axes
    ) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Each element's place, with windows moved inside; and whether its own was inside."""
        rank = indices.ndim - 1 + len(self.window_axes)
        index_axes = [at for at in range(rank) if at not in self.window_axes]
        own = tuple(None if at in self.window_axes else slice(None) for at in range(rank))

        def count_along(axis: int, count: int) -> np.ndarray:
            return np.arange(count).reshape(-1, *[1] * (rank - axis - 1))

        places, is_inside = [np.zeros((), int)] * len(shape), np.ones((), bool)
        for entry, axis in enumerate(self.indexed):
            wanted = indices[..., entry][own].astype(int)
            places[axis] = np.minimum(np.maximum(wanted, 0), shape[axis] - sizes[axis])
            is_inside = is_inside & (places[axis] == wanted)
        for axis, in_indices in zip(self.batched, self.batched_in_indices, strict=True):
            places[axis] = count_along(index_axes[in_indices], shape[axis])
        for axis, in_result in zip(self.spanned(len(shape)), self.window_axes, strict=True):
            places[axis] = places[axis] + count_along(in_result, sizes[axis])
        return tuple(places), is_inside


_CLIPS = {"CLIP": True, "FILL_OR_DROP": False, "PROMISE_IN_BOUNDS": None}


@rule("gather")
def _gather(
    result: ArrayType,
    dimension_numbers: Sequence[Axes],
    slice_sizes: Axes,
    mode: str,
    fill_value: complex = 0,
) -> Kernel:
    windows, fills = _Windows(*dimension_numbers), _CLIPS[mode] is False

    def gather(x: np.ndarray, indices: np.ndarray) -> Value:
        places, is_inside = windows.locate(indices, slice_sizes, x.shape)
        found = np.where(is_inside, x[places], x.dtype.type(fill_value)) if fills else x[places]
        return found if found.shape == result.shape else np.broadcast_to(found, result.shape)

    return gather


def _scatter(
    combine: np.ufunc | None,
    _: ArrayType,
    dimension_numbers: Sequence[Axes],
    mode: str,
    update_jaxpr: object = None,
    update_consts: tuple[()] = (),
) -> Kernel:
    if combine is None and update_jaxpr is not None:
        raise Unsupported("this scatter applies a function of its own")
    windows, clips = _Windows(*dimension_numbers), _CLIPS[mode]

    def scatter(x: np.ndarray, indices: np.ndarray, updates: np.ndarray) -> Value:
        sizes = [1] * x.ndim
        for axis, in_updates in zip(windows.spanned(x.ndim), windows.window_axes, strict=True):
            sizes[axis] = updates.shape[in_updates]
        places, is_inside = windows.locate(indices, sizes, x.shape)
        updates, is_inside, *spread = np.broadcast_arrays(updates, is_inside, *places)
        if not clips and not is_inside.all():
            updates, *spread = (part[is_inside] for part in (updates, *spread))
        changed = np.array(x)
        if combine is None:
            changed[*spread] = updates
        else:
            combine.at(changed, tuple(spread), updates)
        return changed

    return scatter


_SCATTERS = {"add": np.add, "max": np.maximum, "min": np.minimum, "mul": np.multiply}
RULES["scatter"] = functools.partial(_scatter, None)
RULES |= {  # JAX's versions spell them both ways.
    f"scatter{joint}{name}": functools.partial(_scatter, combine)
    for name, combine in _SCATTERS.items()
    for joint in "-_"
}
