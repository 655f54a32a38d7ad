"""Schöbel and Zhu's Gaussian volatility."""

import functools

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ...kernels.fusion import keep
from ...kernels.special import tanh_remainder
from ..base import Model, parameter
from ..dynamics import Dynamics
from ..variation import variation_without_jumps
from .riccati import heston_moments, heston_terms, riccati


@built_quickly
class SchobelZhu(Model):
    """Volatility follows d vol = kappa (theta - vol) dt + sigma dW, from `vol0`.

    `vol0` and `theta` are volatilities, and `rho` is the correlation of dW with the price. With
    `rho` = 0 it is Stein and Stein's model. See Schöbel and Zhu (1999).
    """

    vol0: float = parameter(0.0, typical=(0.1, 0.5))
    kappa: float = parameter(0.0, typical=(0.3, 5.0))
    theta: float = parameter(0.0, typical=(0.1, 0.5))
    sigma: float = parameter(0.0, typical=(0.1, 0.7))
    rho: float = parameter(-1.0, 1.0, typical=(-0.9, 0.3))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t), which is quadratic in `vol0`."""
        # With theta = 0, the squared volatility is Heston's variance at twice kappa and sigma.
        source, speed, discriminant = heston_terms(u, 2 * self.kappa, 2 * self.sigma, self.rho)
        of_square, integral = riccati(source, speed, 2 * self.sigma**2, discriminant, t)
        # The terms in theta are multiples of that coefficient, and even in the root d.
        square = jnp.asarray(discriminant * (t / 4) ** 2)
        remainder = keep(tanh_remainder(square))
        ratio = 1 - square * remainder  # tanh(d t / 4) / (d t / 4)
        pull = self.kappa * self.theta * t
        of_pull = (remainder * fast.reciprocal(ratio) + ratio + 0.5 * speed * t * remainder) / 4
        quadratic = self.vol0**2 + pull * (self.vol0 * ratio + pull * of_pull)
        return of_square * quadratic + self.sigma**2 * integral

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """Those of the Heston model that it is when theta = 0."""
        return heston_moments(2 * self.kappa, 2 * self.sigma, self.rho, t)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, functools.partial(variation_without_jumps, self.log_cf))
