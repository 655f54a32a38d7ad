"""Carr, Geman, Madan and Yor's tempered stable process."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter


@built_quickly
class CGMY(LevyModel):
    """Log jumps of size x arrive at the rate C exp(-M x) / x^(1 + Y) a year.

    Downward jumps have `G` in place of `M`. `Y` is below 2, and may be 0 (variance gamma)
    or 1. The forward is finite only if M > 1.
    """

    C: float = parameter(0.0, typical=(0.05, 1.5))
    G: float = parameter(0.0, strict=True, typical=(2.0, 10.0))
    M: float = parameter(1.0, strict=True, typical=(8.0, 30.0))
    Y: float = parameter(maximum=2.0, strict=True, typical=(0.3, 1.3))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, less its linear term, which removes the poles at Y = 0 and 1."""
        iu = 1j * jnp.asarray(u)
        up, down = _power_remainder(jnp.stack([iu * (-1 / self.M), iu * (1 / self.G)]), self.Y)
        size = self.C * jnp.exp(gammaln(2.0 - self.Y))
        return size * (self.M**self.Y * up + self.G**self.Y * down)

    def moment_range(self, t: Array) -> tuple[float, float]:
        """The two tempering rates."""
        return -self.G, self.M

    def rebound(self, u: Array, t: Array) -> Array:
        """The modulus only falls, unless Y < -1 gives the jumps a preferred size."""
        power = jnp.minimum(self.Y, -1.0)
        rates = jnp.stack([self.M - 1j * u, self.G + 1j * u])
        moduli = jnp.exp(gammaln(-power) + 0.5 * power * jnp.log(fast.squared_modulus(rates)))
        return jnp.where(self.Y < -1, 2 * self.C * t * moduli.sum(axis=0), 0)


def _power_remainder(x: Array, power: float) -> Array:
    """((1 + x)^Y - 1 - Y x) / (Y (Y - 1)), smooth in Y and accurate for small x."""
    log = fast.log1p(x)
    low = power < 0.5
    rise = log * fast.expm1_ratio(jnp.where(low, power, power - 1) * log)
    closed = (jnp.where(low, 1, 1 + x) * rise - x) * (1 / jnp.where(low, power - 1, power))

    small = fast.squared_modulus(log) * (1 + power**2) < 0.01
    near = jnp.where(small, log, 0)
    sums = [1.0]
    for _ in range(9):
        sums.append(1 + power * sums[-1])
    series = fast.polynomial([total / math.factorial(n + 2) for n, total in enumerate(sums)], near)
    return jnp.where(small, near * near * series, closed)
