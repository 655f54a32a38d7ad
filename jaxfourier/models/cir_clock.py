"""A Levy process on a stochastic clock."""

import jax.numpy as jnp
from jax import Array, lax

from ..core.validation import Numbers
from .base import Model, dynamics_of, parameter
from .dynamics import Dynamics
from .variation import integrated_mean, mean_and_variance
from .volatility.riccati import explosion_time, finite_moments, riccati


class CIRClock(Model):
    """A Levy model, with its martingale drift, run on the integral of an independent rate y.

    dy = kappa (theta - y) dt + sigma sqrt(y) dW from `y0`, and at y = 1 the clock keeps calendar
    time. `process` is a `LevyModel`, `Merton`, or a `Sum` of them. See Carr, Geman, Madan and
    Yor (2003).
    """

    process: Model
    y0: float = parameter(0.0, typical=(0.5, 2.0))
    kappa: float = parameter(0.0, typical=(0.3, 4.0))
    theta: float = parameter(0.0, typical=(0.5, 2.0))
    sigma: float = parameter(0.0, typical=(0.5, 3.0))

    def __check_init__(self) -> None:
        dynamics = dynamics_of(self.process) if isinstance(self.process, Model) else None
        if dynamics is None or dynamics.factors or dynamics.others:
            raise ValueError(
                f"CIRClock process = {self.process!r:.60} is not valid: it must be a Levy model, "
                "which is a LevyModel, Merton, or a Sum of them"
            )

    def log_cf(self, u: Array, t: Array) -> Array:
        """The clock's Laplace transform at the process's exponent."""
        exponent, curvature = self.process.log_cf(u, jnp.ones(())), 0.5 * self.sigma**2
        discriminant = self.kappa**2 - 4 * curvature * exponent
        of_y, integral = riccati(exponent, self.kappa, curvature, discriminant, t)
        return self.y0 * of_y + self.kappa * self.theta * integral

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The process's own, as far as the clock's transform has not exploded."""
        fixed, t = lax.stop_gradient((self, t))
        low, high = fixed.process.moment_range(jnp.ones(()))

        def is_finite(p: Array) -> Array:
            exponent = fixed.process.log_cf(-1j * p, jnp.ones(())).real
            time = explosion_time(exponent, fixed.kappa, 0.5 * fixed.sigma**2)
            return (low < p) & (p < high) & jnp.isfinite(exponent) & (time > t)

        return finite_moments(is_finite)

    def rebound(self, u: Array, t: Array) -> Numbers | None:
        """The process's own, over the most time that the clock is expected to show."""
        yearly = self.process.rebound(u, jnp.ones(()))
        return None if yearly is None else yearly * t * jnp.maximum(self.y0, self.theta)

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, self._quadratic_variation)

    def _quadratic_variation(self, t: Array) -> Array:
        _, yearly = mean_and_variance(lambda u: self.process.log_cf(u, jnp.ones(())))
        return yearly * integrated_mean(self.y0, self.kappa, self.kappa * self.theta, t)
