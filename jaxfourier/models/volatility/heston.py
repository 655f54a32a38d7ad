"""Heston's stochastic volatility."""

import functools

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels.fusion import keep
from ..base import Model, parameter
from ..dynamics import Dynamics
from .riccati import heston_moments, unit_riccati
from .variance_factor import VarianceFactor


@built_quickly
class Heston(Model):
    """Variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.

    `v0` and `theta` are today's and the long-run variance a year (0.04 for a 20%
    volatility), `kappa` the speed of mean reversion a year, `sigma` the volatility of
    variance, and `rho` the correlation of dW with the price. `sigma` and `kappa` may be
    0, and Feller's condition need not hold.
    """

    v0: float = parameter(0.0, typical=(0.01, 0.25))
    kappa: float = parameter(0.0, typical=(0.3, 6.0))
    theta: float = parameter(0.0, typical=(0.01, 0.25))
    sigma: float = parameter(0.0, typical=(0.2, 1.5))
    rho: float = parameter(-1.0, 1.0, typical=(-0.9, 0.3))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        rho = self.rho
        # Time is in units of t. One array of scalars compiles faster than seven.
        speed, noise = self.kappa * t, self.sigma * t
        slope, curvature = noise * (noise - 2 * speed * rho), noise**2 * (1 - rho) * (1 + rho)
        scalars = speed, noise, noise * rho, slope, curvature, speed * self.theta * t, self.v0 * t
        speed, noise, skew, slope, curvature, from_theta, from_v0 = keep(
            jnp.stack(jnp.broadcast_arrays(*scalars))
        )
        iu = 1j * jnp.asarray(u)
        a = iu * (1 - iu)
        # b^2 + 4 g, arranged so that nothing cancels as |rho| reaches 1.
        discriminant = speed**2 + iu * (slope - curvature * iu)
        mean, end = unit_riccati(speed - skew * iu, 0.25 * noise**2 * a, discriminant)
        return -0.5 * a * (from_theta * mean + from_v0 * end)

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders whose moments explode at `t`, by bisection on the explosion time."""
        return heston_moments(self.kappa, self.sigma, self.rho, t)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _dynamics(self) -> Dynamics:
        coefficients = self.kappa, self.theta, self.sigma, self.rho
        log_cf = functools.partial(Heston.log_cf, self)  # A subclass may add jumps to its own.
        return Dynamics(factors=(VarianceFactor(self.v0, (), coefficients, log_cf),))
