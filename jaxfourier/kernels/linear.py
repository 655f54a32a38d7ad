"""Linear maps with a transpose of their own, for derivative rules that autodiff cannot derive."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Map = Callable[..., Array]
Arrays = Sequence[Array]
Shape = tuple[int, ...]


class TransposePair(NamedTuple):
    """Two functions of `(vector, *point)`, linear in the vector, each the other's transpose."""

    forward: Map
    backward: Map


LINEAR_MAP = Primitive("jaxfourier_linear")


def linear_map(maps: TransposePair, shape: Shape, vector: Array, *point: Array) -> Array:
    """`maps.forward(vector, *point)`, of this shape. Reverse mode traces only `backward`."""
    return LINEAR_MAP.bind(vector, *point, maps=maps, shape=tuple(shape))


def _apply(*arguments: Array, maps: TransposePair, shape: Shape) -> Array:
    return maps.forward(*arguments)


def _abstract(
    vector: ShapedArray, *_: ShapedArray, maps: TransposePair, shape: Shape
) -> ShapedArray:
    if shape == vector.shape:
        return vector.update(weak_type=False)
    return ShapedArray(shape, vector.dtype)


def jvp_of_moving(function: Map, primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
    """`jax.jvp` by just the arguments whose tangents are not symbolic zeros."""
    moving = [at for at, step in enumerate(tangents) if type(step) not in (ad.Zero, SymbolicZero)]

    def of_moving(*values: Array) -> Array:
        changed = dict(zip(moving, values, strict=True))
        return function(*(changed.get(at, primal) for at, primal in enumerate(primals)))

    return jax.jvp(of_moving, [primals[at] for at in moving], [tangents[at] for at in moving])


def _jvp(primals: Arrays, tangents: Arrays, *, maps: TransposePair, shape: Shape) -> Arrays:
    return jvp_of_moving(maps.forward, primals, tangents)


def _transpose(
    cotangent: Array, vector: ad.UndefinedPrimal, *point: Array, maps: TransposePair, shape: Shape
) -> list[Array | None]:
    back = TransposePair(maps.backward, maps.forward)
    pulled = linear_map(back, vector.aval.shape, ad.instantiate_zeros(cotangent), *point)
    return [pulled, *(None for _ in point)]


def _batch(
    arguments: Arrays, axes: Sequence[int | None], *, maps: TransposePair, shape: Shape
) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    vector = arguments[0]
    if axes[0] is None:
        vector = jnp.broadcast_to(vector, (size, *vector.shape))
    else:
        vector = jnp.moveaxis(vector, axes[0], 0)
    batched = TransposePair(*(jax.vmap(function, (0, *axes[1:])) for function in maps))
    return linear_map(batched, (size, *shape), vector, *arguments[1:]), 0


LINEAR_MAP.def_impl(_apply)
LINEAR_MAP.def_abstract_eval(_abstract)
mlir.register_lowering(LINEAR_MAP, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_jvps[LINEAR_MAP] = _jvp
ad.primitive_transposes[LINEAR_MAP] = _transpose
batching.primitive_batchers[LINEAR_MAP] = _batch


def _times(step: Array, slope: Array) -> Array:
    return jnp.where((step == 0) & ~jnp.isfinite(slope), 0, slope) * step


_PRODUCT = TransposePair(_times, _times)


def times_step(slope: Array, step: Array) -> Array:
    """slope * step, where a step of 0 gives 0 even if the slope is NaN.

    In reverse mode the step is a cotangent, so a NaN that was masked out spoils nothing.
    """
    return linear_map(_PRODUCT, slope.shape, jnp.broadcast_to(step, slope.shape), slope)


def value_or_slope(function: Map, point: Array, wants_slope: Array | bool) -> Array:
    """An elementwise function or its derivative, as a flag says that may be traced."""
    if wants_slope is False:
        return function(point)
    value, slope = jax.jvp(function, [point], [jnp.ones_like(point)])
    return jnp.where(wants_slope, slope, value)
