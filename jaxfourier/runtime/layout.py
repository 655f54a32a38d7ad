"""A pytree as its numbers, and the rest, which decides what is compiled."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..core.floats import StrongFloat
from .fingerprint import fingerprint

Tree = TypeVar("Tree")

_NUMBERS = (float, int, np.ndarray, np.generic, jax.Array)


def is_number(leaf: Any) -> bool:
    """Whether a leaf is data. The others, such as a network's activation, are constants."""
    return isinstance(leaf, _NUMBERS) or hasattr(leaf, "dtype")


class Layout(NamedTuple):
    """What is shared by all pytrees that differ only in their numbers."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    constants: tuple[tuple[int, Any], ...] = ()  # Leaves that are not numbers, by position.
    fingerprint: Hashable = None  # Of what users' formulas in it compute.

    @classmethod
    def split(cls, tree: Any, batch_axes: int = 0) -> tuple["Layout", list[Any]]:
        """The layout and the numeric leaves. For a batch, the layout is that of one member."""
        layout, numbers = _split(tree)
        if batch_axes:
            layout = layout._replace(shapes=tuple(x[batch_axes:] for x in layout.shapes))
        found = fingerprint(layout.structure, layout.shapes, layout.join)
        return layout if found is None else layout._replace(fingerprint=found), numbers

    @classmethod
    def of(cls, tree: Any) -> "Layout":
        """The layout alone."""
        return cls.split(tree)[0]

    @classmethod
    def outline(cls, tree: Any) -> "Layout":
        """With no fingerprint, which takes a trace: enough to rebuild it, not to identify it."""
        return _split(tree)[0]

    @property
    def size(self) -> int:
        """How many numbers there are."""
        return sum(map(math.prod, self.shapes))

    def join(self, numbers: Sequence[Any]) -> Any:
        """The pytree with these numeric leaves, unchecked."""
        leaves = list(numbers)
        for at, leaf in self.constants:
            leaves.insert(at, leaf)
        return jax.tree.unflatten(self.structure, leaves)

    def cut(self, vector: Any) -> list[Any]:
        """The numeric leaves from their numbers, laid end to end on the last axis."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(vector[..., start:stop].reshape(vector.shape[:-1] + shape))
            start = stop
        return leaves

    def build(self, vector: Any) -> Any:
        """The pytree with these numbers, unchecked."""
        on_host = isinstance(vector, np.ndarray)
        return self.join(
            [StrongFloat(x) if on_host and not x.ndim else x for x in self.cut(vector)]
        )


def _split(tree: Any) -> tuple[Layout, list[Any]]:
    leaves, structure = jax.tree_util.tree_flatten(tree)
    numbers = [leaf for leaf in leaves if is_number(leaf)]
    constants = tuple((at, leaf) for at, leaf in enumerate(leaves) if not is_number(leaf))
    return Layout(structure, tuple(getattr(x, "shape", ()) for x in numbers), constants), numbers


def with_numbers(tree: Tree, vector: np.ndarray) -> Tree:
    """A pytree like this one with other numbers, unchecked."""
    return Layout.outline(tree).build(vector)


def ravel(leaves: Sequence[Any]) -> jax.Array:
    """Numeric leaves, end to end, in the working precision."""
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(jnp.asarray(x, float)) for x in leaves)])
