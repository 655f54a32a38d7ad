"""Geometric Brownian motion."""

import math

from jax import Array

from ...core.record import built_quickly
from ..base import LevyModel, parameter
from ..dynamics import Dynamics
from .diffusion import kink_at_zero


@built_quickly
class BlackScholes(LevyModel):
    """Constant volatility `sigma`, as a decimal per square root of a year."""

    sigma: float = parameter(0.0, typical=(0.1, 0.6))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, without drift."""
        return -0.5 * self.sigma**2 * u * u

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        return super().log_cf(u, t) + kink_at_zero(self.sigma, u, t)

    def moment_range(self, t: Array) -> tuple[float, float]:
        """Every moment is finite."""
        return -math.inf, math.inf

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _dynamics(self) -> Dynamics:
        is_brownian = type(self).exponent is BlackScholes.exponent  # A subclass may replace it.
        return Dynamics(levy=(self,), volatility=self.sigma if is_brownian else None)
