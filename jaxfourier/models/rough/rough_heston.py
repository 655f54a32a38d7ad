"""El Euch and Rosenbaum's rough Heston model."""

import jax.numpy as jnp
from jax import Array

from ...core.record import built_quickly
from ..base import parameter
from .rough_variance import Loadings, RoughVariance


@built_quickly
class RoughHeston(RoughVariance):
    """V_t = v0 + the integral of K(t - s) [kappa (theta - V_s) ds + sigma sqrt(V_s) dW_s].

    K(t) = t^(a - 1) / Gamma(a) with a = `hurst` + 1/2, so `hurst` = 1/2 is `Heston`. El Euch
    and Rosenbaum (2019) write kappa nu for `sigma`.
    """

    v0: float = parameter(0.0, typical=(0.01, 0.25))
    kappa: float = parameter(0.0, typical=(0.1, 3.0))
    theta: float = parameter(0.0, typical=(0.01, 0.25))
    sigma: float = parameter(0.0, typical=(0.2, 1.0))
    rho: float = parameter(-1.0, 1.0, typical=(-0.9, -0.2))
    hurst: float = parameter(0.01, 0.5, typical=(0.05, 0.4))

    def _loadings(self, t: Array) -> Loadings:
        return Loadings(slope=jnp.asarray(self.v0), level=jnp.asarray(self.kappa * self.theta))
