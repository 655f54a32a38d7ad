"""Merton's jump diffusion, and the normal jumps that it shares with Bates."""

import math

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import Model, parameter
from ..dynamics import Dynamics
from .diffusion import kink_at_zero


def log_jump_cf(u: Array, mean: float, std: float) -> Array:
    """ln E[exp(i u J)] for one normal jump J."""
    iu = 1j * jnp.asarray(u)
    return iu * (mean + 0.5 * std**2 * iu)


def normal_jumps(u: Array, count: Array, mean: float, std: float) -> Array:
    """log_cf of `count` expected normal log jumps, compensated to leave the forward alone."""
    growth = fast.expm1(jnp.asarray(mean + 0.5 * std**2 + 0j)).real
    return count * (fast.expm1(log_jump_cf(u, mean, std)) - 1j * growth * u)


def normal_jumps_rebound(u: Array, count: Array, mean: float, std: float) -> Array:
    """What those jumps regain if their phases line up again."""
    jump = log_jump_cf(u, mean, std)
    return count * (jnp.exp(jump.real) - fast.exp(jump).real)


@built_quickly
class Merton(Model):
    """Volatility `sigma` plus `jump_intensity` jumps a year.

    The log of each jump is normal, with mean `jump_mean` and standard deviation `jump_std`.
    """

    sigma: float = parameter(0.0, typical=(0.08, 0.4))
    jump_intensity: float = parameter(0.0, typical=(0.1, 2.0))
    jump_mean: float = parameter(typical=(-0.3, 0.05))
    jump_std: float = parameter(0.0, typical=(0.05, 0.3))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        jumps = normal_jumps(u, self.jump_intensity * t, self.jump_mean, self.jump_std)
        return jumps - 0.5 * self.sigma**2 * t * u * (u + 1j) + kink_at_zero(self.sigma, u, t)

    def moment_range(self, t: Array) -> tuple[float, float]:
        """Every moment is finite."""
        return -math.inf, math.inf

    def rebound(self, u: Array, t: Array) -> Array:
        """Jumps of nearly one size make the modulus oscillate."""
        return normal_jumps_rebound(u, self.jump_intensity * t, self.jump_mean, self.jump_std)

    def _dynamics(self) -> Dynamics:
        return Dynamics(levy=(self,))
