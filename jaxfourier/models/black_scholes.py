"""Geometric Brownian motion."""

import math

from jax import Array

from .base import LevyModel, parameter


class BlackScholes(LevyModel):
    """Constant volatility `sigma`, as a decimal per square root of a year."""

    sigma: float = parameter(0.0, typical=(0.1, 0.6))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, without drift."""
        return -0.5 * self.sigma**2 * u * u

    def moment_range(self, t: Array) -> tuple[float, float]:
        """Every moment is finite."""
        return -math.inf, math.inf

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
