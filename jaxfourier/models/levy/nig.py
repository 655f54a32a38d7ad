"""Barndorff-Nielsen's normal inverse Gaussian process."""

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import LevyModel, parameter


@built_quickly
class NIG(LevyModel):
    """Tail steepness `alpha`, asymmetry `beta` and scale `delta` a year.

    It needs |beta| < alpha to be a distribution, and |beta + 1| < alpha for the forward.
    """

    alpha: float = parameter(0.5, strict=True, typical=(6.0, 30.0))
    beta: float = parameter(typical=(-5.0, 0.0))
    delta: float = parameter(0.0, typical=(0.1, 1.0))

    def exponent(self, u: Array) -> Array:
        """The Levy exponent, its difference of square roots written as a quotient."""
        iu = 1j * u
        right, left = self.alpha - self.beta, self.alpha + self.beta
        roots = jnp.sqrt(right * left) + fast.sqrt((right - iu) * (left + iu))
        return self.delta * iu * (2 * self.beta + iu) * fast.reciprocal(roots)

    def constraints(self) -> dict[str, float]:
        """The distribution and its forward must exist."""
        return {
            "beta > -alpha": self.alpha + self.beta,
            "beta + 1 < alpha": self.alpha - self.beta - 1,
        }

    def moment_range(self, t: Array) -> tuple[float, float]:
        """The orders p with |beta + p| < alpha."""
        return -self.alpha - self.beta, self.alpha - self.beta

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0
