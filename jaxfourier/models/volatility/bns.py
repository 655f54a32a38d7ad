"""Barndorff-Nielsen and Shephard's variance that moves by jumps."""

import math

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ..base import Model, parameter
from ..dynamics import Dynamics
from ..variation import integrated_mean


@built_quickly
class BNS(Model):
    """Variance follows dv = -decay v dt + dZ(decay t), and the log price jumps by `leverage` dZ.

    Z jumps `shape` times per unit of its time, by exponentials of rate `rate`, so the variance
    settles to a gamma law of that shape and rate. See Barndorff-Nielsen and Shephard (2001).
    """

    v0: float = parameter(0.0, typical=(0.01, 0.2))
    decay: float = parameter(0.0, typical=(0.3, 4.0))
    shape: float = parameter(0.0, typical=(0.3, 3.0))
    rate: float = parameter(0.0, strict=True, typical=(8.0, 60.0))
    leverage: float = parameter(typical=(-5.0, -0.5))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        iu = 1j * jnp.asarray(u)
        source, headroom = 0.5 * iu * (iu - 1), self.rate - self.leverage * iu
        # The integral over time of 1 / (headroom - source memory(s)), which is level once the
        # memory has faded to rounding. Written so that decay may be 0.
        faded = -math.log(fast.precision().eps)
        is_long, gap = self.decay * t > faded, self.decay * headroom - source
        early = jnp.where(is_long, faded / jnp.where(is_long, self.decay, 1), t)
        rise = -self._memory(-early) * fast.reciprocal(headroom)
        late = (t - early) * self.decay * fast.reciprocal(jnp.where(is_long, gap, 1))
        integral = rise * fast.log1p_ratio(gap * rise) + late
        growth = self.leverage / (self.rate - self.leverage)
        jumps = self.rate * integral - t * (1 + growth * iu)
        return source * self.v0 * self._memory(t) + self.shape * self.decay * jumps

    def constraints(self) -> dict[str, float]:
        """The forward must be finite."""
        return {"leverage < rate": self.rate - self.leverage}

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The roots of rate - leverage p - memory p (p - 1) / 2."""
        memory = self._memory(t)
        slope = self.leverage - memory / 2
        root = jnp.sqrt(slope**2 + 2 * memory * self.rate)
        return -2 * self.rate / (root - slope), 2 * self.rate / (root + slope)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _memory(self, t: Array) -> Array:
        """What a unit of variance adds to the total variance of the next `t` years."""
        return t * fast.expm1_ratio(jnp.asarray(-self.decay * t + 0j)).real

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, self._quadratic_variation)

    def _quadratic_variation(self, t: Array) -> Array:
        intensity = self.shape * self.decay
        jumps = 2 * intensity * t * (self.leverage / self.rate) ** 2
        return integrated_mean(self.v0, self.decay, intensity / self.rate, t) + jumps
