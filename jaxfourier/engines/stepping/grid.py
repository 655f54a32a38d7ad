"""The periodic grid in log-price, and the ladder of sizes that is compiled."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.stencil import MARGIN
from ...models.dynamics import Dynamics

_SPARE = MARGIN + 7  # Cells beyond each end of the range.


class Ladder(NamedTuple):
    """Each level halves the step of the one before."""

    shapes: tuple[tuple[int, int], ...]  # Nodes of the state, and points. Each is compiled apart.
    levels: tuple[tuple[int, int], ...]  # A shape, and how many times the range its period is.

    @property
    def most_points(self) -> int:
        """In the largest grid."""
        return self.shapes[-1][1]

    @property
    def shape_numbers(self) -> Array:
        """For each level."""
        return jnp.array([shape for shape, _ in self.levels], jnp.int32)

    @property
    def nodes(self) -> Array:
        """For each level."""
        return jnp.array([self.shapes[shape][0] for shape, _ in self.levels], jnp.int32)

    @property
    def points(self) -> Array:
        """For each level."""
        return jnp.array([self.shapes[shape][1] for shape, _ in self.levels], jnp.int32)

    def steps(self, width: Array) -> Array:
        """Each level's step, for a range of this width."""
        stretch = jnp.array([stretch for _, stretch in self.levels], jnp.int32)
        return width * stretch / (self.points - 2 * _SPARE)


# Two levels share a size, which halves the compiling and also tests the range.
_LEVY = Ladder(
    tuple((1, 512 * 4**n) for n in range(5)), tuple((n // 2, 2 - n % 2) for n in range(10))
)
_WITH_STATE = Ladder(
    ((8, 256), (12, 512), (16, 1024), (20, 2048), (24, 4096), (32, 8192), (40, 16384)),
    tuple((n, 1) for n in range(7)),
)


def ladder_for(dynamics: Dynamics) -> Ladder:
    """With a state factor, its nodes grow along with the points."""
    return _WITH_STATE if dynamics.factors else _LEVY


class Grid(NamedTuple):
    """Points at whole multiples of `step`, from `first` times it."""

    first: Array
    step: Array
    size: Array

    @classmethod
    def over(cls, low: Array, high: Array, ladder: Ladder, level: Array) -> "Grid":
        """A level's grid, centred on the range."""
        step, size = ladder.steps(high - low)[level], ladder.points[level]
        return cls(jnp.round((low + high) / (2 * step) - size / 2), step, size)

    def points(self, size: int) -> Array:
        """All of them. `size` is the same number as the field, known when compiling."""
        return self.step * (self.first + jnp.arange(size))

    def frequencies(self, index: Array) -> Array:
        """Of these terms of its spectrum."""
        return index * (2 * np.pi / (self.size * self.step))

    def position(self, x: Array) -> Array:
        """In cells, or the nearest place where a stencil fits."""
        return jnp.clip(x / self.step - self.first, MARGIN, self.size - 1 - MARGIN)

    def at(self, position: Array) -> Array:
        """The log-price of a position."""
        return self.step * (self.first + position)

    def covers(self, x: Array) -> Array:
        """Whether a stencil fits."""
        return abs(x / self.step - self.first - (self.size - 1) / 2) < (self.size - 1) / 2 - MARGIN
