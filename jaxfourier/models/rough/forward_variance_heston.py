"""Rough Heston with a given forward variance curve."""

import jax.numpy as jnp
from jax import Array

from ...core.validation import Numbers
from ..base import parameter
from ..pieces import break_points, in_order, pieces, set_fields, time_left
from .rough_variance import Loadings, RoughVariance


class ForwardVarianceHeston(RoughVariance):
    """`RoughHeston`'s noise and mean reversion around the curve E[V_t] = `variance[i]`.

    That value holds between the break points `times[i - 1]` and `times[i]`, so there is one more
    value than break points. See Gatheral and Keller-Ressel (2019).
    """

    times: Numbers = break_points()
    variance: Numbers = pieces(0.0, typical=(0.01, 0.25))
    kappa: float = parameter(0.0, typical=(0.1, 3.0))
    sigma: float = parameter(0.0, typical=(0.2, 1.0))
    rho: float = parameter(-1.0, 1.0, typical=(-0.9, -0.2))
    hurst: float = parameter(0.01, 0.5, typical=(0.05, 0.4))

    def __init__(
        self,
        times: Numbers,
        variance: Numbers,
        kappa: float,
        sigma: float,
        rho: float,
        hurst: float,
    ) -> None:
        set_fields(
            self, times=times, variance=variance, kappa=kappa, sigma=sigma, rho=rho, hurst=hurst
        )

    def constraints(self) -> dict[str, Numbers]:
        """The break points are in order."""
        return in_order(self.times)

    def _loadings(self, t: Array) -> Loadings:
        # log_cf is the curve convolved with D^a h + kappa h, and the curve is a sum of steps.
        steps = jnp.diff(jnp.asarray(self.variance), prepend=0.0)
        return Loadings(slope=steps, level=self.kappa * steps, ends=time_left(self.times, t))
