"""Bates's stochastic volatility with jumps."""

import jax
from jax import Array

from ...core.record import built_quickly
from ..base import parameter
from ..dynamics import Dynamics
from ..levy.merton import Merton, normal_jumps, normal_jumps_rebound
from .heston import Heston

_MERTON = jax.tree.structure(Merton(0.0, 0.0, 0.0, 0.0))


@built_quickly
class Bates(Heston):
    """`Heston` plus `jump_intensity` jumps a year.

    The log of each jump is normal, with mean `jump_mean` and standard deviation
    `jump_std`. For a mean percentage jump mu, jump_mean = ln(1 + mu) - jump_std^2 / 2.
    """

    jump_intensity: float = parameter(0.0, typical=(0.1, 2.0))
    jump_mean: float = parameter(typical=(-0.3, 0.05))
    jump_std: float = parameter(0.0, typical=(0.05, 0.3))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        jumps = normal_jumps(u, self.jump_intensity * t, self.jump_mean, self.jump_std)
        return super().log_cf(u, t) + jumps

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """Heston's, since normal jumps have every moment."""
        return super().moment_range(t)

    def rebound(self, u: Array, t: Array) -> Array:  # type: ignore[override]
        """Jumps of nearly one size make the modulus oscillate."""
        return normal_jumps_rebound(u, self.jump_intensity * t, self.jump_mean, self.jump_std)

    def _dynamics(self) -> Dynamics:
        # Unchecked, since an invalid model must give NaN under a transformation.
        jumps = [0.0, self.jump_intensity, self.jump_mean, self.jump_std]
        return super()._dynamics()._replace(levy=(jax.tree.unflatten(_MERTON, jumps),))
