"""Heston's variance, with coefficients that are constant between break points."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class SquareRoot(NamedTuple):
    """The last four fields have a value for each piece: each interval between `breaks`."""

    v0: Array
    breaks: Array
    kappa: Array
    theta: Array
    sigma: Array
    rho: Array

    def coefficients(self, piece: Array | int) -> tuple[Array, Array, Array, Array]:
        """kappa, theta, sigma and rho."""
        return self.kappa[piece], self.theta[piece], self.sigma[piece], self.rho[piece]

    def piece(self, time: Array) -> Array:
        """The one that begins at or before each time."""
        return (self.breaks <= time[..., None]).sum(axis=-1)

    def overlaps(self, start: Array, end: Array) -> Array:
        """How long each piece lasts between two times."""
        index, first, last = jnp.arange(len(self.kappa)), self.piece(start), self.piece(end)
        opens = jnp.where(index == first, start, jnp.append(0.0, self.breaks))
        closes = jnp.where(index == last, end, jnp.append(self.breaks, 0.0))
        return jnp.where((first <= index) & (index <= last), closes - opens, 0)
