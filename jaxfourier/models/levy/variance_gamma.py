"""Madan, Carr and Chang's variance gamma process."""

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter


@built_quickly
class VarianceGamma(LevyModel):
    """Brownian motion with drift `theta` and volatility `sigma`, run on a gamma clock.

    The clock has mean t and variance `nu` t, for t in years. The forward is finite only
    if 1/nu > theta + sigma^2/2.
    """

    sigma: float = parameter(0.0, typical=(0.1, 0.4))
    nu: float = parameter(0.0, strict=True, typical=(0.05, 0.8))
    theta: float = parameter(typical=(-0.5, 0.1))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, without the martingale drift."""
        brownian = u * (0.5 * self.sigma**2 * u - 1j * self.theta)
        return -brownian * fast.log1p_ratio(self.nu * brownian)

    def constraints(self) -> dict[str, float]:
        """The forward must be finite."""
        return {"1/nu > theta + sigma^2/2": 1 / self.nu - (self.theta + 0.5 * self.sigma**2)}

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The roots of 1 - theta nu p - sigma^2 nu p^2 / 2."""
        skew = self.theta * self.nu
        root = jnp.sqrt(skew**2 + 2 * self.sigma**2 * self.nu)
        return -2 / abs(root - skew), 2 / abs(root + skew)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
