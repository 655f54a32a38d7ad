"""Hull and White's Gaussian interest rates, as a factor of the log return."""

import math

import jax.numpy as jnp
from jax import Array

from ..core.record import built_quickly
from ..kernels import elementary as fast
from .base import Model, parameter
from .levy.diffusion import kink_at_zero

_SERIES = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(18)]


@built_quickly
class HullWhite(Model):
    """A short rate with dr = (drift(t) - reversion r) dt + sigma dW that fits the market's curve.

    Use it in a `Sum`, whose other factors it is independent of. Under the measure of the bond
    that pays at maturity, it adds that bond's variance to the forward's.
    """

    reversion: float = parameter(0.0, typical=(0.02, 0.5))
    sigma: float = parameter(0.0, typical=(0.003, 0.03))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        # The integral of ((1 - exp(-reversion s)) / reversion)^2 up to t.
        x = self.reversion * t
        near, far = jnp.where(x < 0.5, x, 0), jnp.where(x < 0.5, 1, x)
        closed = (far + jnp.expm1(-far) - 0.5 * jnp.expm1(-far) ** 2) / far**3
        time = t**3 * jnp.where(x < 0.5, fast.polynomial(_SERIES, near), closed)
        return -0.5 * self.sigma**2 * time * u * (u + 1j) + kink_at_zero(self.sigma, u, time)

    def moment_range(self, t: Array) -> tuple[float, float]:
        """Every moment is finite."""
        return -math.inf, math.inf

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
