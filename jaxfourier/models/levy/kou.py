"""Kou's double exponential jump diffusion."""

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter
from ..dynamics import Dynamics
from .diffusion import kink_at_zero


@built_quickly
class Kou(LevyModel):
    """Volatility `sigma` plus `jump_intensity` exponential log jumps a year.

    A jump is upward with probability `p_up`. `eta_up` and `eta_down` are rates: the mean
    upward log jump is 1 / eta_up. The forward is finite only if eta_up > 1.
    """

    sigma: float = parameter(0.0, typical=(0.08, 0.4))
    jump_intensity: float = parameter(0.0, typical=(0.3, 5.0))
    p_up: float = parameter(0.0, 1.0, typical=(0.1, 0.6))
    eta_up: float = parameter(1.0, strict=True, typical=(8.0, 40.0))
    eta_down: float = parameter(0.0, strict=True, typical=(3.0, 20.0))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, without the martingale drift."""
        iu = 1j * u
        up = self.p_up * fast.reciprocal(self.eta_up - iu)
        down = (1 - self.p_up) * fast.reciprocal(self.eta_down + iu)
        return iu * (0.5 * self.sigma**2 * iu + self.jump_intensity * (up - down))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        return super().log_cf(u, t) + kink_at_zero(self.sigma, u, t)

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The two rates, on each side that has jumps."""
        falls, rises = self.jump_intensity * (1 - self.p_up), self.jump_intensity * self.p_up
        return (
            jnp.where(falls > 0, -self.eta_down, -jnp.inf),
            jnp.where(rises > 0, self.eta_up, jnp.inf),
        )

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _dynamics(self) -> Dynamics:
        return Dynamics(levy=(self,))
