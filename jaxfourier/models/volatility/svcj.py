"""Stochastic volatility with contemporaneous jumps in price and variance."""

import jax.numpy as jnp
from jax import Array, lax

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import Model, parameter
from ..dynamics import Dynamics
from ..levy.merton import log_jump_cf
from ..variation import integrated_mean
from .riccati import finite_moments, heston_terms, moment_coefficient, riccati


@built_quickly
class SVCJ(Model):
    """`Heston` plus `jump_intensity` jumps a year, which move the variance and the price together.

    The variance gains Z, exponential with mean `variance_jump`. The log price gains a normal
    with mean `jump_mean` + `jump_slope` Z and standard deviation `jump_std`. With no variance
    jump it is `Bates`. See Duffie, Pan and Singleton (2000).
    """

    v0: float = parameter(0.0, typical=(0.01, 0.25))
    kappa: float = parameter(0.0, typical=(0.3, 6.0))
    theta: float = parameter(0.0, typical=(0.01, 0.25))
    sigma: float = parameter(0.0, typical=(0.2, 1.5))
    rho: float = parameter(-1.0, 1.0, typical=(-0.9, 0.3))
    jump_intensity: float = parameter(0.0, typical=(0.1, 2.0))
    jump_mean: float = parameter(typical=(-0.2, 0.05))
    jump_std: float = parameter(0.0, typical=(0.03, 0.2))
    variance_jump: float = parameter(0.0, typical=(0.01, 0.15))
    jump_slope: float = parameter(typical=(-1.5, 0.0))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        mean, curvature = self.variance_jump, 0.5 * self.sigma**2
        source, speed, discriminant = heston_terms(u, self.kappa, self.sigma, self.rho)
        # Z's transform at Heston's coefficient D is (1 + mean W) / k, for W = D / (k - mean D).
        # And W solves a Riccati equation too, so one call gives both integrals.
        k = 1 - 1j * mean * self.jump_slope * jnp.asarray(u)
        share = source * fast.reciprocal(k)
        of_w = share, speed - 2 * mean * share, curvature * k - mean * (speed - mean * share)
        both = map(jnp.stack, zip((source, speed, curvature + 0 * k), of_w, strict=True))
        ends, integrals = riccati(*both, discriminant[None], t)  # type: ignore[call-arg]

        jump = fast.exp(log_jump_cf(u, self.jump_mean, self.jump_std)) * fast.reciprocal(k)
        growth = jnp.exp(self.jump_mean + 0.5 * self.jump_std**2) / (1 - mean * self.jump_slope)
        jumps = t * (jump - 1 - 1j * (growth - 1) * u) + jump * mean * integrals[1]
        diffusion = self.v0 * ends[0] + self.kappa * self.theta * integrals[0]
        return diffusion + self.jump_intensity * jumps

    def constraints(self) -> dict[str, float]:
        """The forward must be finite."""
        return {"jump_slope variance_jump < 1": 1 - self.jump_slope * self.variance_jump}

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders at which Heston's coefficient stays within reach of Z's exponential tail."""
        fixed, t = lax.stop_gradient((self, t))

        def is_finite(p: Array) -> Array:
            of_v = moment_coefficient(p, fixed.kappa, fixed.sigma, fixed.rho, t)
            return (of_v < jnp.inf) & (fixed.variance_jump * (fixed.jump_slope * p + of_v) < 1)

        return finite_moments(is_finite)

    def rebound(self, u: Array, t: Array) -> Array:
        """The jumps' term can swing from minus its modulus to plus it."""
        size = jnp.exp(log_jump_cf(u, self.jump_mean, self.jump_std).real)
        p = -jnp.imag(u)
        of_v = jnp.maximum(moment_coefficient(p, self.kappa, self.sigma, self.rho, t), 0)
        headroom = 1 - self.variance_jump * (self.jump_slope * p + of_v)
        return 2 * self.jump_intensity * t * size / headroom

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, self._quadratic_variation)

    def _quadratic_variation(self, t: Array) -> Array:
        source = self.kappa * self.theta + self.jump_intensity * self.variance_jump
        shared = self.jump_slope * self.variance_jump
        square = (self.jump_mean + shared) ** 2 + self.jump_std**2 + shared**2
        return integrated_mean(self.v0, self.kappa, source, t) + self.jump_intensity * t * square
