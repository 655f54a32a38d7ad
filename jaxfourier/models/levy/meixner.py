"""The Meixner process."""

import math

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter


@built_quickly
class Meixner(LevyModel):
    """The exponent is 2 delta ln(cos(beta / 2) / cosh((alpha u - i beta) / 2)).

    `alpha` is the scale of the jumps, `beta` their asymmetry, and `delta` their activity a year.
    The forward is finite only if alpha + beta < pi. See Schoutens and Teugels (1998).
    """

    alpha: float = parameter(0.0, strict=True, typical=(0.1, 0.7))
    beta: float = parameter(-math.pi, math.pi, strict=True, typical=(-2.0, 0.0))
    delta: float = parameter(0.0, typical=(0.2, 3.0))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, with the larger of cosh's two exponentials taken out."""
        side = jnp.where(jnp.real(u) < 0, -1.0, 1.0)
        angle, weight = side * self.alpha * u, 0.5 + 0.5j * side * jnp.tan(self.beta / 2)
        return -self.delta * (angle + 2 * fast.log1p(weight * fast.expm1(-angle)))

    def constraints(self) -> dict[str, float]:
        """The forward must be finite."""
        return {"alpha + beta < pi": math.pi - self.alpha - self.beta}

    def moment_range(self, t: Array) -> tuple[float, float]:
        """The orders p with |alpha p + beta| < pi."""
        return (-math.pi - self.beta) / self.alpha, (math.pi - self.beta) / self.alpha

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
