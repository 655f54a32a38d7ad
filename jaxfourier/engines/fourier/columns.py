"""Chosen partial derivatives of a function, stacked on a first axis."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.fusion import keep
from ...runtime.layout import Layout

Column: TypeAlias = tuple[int, ...]
"""The variables to differentiate by, sorted, with repeats. () is the value itself.

A variable is the position of a number among the model's leaves, or one of these four.
`MIXTURE` moves all the model's numbers at once, so its column needs whatever grid theirs do.
"""

LOG_STRIKE, MATURITY, CARRY, MIXTURE = -1, -2, -3, -4
_GOLDEN_HASH = -1640531527  # 2^32 over the golden ratio, as a signed 32-bit integer.
Extra = TypeVar("Extra")


def leaf_variables(layout: Layout) -> list[range]:
    """The variables that each numeric leaf of the model holds."""
    ends = itertools.accumulate(map(math.prod, layout.shapes), initial=0)
    return [range(start, end) for start, end in itertools.pairwise(ends)]


def shifted(layout: Layout, numbers: Array, shifts: dict[int, Array]) -> list[Array]:
    """The model's leaves with `shifts` added. Untouched leaves stay constants to autodiff."""
    if MIXTURE in shifts:
        numbers += shifts[MIXTURE] * _scattered(len(numbers))
    leaves = layout.cut(numbers)
    for index, variables in enumerate(leaf_variables(layout)):
        if not shifts.keys().isdisjoint(variables):
            steps = jnp.stack([shifts.get(variable, 0.0) for variable in variables])
            leaves[index] += steps.reshape(leaves[index].shape)
    return leaves


def _scattered(count: int) -> Array:
    """Weights with no pattern, of sizes from 1/2 to 1. Integer overflow is the cheapest hash."""
    places = jnp.arange(1, count + 1, dtype=jnp.int32)
    shares = (places * places * _GOLDEN_HASH).astype(float) / 2.0**32
    return shares + jnp.where(shares < 0, -0.5, 0.5)


def product_rule(columns: Sequence[Column], first: Array, second: Array) -> Array:
    """The derivatives of a product, from its factors'. Every part of a column must be one too."""
    terms = []
    for choice in itertools.product((True, False), repeat=max(map(len, columns))):
        left, right = (
            np.array([columns.index(tuple(itertools.compress(x, mask))) for x in columns])
            for mask in (choice, [not taken for taken in choice])
        )
        # A shorter column meets each of its own choices several times.
        shares = np.array([[2.0 ** (len(column) - len(choice))] for column in columns])
        terms.append(first[left] * second[right] * jnp.asarray(shares, float))
    return sum(terms[1:], terms[0])


def partials(
    function: Callable[[dict[int, Array]], tuple[Array, Extra]], columns: Sequence[Column]
) -> tuple[Array, Extra]:
    """Differentiate `function(shifts) -> (array, extra)` at zero shifts, in forward mode.

    Returns the derivatives, in the order of `columns`, and `extra`.
    """
    found: list[Column] = [()]
    blocks = []
    for order in sorted({len(column) for column in columns if column}):
        wanted = list(dict.fromkeys(column for column in columns if len(column) == order))
        value, derivatives, extra = _of_one_order(function, wanted)
        found += wanted
        blocks.append(keep(derivatives))
    if not blocks:
        value, extra = function({})
    stacked = jnp.concatenate([value[None], *blocks])
    if found == list(columns):
        return stacked, extra
    return stacked[np.array([found.index(column) for column in columns])], extra


def _of_one_order(
    function: Callable[[dict[int, Array]], tuple[Array, Extra]], columns: list[Column]
) -> tuple[Array, Array, Extra]:
    variables = sorted({variable for column in columns for variable in column})

    def nested(point: Array, directions: Array) -> tuple[Array, tuple[Array, Extra]]:
        if len(directions) == 0:
            value, extra = function(dict(zip(variables, point, strict=True)))
            return value, (value, extra)
        _, slope, kept = jax.jvp(
            lambda point: nested(point, directions[1:]), (point,), (directions[0],), has_aux=True
        )
        return slope, kept

    directions = jnp.asarray(np.equal.outer(np.array(columns), variables), float)
    along = jax.vmap(nested, in_axes=(None, 0), out_axes=(0, None))
    derivatives, (value, extra) = along(jnp.zeros(len(variables)), directions)
    return value, derivatives, extra
