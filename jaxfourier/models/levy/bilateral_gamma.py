"""Küchler and Tappe's bilateral gamma process."""

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter


@built_quickly
class BilateralGamma(LevyModel):
    """The difference of two gamma processes, each with a shape a year and a rate.

    Equal shapes give `VarianceGamma`. The forward is finite only if rate_up > 1. See Küchler
    and Tappe (2008).
    """

    shape_up: float = parameter(0.0, typical=(1.0, 15.0))
    rate_up: float = parameter(1.0, strict=True, typical=(12.0, 60.0))
    shape_down: float = parameter(0.0, typical=(1.0, 10.0))
    rate_down: float = parameter(0.0, strict=True, typical=(4.0, 20.0))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, without the martingale drift."""
        iu = 1j * jnp.asarray(u)
        up, down = fast.log1p(jnp.stack([iu * (-1 / self.rate_up), iu * (1 / self.rate_down)]))
        return -self.shape_up * up - self.shape_down * down

    def moment_range(self, t: Array) -> tuple[float, float]:
        """The two rates."""
        return -self.rate_down, self.rate_up

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
