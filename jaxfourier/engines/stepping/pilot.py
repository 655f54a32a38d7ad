"""Four coarse passes that decide whether to shear the grid, to follow the exercise boundary.

Shearing helps a spot near the boundary, and can harm one far from it. So two levels are priced
upright, which also measures the boundary's slope, and two sheared. The closer pair wins.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_PASSES = 4
_FAVOUR = 1.5  # Upright levels converge slowly, so their gap understates their error.


class Pilot(NamedTuple):
    """The state between passes."""

    done: Array
    shear: Array  # For the next pass.
    prices: Array  # Of the last one.
    gap: Array  # Between the upright pair.
    upright: Array  # The finer prices of that pair.
    doubt: Array  # If it wins, their distance from the sheared ones: it may agree by chance.

    @classmethod
    def start(cls, is_needed: Array, size: int) -> "Pilot":
        """One that is not needed has finished, upright."""
        done = jnp.where(is_needed, 0, _PASSES).astype(jnp.int32)
        zero, zeros = jnp.zeros(()), jnp.zeros(size)
        return cls(done, zero, zeros, zero, zeros, zeros)

    @property
    def is_running(self) -> Array:
        """Whether the next pass is its own."""
        return self.done < _PASSES

    @property
    def level(self) -> Array:
        """Of the next pass."""
        return 1 + self.done % 2  # Each pair is at levels 1 and 2.

    def after(self, prices: Array, slope: Array) -> "Pilot":
        """With a pass's prices over their scale, and the slope that it found."""
        gap = abs(prices - self.prices).max()
        is_worse = (self.done == _PASSES - 1) & ~(gap < _FAVOUR * self.gap)
        shear = jnp.where(self.done == 1, slope, jnp.where(is_worse, 0, self.shear))
        gap, upright = (
            jnp.where(self.done == 1, *pair) for pair in ((gap, self.gap), (prices, self.upright))
        )
        doubt = jnp.where(is_worse, jnp.nan_to_num(abs(prices - upright), nan=1), self.doubt)
        return Pilot(self.done + self.is_running, shear, prices, gap, upright, doubt)
