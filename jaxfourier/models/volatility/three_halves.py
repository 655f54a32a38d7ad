"""The 3/2 model of stochastic volatility."""

import functools

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ...kernels import elementary as fast
from ...kernels.kummer import log_scaled_kummer
from ..base import Model, parameter
from ..dynamics import Dynamics
from ..variation import variation_without_jumps


@built_quickly
class ThreeHalves(Model):
    """Variance follows dv = kappa v (theta - v) dt + sigma v^1.5 dW.

    `rho` is the correlation of dW with the price, which is a martingale only if
    kappa - rho sigma + sigma^2 / 2 >= 0. See Carr and Sun (2007).
    """

    v0: float = parameter(0.0, strict=True, typical=(0.01, 0.25))
    kappa: float = parameter(0.0, typical=(5.0, 60.0))
    theta: float = parameter(0.0, typical=(0.02, 0.3))
    sigma: float = parameter(0.0, strict=True, typical=(2.0, 12.0))
    rho: float = parameter(-1.0, 1.0, typical=(-0.95, -0.2))

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln of z^a Gamma(b - a) / Gamma(b) M(a, b, -z), for Kummer's function M."""
        iu, noise = 1j * jnp.asarray(u), self.sigma**2
        drift = (self._slack - self.rho * self.sigma * (iu - 1)) / noise
        source = iu * (1 - iu) / noise
        root = fast.sqrt(drift * drift + source)
        # root - drift, without cancelling. Both are 0 at u = -i if there is no slack.
        a = source * fast.reciprocal(jnp.where(source == 0, 2 * drift + (drift == 0), root + drift))
        growth = self.kappa * self.theta * t
        spread = 0.5 * noise * self.v0 * t * fast.expm1_ratio(jnp.asarray(-growth + 0j)).real
        return log_scaled_kummer(a, 1 + 2 * root, -growth - jnp.log(spread))

    def constraints(self) -> dict[str, float]:
        """The price must be a martingale. It is on the boundary too, to rounding."""
        rule = "kappa - rho sigma + sigma^2 / 2 >= 0, for the price to be a martingale"
        return {rule: self._slack + 2 * float(fast.precision().eps) * self.sigma}

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders at which the root in the formula is real, whatever the maturity."""
        level = self.kappa / self.sigma + self.sigma / 2
        middle = 0.5 - self.rho * level
        root = jnp.sqrt(middle**2 + (1 - self.rho**2) * level**2)
        return -(level**2) / abs(root + middle), level**2 / abs(root - middle)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    @property
    def _slack(self) -> float:
        return self.kappa - self.rho * self.sigma + self.sigma**2 / 2

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, functools.partial(variation_without_jumps, self.log_cf))
